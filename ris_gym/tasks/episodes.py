"""The logic of an episode, for a batch whose slots all run in step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from ris_gym import limits, tree
from ris_gym.arrays import Mask, Real, wrap
from ris_gym.checks import check_names, coerce
from ris_gym.systems import inner
from ris_gym.systems.base import System
from ris_gym.systems.records import Assessment, Design, Instance, Point
from ris_gym.tasks import observations
from ris_gym.tasks.arithmetic import fastest_arithmetic
from ris_gym.tasks.controls import Controls, DiscreteControls
from ris_gym.tasks.layout import Layout, total_size
from ris_gym.tasks.options import Options
from ris_gym.tasks.streams import Purpose, Streams
from ris_gym.tasks.world import World

Info = dict[str, Any]
"""Arrays with a value for each slot. They belong to the episodes: users get copies."""


class Episodes:
    """A batch of episodes. The single and the vector environment only repackage its results.

    Attributes:
        point: The blocks' values. On a grid, phases here are the unrounded ones.
        previous: The last actions, as checked.
        time: The number of steps taken in this episode.
        scores: The score in dB at the start and after each step.
        feasible: Whether the last design that was priced met every demand.
        observation: The last one returned.
    """

    point: Point
    previous: Real
    scores: list[Real]
    feasible: Mask
    observation: Real

    def __init__(self, system: System, options: Options, count: int) -> None:
        options.check_fit(system)
        self.system, self.options, self.count = system, options, count
        self._check_size(system.num_coefficients, "channel coefficients")
        self._check_size(
            system.num_coefficients * (1 + options.csi_delay),
            f"channel coefficients at csi_delay={options.csi_delay}",
        )
        if options.observation != "gradient":
            self._check_size(2 * system.num_coefficients, "observed numbers")
        self._check_size(options.horizon, f"scores at horizon={options.horizon}")
        self.controls = (DiscreteControls if options.action == "discrete" else Controls)(
            system, options
        )
        self.layout = self._measure_layout()
        self._check_size(total_size(self.layout.observation), "observed numbers")
        self.world = World(system, options, count)
        self.arithmetic = fastest_arithmetic(
            system, self.controls, options.observation, self.layout
        )
        self.streams = Streams(None, count)
        self.time = -1

    def observation_space(self) -> spaces.Box:
        shape = (total_size(self.layout.observation),)
        return spaces.Box(-observations.LIMIT, observations.LIMIT, shape, np.float32)

    @property
    def done(self) -> bool:
        return self.time == self.options.horizon

    @property
    def design(self) -> Design:
        self.require_started()
        return self.system.complete(self.world.estimate, self.system.snap(self.point))

    def reset(
        self, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Real, Info]:
        options = {} if options is None else coerce("options", options, dict)
        check_names("reset option", options, ("instance", "sample"))
        instance, samples = options.get("instance"), options.get("sample")
        if instance is not None:
            instance = self.world.check(instance)
        if samples is not None:
            samples = self.world.check_samples(samples)
        if seed is not None:
            self.streams = Streams(seed, self.count)
        self.world.begin(self.streams, instance, samples)
        start = self.system.start(self.streams.normal(Purpose.STARTS, self.system.num_coordinates))
        # A one-shot action replaces the start, so there is nothing to respond to yet.
        self.point = start if self.options.task == "oneshot" else self._respond(start, inner.COLD)
        self.previous = np.zeros((self.count, self.controls.size))
        self.time = 0
        assessment = self._assess()
        self.scores = [assessment.score_db]
        self.observation = self._observe()
        return self.observation, _info(assessment)

    def step(self, actions: Any, batch_shape: tuple[int, ...]) -> tuple[Real, Real, Info]:
        """Take actions of the given leading shape, and return observations, rewards and info."""
        self.require_started()
        if self.done:
            raise ResetNeeded("The episode is over. Call reset() before step().")
        task, before = self.options.task, self.point
        self.previous = self.controls.check(actions, batch_shape)
        moved = self.arithmetic.apply(before, self.previous, self.time)
        self.point = self._respond(moved, inner.COLD if task == "oneshot" else inner.WARM)
        assessment = self._assess()
        info, charged = _info(assessment), assessment.score_db
        if task == "track":
            info["switching_db"] = self._switching_charge(before)
            charged = charged + info["switching_db"]
        paid = self._in_reward_units(charged)
        rewards = self._in_reward_units(self.scores[-1]) - paid if task == "refine" else -paid
        self.scores.append(assessment.score_db)
        self.time += 1
        if task == "track":
            self.world.advance(self.streams, self.time)
        self.observation = self._observe()
        return self.observation, rewards, info

    def observe(self, kind: str) -> observations.Parts:
        """The present state as an observation of the given kind, in parts and unclipped."""
        return self._parts(kind, self.world.estimate, self.point, self.previous, self.time)

    def require_started(self) -> None:
        if self.time < 0:
            raise ResetNeeded("There is no episode yet. Call reset() first.")

    def _parts(
        self, kind: str, estimate: Instance, point: Point, previous: Real, time: int
    ) -> observations.Parts:
        return observations.observe(
            kind, self.system, self.controls, estimate, point, previous, time
        )

    def _observe(self) -> Real:
        return self.arithmetic.observe(self.world.estimate, self.point, self.previous, self.time)

    def _respond(self, point: Point, schedule: inner.Schedule) -> Point:
        if self.options.control == "all":
            return point
        return self.arithmetic.respond(self.world.estimate, point, schedule)

    def _assess(self) -> Assessment:
        assessment = self.arithmetic.assess(self.world.truth, self.world.estimate, self.point)
        self.feasible = assessment.feasible
        return assessment

    def _in_reward_units(self, score_db: Real) -> Real:
        return score_db if self.options.reward == "db" else self.system.cost_from_db(score_db)

    def _switching_charge(self, before: Point) -> Real:
        """`switching_cost` dB for turning every element by π. The first setting is free."""
        if self.time == 0 or not self.options.switching_cost:
            return np.zeros(self.count)
        old, new = self.system.snap(before), self.system.snap(self.point)
        turns = [wrap(new[name] - old[name]) for name in self.system.phase_blocks]
        return self.options.switching_cost * np.abs(np.concatenate(turns, -1)).mean(-1) / np.pi

    def _measure_layout(self) -> Layout:
        instance = tree.stack([self.system.template])
        point = self.system.start(np.ones((1, self.system.num_coordinates), dtype=complex))
        idle = np.zeros((1, self.controls.size))
        parts = self._parts(self.options.observation, instance, point, idle, 0)
        return Layout({name: part.shape[1:] for name, part in parts.items()}, self.controls.shapes)

    def _check_size(self, per_slot: int, what: str) -> None:
        if self.count * per_slot > limits.MAX_BATCH_ENTRIES:
            raise ValueError(
                f"num_envs={self.count} would hold {self.count * per_slot:,} {what}; "
                f"the limit is {limits.MAX_BATCH_ENTRIES:,}."
            )


def _info(assessment: Assessment) -> Info:
    return {
        "cost": assessment.cost,
        "cost_db": assessment.cost_db,
        "score_db": assessment.score_db,
        "feasible": assessment.feasible,
        **assessment.details,
    }
