"""What lasts an episode, and the channel of one slot, in the form that the kernels take.

Amplitudes are in units of the noise's, and the antennas' basis is turned so that the surface
arrives on the first. Neither changes a power. Arrays have a leading axis for the batch.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ris_gym.arrays import Complex, Mask, Real, abs_squared
from ris_gym.channels.links import Links
from ris_gym.channels.propagation import split_draws
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from ris_gym.systems.mmwave_uplink.paths import DRAWS_PER_PATH
from ris_gym.systems.mmwave_uplink.scenario import BLOCKAGE_DRAW, DRAWS_PER_USER
from ris_gym.systems.records import Origin


@dataclass(frozen=True, eq=False)
class Channel:
    """The channels of one slot.

    Attributes:
        fading: Each path's CN(0, 1) gain: users' direct paths, those to the surface, the onward.
        blocked: Whether each user is out of sight, shape (K,).
        direct: Shape (K, M).
        cascade: Each user's reflection when all elements add up for it, shape (K,).
        grams: The users' Gram matrix while the surface points at each of them, shape (K, K, K).
    """

    fading: Complex
    blocked: Mask
    direct: Complex
    cascade: Complex
    grams: Complex

    @property
    def served_gains(self) -> Real:
        """The most that any phases give each user."""
        return np.einsum("...kkk->...k", self.grams).real


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions, angles and shadowing, as each path's response at unit fading.

    Attributes:
        obstructed: A blocked user's paths, shape (K, L, M).
        sight: A user's path when it is in sight, shape (K, M).
        reach: The amplitude of a user's reflection when the surface points at it, shape (K,).
        steering: Each element's share of that, of modulus 1/N, shape (K, N).
        overlap: User k's share of its reach while the surface points at j, shape (K, K).
        mean_gains: Each user's obstructed, reflected and in-sight gain, shape (K, 3).
        costs: c_k, the watts for unit SNR at a blocked user's mean served gain, shape (K,).
        unit: U = Σ c_k.
    """

    obstructed: Complex
    sight: Complex
    reach: Real
    steering: Complex
    overlap: Complex
    mean_gains: Real
    costs: Real
    unit: Real

    @classmethod
    def drawn(cls, system: MmWaveUplink, slow: Real) -> "Geometry":
        """The system's channels are linear in each path's gain, so let one path in at a time."""
        users, paths = system.num_devices, system.num_paths

        def links(blocked: bool, path: int) -> Links:
            fading = np.ones((len(slow), system.draw_sizes[1]), complex)
            fading[:, : users * paths] = np.arange(users * paths) % paths == path
            return system.realize(with_blockage(system, slow, blocked), fading).links

        first, amplitude = links(False, 0), math.sqrt(system.noise)
        arrival = first.ris_ap[..., 0] / np.linalg.norm(first.ris_ap[..., :1], axis=1)
        directs = np.stack([first.direct, *(links(True, p).direct for p in range(paths))], 2)
        # The arrival's entries have equal modulus, so this transform is unitary.
        directs = np.fft.fft(directs * arrival.conj()[:, None, None]) / amplitude
        elements = first.device_ris * (arrival.conj()[:, None] @ first.ris_ap) / amplitude
        reach = system.num_elements * np.abs(elements[..., 0])
        steering = elements / reach[..., None]
        gains = abs_squared(directs).sum(-1)
        mean_gains = np.stack([gains[..., 1:].sum(-1), reach**2, gains[..., 0]], -1)
        costs = 1 / (mean_gains[..., 0] + mean_gains[..., 1])
        overlap = system.num_elements * steering @ steering.conj().mT
        obstructed, sight = directs[:, :, 1:].copy(), directs[:, :, 0].copy()
        return cls(obstructed, sight, reach, steering, overlap, mean_gains, costs, costs.sum(-1))

    def renumbered(self, order: Real) -> "Geometry":
        """The geometry whose user k is user order[k] of this one."""
        rows = np.arange(len(order))[:, None]
        arrays = {k: v[rows, order] for k, v in vars(self).items() if k != "unit"}
        arrays["overlap"] = np.take_along_axis(arrays["overlap"], order[:, None], 2)
        return Geometry(unit=self.unit, **{k: np.ascontiguousarray(v) for k, v in arrays.items()})

    def divided(self, behind: Mask) -> "Geometry":
        """The geometry of a STAR surface, where a beam reaches nobody on the other side."""
        return dataclasses.replace(self, overlap=self.overlap * (behind[:, None] == behind))

    def channel(self, fading: Complex, blocked: Mask) -> Channel:
        """For rows of fading and blockage: one for each geometry, or as many in a run for each."""
        from ris_gym.kernels.queue import channels

        fading, blocked = np.ascontiguousarray(fading), np.ascontiguousarray(blocked)
        found = channels(self.obstructed, self.sight, self.reach, self.overlap, fading, blocked)
        return Channel(fading, blocked, *found)

    def pointed(self, channel: Channel) -> Complex:
        """The coefficients that point the surface at each user, shape (K, N)."""
        turns = np.exp(1j * np.angle(channel.direct[..., 0] * channel.cascade.conj()))
        return self.steering.shape[-1] * self.steering.conj() * turns[..., None]


def blockage_draws(system: MmWaveUplink, slow: Real) -> Real:
    """A view of the draws below which `realize` blocks each user."""
    return slow[:, BLOCKAGE_DRAW : system.num_devices * DRAWS_PER_USER : DRAWS_PER_USER]


def with_blockage(system: MmWaveUplink, slow: Real, blocked: Mask | bool) -> Real:
    """The draws for which a system whose `blockage_probability` is 1 blocks just these users."""
    slow = slow.copy()
    blockage_draws(system, slow)[...] = np.logical_not(blocked)
    return slow


def renumbered(system: MmWaveUplink, origin: Origin, order: Real) -> Origin:
    """The draws whose user k is user order[k] of these."""
    users, paths, rows = system.num_devices, system.num_paths, np.arange(len(order))[:, None]

    def shuffled(draws: Real, *widths: int) -> Real:
        parts = split_draws(draws, *((users, width) for width in widths))
        moved = [part[rows, order].reshape(len(draws), -1) for part in parts]
        return np.concatenate([*moved, draws[:, users * sum(widths) :]], 1)

    slow = shuffled(origin.slow, DRAWS_PER_USER, paths * DRAWS_PER_PATH, DRAWS_PER_PATH)
    return Origin(slow, shuffled(origin.fading, paths, 1))
