"""Local optimisation of any system, from several starts at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.solution import Result, Status
from ris_gym import Design, Instance, System, tree
from ris_gym.arrays import Mask, Real, complex_normal
from ris_gym.parts import find_part
from ris_gym.systems.records import Point

MAX_ITERATIONS = 500
TOLERANCE = 1e-7
_TIE_DB = 1e-9


@dataclass(frozen=True)
class Descent:
    """Where a batch of starts ended.

    Attributes:
        points: One for each start.
        costs: After each iteration, the lowest cost that any start has reached.
        converged: False if the last stage met its iteration limit.
    """

    points: Point
    costs: Real
    converged: bool


def starting_points(
    system: System, instance: Instance, rng: np.random.Generator, count: int, start: Design | None
) -> Point:
    """A batch of random points, the first of which is the design `start` if there is one."""
    points = system.start(complex_normal(rng, count, system.num_coordinates))
    if start is not None:
        for name, value in system.point(instance, start).items():
            points[name][0] = value
    return points


def descend(
    system: System,
    instance: Instance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Descent:
    """L-BFGS on the smoothed log cost, by the system's compiled kernel if it has one.

    Args:
        system: The system.
        instance: One instance.
        starts: A batch of points.
        free: The steered blocks that may move. Shares and powers end at their best values.
        schedule: The sharpness of each stage; see `System.pool`.
        max_iterations: The limit for each stage.
        tolerance: A stage ends when steps lower the log cost by less.
    """
    method = find_part("objective", system) or descend_in_numpy
    return method(system, instance, starts, free, schedule, max_iterations, tolerance)


def descend_in_numpy(
    system: System,
    instance: Instance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int,
    tolerance: float,
) -> Descent:
    problem = _Problem(system, instance, starts, free)
    vectors, converged = problem.pack(starts), True
    for problem.sharpness in schedule:
        minimum = lbfgs.minimize(
            problem.evaluate, vectors, max_iterations, tolerance, problem.record
        )
        points, converged = problem.unpack(minimum.points), minimum.converged
        vectors = problem.pack(points)
    points |= system.linearize(problem.instances, points).best
    return Descent(points, np.exp(np.minimum.accumulate(problem.log_costs)), converged)


def scores(system: System, instance: Instance, points: Point) -> Real:
    """The score in dB of each point of a batch."""
    instances = tree.repeat(instance, count_of(points))
    return system.assess(instances, system.complete(instances, points)).score_db


def best_design(system: System, instance: Instance, points: Point) -> Design:
    """The design of the best-scoring point of a batch."""
    found = scores(system, instance, points)
    # Starts often reach one optimum. Rounding, which changes with the units, must not pick one.
    best = int(np.argmax(found <= found.min() + _TIE_DB))
    return system.complete(instance, tree.copy(tree.take(points, best)))


def best_result(system: System, instance: Instance, descent: Descent) -> Result:
    status = Status.CONVERGED if descent.converged else Status.ITERATION_LIMIT
    return Result(best_design(system, instance, descent.points), status, {"cost": descent.costs})


def joined(*batches: Point) -> Point:
    return tree.concatenate(batches)


def all_but_phases(system: System) -> list[str]:
    return [name for name in system.steered_blocks if name not in system.surface_blocks]


class _Problem:
    """The smoothed log cost as a function of the free blocks' unconstrained vectors."""

    sharpness: float

    def __init__(
        self, system: System, instance: Instance, starts: Point, free: Sequence[str]
    ) -> None:
        self._system, self._starts, self._count = system, starts, count_of(starts)
        self._blocks = {name: system.steered_blocks[name] for name in free}
        ends = np.cumsum([0, *(block.size * block.width for block in self._blocks.values())])
        self._spans = {name: np.s_[:, ends[i] : ends[i + 1]] for i, name in enumerate(free)}
        self.instances = tree.repeat(instance, self._count)
        self.log_costs: list[float] = []

    def pack(self, points: Point) -> Real:
        return self._side_by_side([b.pack(points[name]) for name, b in self._blocks.items()])

    def unpack(self, vectors: Real) -> Point:
        moved = {name: b.unpack(vectors[self._spans[name]]) for name, b in self._blocks.items()}
        return self._starts | moved

    def evaluate(self, vectors: Real) -> tuple[Real, Real]:
        linearization = self._system.linearize(self.instances, self.unpack(vectors))
        self._log_terms = linearization.log_terms
        values, weights = self._system.pool(linearization.log_terms, self.sharpness)
        gradients = []
        for name, block in self._blocks.items():
            pooled = block.pooled(weights[:, None], linearization.gradients[name])[:, 0]
            gradients.append(block.chain(vectors[self._spans[name]], pooled))
        return values, self._side_by_side(gradients)

    def record(self, moved: Mask) -> None:
        combine = np.maximum if self._system.combine == "max" else np.logaddexp
        self.log_costs.append(combine.reduce(self._log_terms[moved], axis=-1).min(initial=np.inf))

    def _side_by_side(self, parts: list[Real]) -> Real:
        return np.concatenate([np.empty((self._count, 0)), *parts], axis=1)


def count_of(points: Point) -> int:
    return len(next(iter(points.values())))
