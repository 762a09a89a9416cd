"""Model-predictive control: leftovers cost the power that is planned for the next few slots."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ris_baselines.queue.rules import CostOfLeftovers, Grid, Weight
from ris_gym import tree
from ris_gym.arrays import Complex, Real, abs_squared, complex_normal
from ris_gym.checks import Range
from ris_gym.tasks.queue.present import Present
from ris_gym.tasks.queue.world import evolve


@dataclass(frozen=True, kw_only=True)
class Planner(CostOfLeftovers):
    """A plan knows its own future, and so is too hopeful. These settings make up for that.

    Attributes:
        level: A watt in the next slot counts for exp(level).
        growth: Each slot after that counts exp(growth) times the one before.
        traffic: Packets are planned for at this many times their true rate.
        extra_slots: It plans for the deadline's number of later slots, plus these.
    """

    grid: Grid = 6
    level: Weight
    growth: Annotated[float, Range(-1, 1)]
    traffic: Annotated[float, Range(0, 100)] = 1.4
    extra_slots: Annotated[int, Range(0, 100)] = 1

    @abstractmethod
    def forecast(
        self, present: Present, slots: int, chances: Real, seed: int
    ) -> tuple[Iterator[Complex], Real]:
        """Each episode's beams, by (scenario, slot), and the packets of (scenario, user, slot).

        `chances` are those of a packet in each of the later `slots`.
        """

    def later(self, present: Present, waiting: Real, seed: int) -> Real:
        from ris_baselines.queue.kernels import look_ahead

        options, antennas = present.options, present.system.num_antennas
        ahead = np.arange(options.deadline_slots + self.extra_slots)
        open_slots = present.time + 1 + ahead < options.arrival_slots
        chances = min(self.traffic * options.arrival_probability, 1) * open_slots
        futures, packets = self.forecast(present, len(ahead), chances, seed)
        coming_low, coming_high = _windows(self.grid * packets, options.deadline_slots)
        ladder = present.targets(self.quantum * np.arange(waiting.max() + coming_high.max() + 1))
        weights = np.exp(np.minimum(self.level + self.growth * ahead, 100))
        due = waiting[..., np.minimum(np.arange(len(ahead) + 1), options.deadline_slots - 1)]
        later = np.zeros((*waiting.shape[:2], waiting.max() + 1))
        for b, beams in enumerate(futures):
            low, high = due[b] + coming_low, waiting[b, :, -1:] + coming_high
            now = present.channel.grams[b]
            look_ahead(now, beams, antennas, ladder, weights, low, high, later[b])
        return later


@dataclass(frozen=True, kw_only=True)
class MeanPlanner(Planner):
    """One future: the mean arrivals, and the conditional mean of the channels' Gram matrix.

    Attributes:
        hope: Each user keeps its blockage, since a mean gain would be all line of sight. Its gain
            in dB moves towards the other state's by this times the chance of being there.
    """

    level: Weight = 0.9
    growth: Annotated[float, Range(-1, 1)] = 0.075
    hope: Weight = 2.1

    def forecast(
        self, present: Present, slots: int, chances: Real, seed: int
    ) -> tuple[Iterator[Complex], Real]:
        geometry, channel, options = present.geometry, present.channel, present.options
        (count, users), steps = channel.blocked.shape, np.arange(1, slots + 1)[:, None]
        kept = options.correlation**steps
        fading, unknown = kept * channel.fading[:, None], 1 - kept**2
        onward = abs_squared(fading[..., -1:]) + unknown
        fading[..., -1:] = np.sqrt(onward) * np.exp(1j * np.angle(fading[..., -1:]))
        mean = geometry.channel(fading.reshape(count * slots, -1), channel.blocked.repeat(slots, 0))
        grams = mean.grams.reshape(count, slots, users, users, users)

        obstructed, reflected, in_sight = np.moveaxis(geometry.mean_gains, -1, 0)
        direct = np.where(channel.blocked, obstructed, in_sight)[:, None, None]
        reflection = (reflected[..., None] * abs_squared(geometry.overlap)).mT[:, None]
        scattered = unknown[..., None] * (direct + onward[..., None] * reflection)
        grams += scattered[..., None] * np.eye(users)

        mixed = 1 - (1 - options.blockage_start - options.blockage_end) ** steps
        towards_sight = mixed * (channel.blocked[:, None] - options.blocked_share)
        boost = (1 + in_sight * geometry.costs)[:, None] ** (self.hope * towards_sight / 2)
        grams *= (boost[..., :, None] * boost[..., None, :])[:, :, None]
        return iter(grams[:, None]), np.broadcast_to(chances, (1, users, slots))


@dataclass(frozen=True, kw_only=True)
class ScenarioPlanner(Planner):
    """Futures that are drawn from the true model, given the present.

    Every episode of a batch gets the same random numbers, so a batch changes no result.

    Attributes:
        scenarios: The number of futures.
    """

    level: Weight = -0.55
    growth: Annotated[float, Range(-1, 1)] = 0.15
    scenarios: Annotated[int, Range(1, 4096)] = 48

    def forecast(
        self, present: Present, slots: int, chances: Real, seed: int
    ) -> tuple[Iterator[Complex], Real]:
        rng, count = np.random.default_rng([seed, present.time]), self.scenarios
        channel, users = present.channel, present.system.num_devices
        noise = complex_normal(rng, count, slots, channel.fading.shape[-1])
        blocking = _stratified(rng, count, slots, users)

        def beams(episode: int) -> Complex:
            fading, blocked = channel.fading[[episode] * count], channel.blocked[[episode] * count]
            futures = evolve(present.options, fading, blocked, noise, blocking)
            rows = (future[:, 1:].reshape(count * slots, -1) for future in futures)
            grams = tree.take(present.geometry, np.s_[episode : episode + 1]).channel(*rows).grams
            return grams.reshape(count, slots, users, users, users)

        packets = _stratified(rng, count, users, slots) < chances
        return map(beams, range(len(channel.blocked))), packets


def _stratified(rng: np.random.Generator, count: int, *shape: int) -> Real:
    """U(0, 1) draws that are spread evenly along the first axis, so that rare events show."""
    strata = rng.random((count, *shape)).argsort(0)
    return (strata + rng.random(strata.shape)) / count


def _windows(coming: Real, deadline: int) -> tuple[Real, Real]:
    """The least and the most of the `coming` levels that leave before each slot, and in all.

    Data that are due after the plan's end must leave in proportion to their slots within it.
    """
    slots, before = coming.shape[-1], [(0, 0)] * (coming.ndim - 1)
    arrived = np.floor(coming.cumsum(-1) + 0.5).astype(np.int64)
    high = np.pad(arrived, [*before, (1, 0)])
    low = np.pad(arrived, [*before, (deadline, 0)])[..., : slots + 1].copy()
    owed = coming @ np.minimum(np.arange(slots, 0, -1) / deadline, 1)
    low[..., -1] = np.maximum(np.floor(owed + 0.5), low[..., -1])
    return np.ascontiguousarray(low), np.ascontiguousarray(np.minimum(high, low[..., -1:]))
