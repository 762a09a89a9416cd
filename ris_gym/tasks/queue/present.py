"""All that a causal policy may know in one slot, and what sending costs there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Complex, Mask, Real
from ris_gym.systems.mmwave_uplink import MmWaveUplink, power_control
from ris_gym.systems.mmwave_uplink.scoring import CEILING_WATTS
from ris_gym.systems.records import Point
from ris_gym.systems.surfaces import Star
from ris_gym.tasks.queue import star
from ris_gym.tasks.queue.geometry import Channel, Geometry
from ris_gym.tasks.queue.options import QueueOptions

PARTS = 10_080
"""Queues count whole parts of a packet, so that no rounding is left over. Any grid up to tenths,
and twelfths, divides it."""

_MAX_RATE = 100.0
"""In nats a symbol. No power carries this, and more would overflow."""

_SILENT = 1e-30
"""The SINR target that stands for a silent user, where targets must be positive."""


class Sending(NamedTuple):
    """One slot's transmissions.

    Attributes:
        powers: Each user's, in watts. In an overloaded slot they share the ceiling.
        carried: Whether any powers within the ceiling carry the rates.
        setting: The surface's blocks side by side, or the ideal coefficients of its phases.
        channels: The users' channels at that setting, as `Geometry` scales and turns them.
    """

    powers: Real
    carried: Mask
    setting: Complex
    channels: Complex

    @property
    def phases(self) -> Real:
        return np.angle(self.setting) if np.iscomplexobj(self.setting) else self.setting


@dataclass(frozen=True, eq=False)
class Present:
    """A batch of episodes in one slot, with nothing of their future.

    Attributes:
        time: The number of slots that have passed.
        waiting: The `PARTS` that are due within 1, 2, … slots, shape (episodes, K, deadline).
    """

    system: MmWaveUplink
    options: QueueOptions
    geometry: Geometry
    channel: Channel
    time: int
    waiting: Real

    @property
    def due(self) -> Real:
        return self.waiting[..., 0]

    @property
    def backlog(self) -> Real:
        return self.waiting[..., -1]

    def rates(self, parts: Real) -> Real:
        """The nats a symbol that carry so many parts in one slot."""
        return parts * (packet_rate(self.system, self.options) / PARTS)

    def targets(self, parts: Real) -> Real:
        """The SINR that carries them."""
        return np.expm1(np.minimum(self.rates(parts), _MAX_RATE))

    def pointed(self) -> Complex:
        """Phasors of the setting that points the surface at each user, shape (K, variables)."""
        surface = self.system.mounts["phases"].surface
        if isinstance(surface, Star):
            return np.exp(1j * star.pointed(surface, self.geometry, self.channel))
        return self.geometry.pointed(self.channel)

    def send(self, parts: Real, phases: Real | None = None) -> Sending:
        """The exact powers under MVDR, at the given setting or at the best that is found."""
        from ris_gym.kernels.queue import steer_batch

        system, geometry, channel, targets = (
            self.system,
            self.geometry,
            self.channel,
            self.targets(parts),
        )
        surface = system.mounts["phases"].surface
        if phases is None and isinstance(surface, Star):
            settings = star.candidates(surface, geometry, channel, targets).swapaxes(0, 1)
            tried = Sending(*tree.stack([tuple(self.send(parts, each)) for each in settings]))
            best = tried.powers.sum(-1).argmin(0), np.arange(len(parts))
            return Sending(*(field[best] for field in tried))
        if phases is None:
            links = channel.direct, channel.cascade, geometry.steering, channel.grams
            setting = coefficients = steer_batch(*links, targets)
        if phases is not None or system.phase_bits is not None or not system.has_ideal_surface:
            values = block_values(system, np.angle(setting) if phases is None else phases)
            setting = np.concatenate(list(values.values()), -1)
            coefficients = surface.coefficients(values)
        if isinstance(surface, Star):
            own = star.by_user(coefficients, surface.behind(system.num_devices))
            reflection = (geometry.steering * own).sum(-1)
        else:
            reflection = np.einsum("bkn,bn->bk", geometry.steering, coefficients)
        combined = channel.direct.copy()
        combined[..., 0] += channel.cascade * reflection
        exact = power_control.exact_powers(combined, np.maximum(targets, _SILENT), 1.0)
        powers = np.where(parts > 0, exact.powers, 0.0)
        # Were a slot that is carried to cost more than one that is not, a miss would pay.
        carried = exact.finite & (powers.sum(-1) <= CEILING_WATTS)
        if not carried.all():
            shares = parts / np.maximum(parts.sum(-1, keepdims=True), 1)
            powers = np.where(carried[:, None], powers, CEILING_WATTS * shares)
        return Sending(powers, carried, setting, combined)


def block_values(system: MmWaveUplink, setting: Real) -> Point:
    """The surface's blocks as the hardware takes them, from angles that lie side by side."""
    blocks = system.mounts["phases"].blocks
    parts = zip(blocks.items(), np.split(setting, len(blocks), -1), strict=True)
    return {name: block.snap(part) for (name, block), part in parts}


def packet_rate(system: MmWaveUplink, options: QueueOptions) -> float:
    """The nats a symbol that carry a packet in one slot."""
    return options.packet_nats / (system.bandwidth_hz * options.slot_s)


def next_waiting(waiting: Real, sent: Real, arrivals: Mask) -> Real:
    """The queues one slot on. The oldest data leave first."""
    left = np.maximum(waiting - sent[..., None], 0)
    left[..., :-1] = left[..., 1:]
    left[..., -1] += PARTS * arrivals
    return left
