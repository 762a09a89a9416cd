"""The base class of every task, ours and users'."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from ris_gym import limits, tree
from ris_gym.arrays import Mask, Real
from ris_gym.systems.base import System
from ris_gym.systems.observing import LIMIT
from ris_gym.systems.records import Assessment, Design, Instance
from ris_gym.tasks.controls import checked_actions
from ris_gym.tasks.layout import Layout, total_size
from ris_gym.tasks.options import Options
from ris_gym.tasks.scene import Scene
from ris_gym.tasks.streams import Streams
from ris_gym.tasks.world import World
from ris_gym.threads import Threads

Info = dict[str, Any]
"""Arrays with a value for each slot. They belong to the task: users get copies."""


class Outcome(NamedTuple):
    """What an episode is judged by, for each slot.

    Attributes:
        score_db: The cost in dB, plus any charges.
        cost_db: The cost alone.
        feasible: Whether every demand was met.
    """

    score_db: Real
    cost_db: Real
    feasible: Mask


class Task(ABC):
    """What an agent sees, does and earns, for a batch of episodes whose slots run in step.

    A subclass sets `layout` as it is built, and supplies `begin`, `act`, `observe` and `design`.

    Attributes:
        options_class: Its options, and what it lets a reference method know.
        world_class: What draws and ages its instances.
        truncates: Whether the horizon cuts an endless episode short, rather than ending it.
        exposed: Its own attributes, each a batch, that `env.unwrapped` offers too.
        first_score: The number of steps after which `info` first holds a score, not constants.
        layout: The names and shapes within the flat observation and action.
        world: Its `truth` is the batch of instances, and its `estimate` what policies may know.
        streams: The random generators of this episode.
        time: The number of steps taken in this episode, or −1 before the first.
        info: That of the last reset or step.
        scores: The score in dB at the start and after each step.
    """

    options_class: ClassVar[type[Options]] = Options
    world_class: ClassVar[type[World]] = World
    truncates: ClassVar[bool] = False
    exposed: ClassVar[tuple[str, ...]] = ()

    first_score = 0
    layout: Layout
    streams: Streams
    info: Info
    scores: list[Real]

    def __init__(self, system: System, options: Options, count: int) -> None:
        options.check_fit(system)
        self.system, self.options, self.count, self.time = system, options, count, -1
        self.check_size(system.num_coefficients, "channel coefficients")
        self.check_size(
            system.num_coefficients * (1 + options.csi_delay),
            f"channel coefficients at csi_delay={options.csi_delay}",
        )
        self.check_size(options.horizon, f"scores at horizon={options.horizon}")
        self.world = self.world_class(system, options, count)

    # What a subclass supplies.

    @abstractmethod
    def begin(self) -> Info:
        """Set the state for the new instances, and return the keys that each step's info has."""

    @abstractmethod
    def act(self, actions: Real) -> tuple[Real, Info]:
        """The rewards and info for checked actions. Info holds at least those of `info_of`."""

    @abstractmethod
    def observe(self) -> Real:
        """The observations: float32 within ±10, shape (slots, size)."""

    @property
    @abstractmethod
    def design(self) -> Design:
        """The batch of present designs."""

    # What a subclass may override.

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-LIMIT, LIMIT, (total_size(self.layout.observation),), np.float32)

    def action_space(self) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (total_size(self.layout.action),), np.float32)

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        """A user's actions, as `act` takes them: in [−1, 1], shape (slots, size)."""
        return checked_actions(actions, (*batch_shape, total_size(self.layout.action)))

    def use_threads(self, threads: Threads) -> None:
        """Share each step among several threads, with the same results, or refuse to."""
        raise ValueError(f"threads={threads.count} is not supported by task={self.options.task!r}.")

    def outcome(self) -> Outcome:
        """The episode's result so far. By default it is that of the last step."""
        return Outcome(self.info["score_db"], self.info["cost_db"], self.info["feasible"])

    def merit(self) -> Real:
        """The episode's figure of merit so far: where the channel ages, its mean over the steps."""
        if self.options.ages and self.time > 0:
            return self.system.merit_from_db(self.scores[1:]).mean(0)
        return self.system.merit_from_db(self.outcome().score_db)

    def scene(self, slot: int) -> Scene:
        """What a picture shows of one slot."""
        system, truth, design = self.system, self.world.truth[slot], tree.take(self.design, slot)
        (label, values), point = system.readout(truth, design), system.point(truth, design)
        return Scene(
            name=type(system).__name__,
            positions=self.world.positions(slot),
            phases={name.replace("_", " "): point[name] for name in system.phase_blocks},
            label=label,
            values=values,
            scores=np.array([scores[slot] for scores in self.scores]),
            unit=system.unit,
            horizon=self.options.horizon,
            feasible=bool(self.info["feasible"][slot]),
            merit=system.merit,
        )

    # What a subclass builds on, and what runs it.

    @staticmethod
    def info_of(assessment: Assessment) -> Info:
        """`cost`, `cost_db`, `score_db`, `feasible`, and the system's own details."""
        return {
            "cost": assessment.cost,
            "cost_db": assessment.cost_db,
            "score_db": assessment.score_db,
            "feasible": assessment.feasible,
            **assessment.details,
        }

    def in_reward_units(self, score_db: Real) -> Real:
        return self.system.cost_from_db(score_db) if self.options.reward == "linear" else score_db

    def check_size(self, per_slot: int, what: str) -> None:
        if self.count * per_slot > limits.MAX_BATCH_ENTRIES:
            raise ValueError(
                f"num_envs={self.count} would hold {self.count * per_slot:,} {what}; "
                f"the limit is {limits.MAX_BATCH_ENTRIES:,}."
            )

    def reset(self, streams: Streams, instance: Instance | None, samples: Any) -> None:
        self.streams, self.time = streams, 0
        self.world.begin(streams, instance, samples)
        self.info = self.begin()
        self.scores = [self.info["score_db"]]

    def step(self, actions: Real) -> Real:
        rewards, self.info = self.act(actions)
        self.scores.append(self.info["score_db"])
        self.time += 1
        if self.options.ages:
            self.world.advance(self.streams, self.time)
        return rewards
