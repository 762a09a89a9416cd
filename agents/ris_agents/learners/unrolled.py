"""An episode as one differentiable graph: the environment's own task, run on tensors."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from ris_agents.tensors import to_torch
from ris_gym import Assessment, Instance, Linearization, Shares
from ris_gym.parts import find_part
from ris_gym.systems.observing import LIMIT
from ris_gym.systems.records import Point
from ris_gym.tasks import observations
from ris_gym.tasks.arithmetic import Arithmetic
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.world import World

Tensors = dict[str, Tensor]
Guard = Callable[[Tensor], Tensor]


class UnrolledEpisode:
    """A task's next batch of episodes, drawn from its own streams.

    Args:
        task: One that has been reset at least once. Reset it again before it takes steps itself.
        guard: Applied to each new state, to act on the gradients that flow back through it.
    """

    def __init__(self, task: DesignTask, guard: Guard = lambda value: value) -> None:
        self._task = cast(Any, copy.copy(task))
        self._task.options = dataclasses.replace(task.options, reward="db")
        self._task.world = _TensorWorld(task.world)
        self._task.arithmetic = self._arithmetic = _TensorArithmetic(task, guard)
        self._task.reset(task.streams, None, None)

    @property
    def log_terms(self) -> Any:
        return self._arithmetic.pooled(self._task.world.estimate, self._task.point).log_terms

    def observe(self) -> Tensors:
        """The parts of the observation, as `Layout` names them."""
        # hardtanh clips, and has a quicker gradient than clamp.
        return {name: hardtanh(part, -LIMIT, LIMIT) for name, part in self._task.observe().items()}

    def step(self, actions: Tensor) -> Tensor:
        """Take flat actions, and return the scores in dB with any other charges."""
        task = self._task
        counts = not task.options.incremental or task.time + 1 == task.options.horizon
        self._arithmetic.moves_shares = counts
        rewards = task.step(actions.clamp(-1, 1))
        return task.info["score_db"] if task.options.incremental else -rewards


class _TensorWorld:
    """A world whose instances are tensors."""

    truth: Instance
    estimate: Instance

    def __init__(self, world: World) -> None:
        self._world = world

    def begin(self, *arguments: Any) -> None:
        self._world.begin(*arguments)
        self._convert()

    def advance(self, *arguments: Any) -> None:
        self._world.advance(*arguments)
        self._convert()

    def _convert(self) -> None:
        truth, estimate = self._world.truth, self._world.estimate
        self.truth = self.estimate = to_torch(dataclasses.replace(estimate, origin=None))
        if truth is not estimate:
            self.truth = to_torch(dataclasses.replace(truth, origin=None))


class _TensorArithmetic(Arithmetic):
    """The task's arithmetic, with the gradients that would only add noise cut off.

    Attributes:
        moves_shares: Whether this step's gradient includes the change in the optimal shares.
    """

    def __init__(self, task: DesignTask, guard: Guard) -> None:
        super().__init__(task.system, task.controls, task.options.observation)
        self._guard, self._cost_of_terms = guard, find_part("cost_of_terms", task.system)
        self._pooled = find_part("pooled", task.system) if self.kind == "gradient" else None
        self._shares = [k for k, block in task.system.blocks.items() if isinstance(block, Shares)]
        self._latest: tuple[Instance, Point, Linearization] | None = None
        self._lone_step: Point | None = None
        self.moves_shares = False

    def apply(self, point: Point, actions: Any, time: int) -> Point:
        self._lone_step = None
        if self._shares and self.moves_shares:
            self._lone_step = super().apply(_detached(point), actions, time)
        return {k: self._guard(value) for k, value in super().apply(point, actions, time).items()}

    def _linearize(self, estimate: Instance, point: Point) -> Linearization:
        """One call serves both the score of a step and its observation."""
        if self._latest is None or self._latest[0] is not estimate or self._latest[1] is not point:
            system, actual = self.system, self.system.snap(point)
            if self._pooled:
                found = self._pooled(system, estimate, actual)
            else:
                found = observations.pooled(self.kind, system, system.linearize(estimate, actual))
            self._latest = estimate, point, found
        return self._latest[2]

    def assess(self, truth: Instance, estimate: Instance, point: Point) -> Assessment:
        if truth is estimate and self._cost_of_terms:
            cost = self._cost_of_terms(self._linearize(estimate, point).log_terms, point)
            found = self.system.assess_cost(cost)
        else:
            found = super().assess(truth, estimate, point)
        if not self._shares:
            return found
        # The best shares depend on the other blocks, and so shift at every step. The gradient of
        # the lag behind them through earlier steps cancels in theory, and is noise in practice.
        best = self._linearize(estimate, point).best
        target = _detached(best)
        if self._lone_step is not None:
            target = self.system.linearize(estimate, self.system.snap(self._lone_step)).best
        change = self._lag_db(target, point) - self._lag_db(best, point)
        return dataclasses.replace(found, score_db=found.score_db + change)

    def observe(self, estimate: Instance, point: Point, previous: Any, time: int) -> Any:
        return self.parts(estimate, point, previous, time)

    def pooled(self, estimate: Instance, point: Point) -> Linearization:
        found = self._linearize(estimate, point)
        return dataclasses.replace(found, best=_detached(found.best))

    def _lag_db(self, best: Point, point: Point) -> Any:
        """The part of the score that these best shares would take away."""
        return sum(10 * torch.log10((best[k] / point[k]).amax(-1)) for k in self._shares)


def _detached(point: Point) -> Point:
    return {name: value.detach() for name, value in point.items()}
