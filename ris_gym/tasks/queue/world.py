"""The queue's channels and packets, which are drawn for the whole episode as it begins."""

import math
from typing import Any

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Complex, Mask, Real
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from ris_gym.systems.mmwave_uplink.records import UplinkInstance
from ris_gym.systems.records import Instance, Origin
from ris_gym.systems.surfaces import Star
from ris_gym.tasks.queue.geometry import Geometry, blockage_draws, renumbered, with_blockage
from ris_gym.tasks.queue.options import QueueOptions
from ris_gym.tasks.streams import Purpose, Streams
from ris_gym.tasks.world import World


class QueueWorld(World):
    """No action changes any of it. Only an oracle may read past the present `channel`.

    Attributes:
        geometry: What lasts the episode.
        channel: That which the next action meets.
        fading: Shape (episodes, horizon + 1, paths).
        blocked: Shape (episodes, horizon + 1, K).
        arrivals: Whether a packet can first be sent in each slot, shape (episodes, horizon + 1, K).
    """

    _system: MmWaveUplink
    _options: QueueOptions

    def check(self, instance: Any) -> Instance:
        """An episode is built from an instance's draws, so its channels must follow from them."""
        batch = super().check(instance)
        assert batch.origin is not None
        drawn = tree.named_arrays(self._system.from_origin(batch.origin).links)
        for name, given in tree.named_arrays(batch.links).items():
            if not np.allclose(given, drawn[name], 1e-9, 0):
                raise ValueError(
                    f"instance must come from this system's sample, but its {name} differs."
                )
        return batch

    def begin(self, streams: Streams, instance: Instance | None, samples: Any) -> None:
        system, options = self._system, self._options
        if instance is None:
            origin, self.geometry = self._drawn_geometry(streams)
            blocked = blockage_draws(system, origin.slow) < options.blocked_share
        else:
            assert instance.origin is not None
            origin, self.geometry = instance.origin, Geometry.drawn(system, instance.origin.slow)
            blocked = blockage_draws(system, origin.slow) < 1
        if isinstance(surface := system.mounts["phases"].surface, Star):
            self.geometry = self.geometry.divided(surface.behind(system.num_devices))

        def uniform(purpose: Purpose, slots: int) -> Real:
            return np.array([rng.random((slots, system.num_devices)) for rng in streams[purpose]])

        noise = streams.normal(Purpose.AGEING, options.horizon * system.draw_sizes[1])
        noise = noise.reshape(self._count, options.horizon, -1)
        chances = uniform(Purpose.BLOCKAGE, options.horizon)
        self.fading, self.blocked = evolve(options, origin.fading, blocked, noise, chances)
        self.arrivals = np.zeros_like(self.blocked)
        packets = uniform(Purpose.ARRIVALS, options.arrival_slots) < options.arrival_probability
        self.arrivals[:, : options.arrival_slots] = packets
        self._slow = origin.slow
        self.advance(streams, 0)

    def advance(self, streams: Streams, time: int) -> None:
        self._time = time
        self.channel = self.geometry.channel(self.fading[:, time], self.blocked[:, time])

    def instance_at(self, time: int) -> UplinkInstance:
        """The system's own instance for a slot. Its demands are one packet each."""
        slow = with_blockage(self._system, self._slow, self.blocked[:, time])
        origin = Origin(slow, self.fading[:, time])
        packets = np.full((self._count, self._system.num_devices), self._options.packet_nats)
        return UplinkInstance(self._system.from_origin(origin).links, packets, origin=origin)

    @property
    def truth(self) -> UplinkInstance:  # type: ignore[override]
        """A step needs only the `channel`, so this is built when it is asked for."""
        return self.instance_at(self._time)

    estimate = truth

    def _drawn_geometry(self, streams: Streams) -> tuple[Origin, Geometry]:
        """Users from the region are numbered weakest first. Listed ones keep their order."""
        system, seed = self._system, self._options.instance_seed
        if seed is not None:
            streams = Streams([seed] * self._count, self._count)
        origin = streams.origins(Purpose.INSTANCES, *system.draw_sizes)
        geometry = Geometry.drawn(system, origin.slow)
        if system.num_devices <= len(system.device_positions):
            return origin, geometry
        order = np.argsort(-geometry.costs, axis=1)
        return renumbered(system, origin, order), geometry.renumbered(order)


def evolve(
    options: QueueOptions, fading: Complex, blocked: Mask, noise: Complex, chances: Real
) -> tuple[Complex, Mask]:
    """Fading and blockage now and in each later slot, along axis 1.

    Args:
        options: They give the correlation and the chain.
        fading: The present gains, shape (episodes, paths).
        blocked: The present blockage, shape (episodes, K).
        noise: CN(0, 1) draws, shape (episodes, slots, paths).
        chances: U(0, 1) draws, shape (episodes, slots, K).
    """
    fadings = np.concatenate([fading[:, None], math.sqrt(1 - options.correlation**2) * noise], 1)
    blockages = np.concatenate([blocked[:, None], chances < options.blockage_start], 1)
    stays = chances < 1 - options.blockage_end
    for slot in range(noise.shape[1]):
        fadings[:, slot + 1] += options.correlation * fadings[:, slot]
        np.copyto(blockages[:, slot + 1], stays[:, slot], where=blockages[:, slot])
    return fadings, blockages
