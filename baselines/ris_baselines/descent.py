"""Local optimisation of any system, from several starts at once: the one descent driver."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ris_baselines.objective import TOLERANCE, Objective, Stage
from ris_baselines.solution import Result, Status
from ris_gym import Design, Instance, System, tree
from ris_gym.arrays import Real, complex_normal
from ris_gym.parts import find_part
from ris_gym.systems.records import Point
from ris_gym.systems.surfaces import Lossy

MAX_ITERATIONS = 500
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


def eased(system: System, instance: Instance, points: Point, start: Design | None) -> Point:
    """Starts for a very lossy surface: where a rough descent ends on the default lossy one.

    An element that starts near its least amplitude is otherwise caught there. A first point that
    stands for `start` stays as it is, and so do all on any other surface.
    """
    surface = next((mount.surface for mount in system.mounts.values()), None)
    if type(surface) is not Lossy:
        return points
    least = max(surface.min_amplitude, Lossy.min_amplitude)
    steepness = min(surface.steepness, Lossy.steepness)
    milder = dataclasses.replace(surface, min_amplitude=least, steepness=steepness)
    if milder == surface:
        return points
    free = list(system.steered_blocks)
    objective = objective_of(system.with_ideal_surface(surface=milder), instance, points, free)
    stage = objective.stages()[0]._replace(tolerance=1e-3, share=1.0)
    ends = Race(objective).run(stage).outcome().points
    for name in points if start is not None else ():
        ends[name][0] = points[name][0]
    return ends


class Race:
    """Starts that descend in stages, of which the worst may drop out after each.

    Attributes:
        vectors: Where every start stands.
        running: The starts that are still in. After a drop, each instance's best comes first.
    """

    def __init__(self, objective: Objective, max_iterations: int = MAX_ITERATIONS) -> None:
        self.objective, self.max_iterations = objective, max_iterations
        self.vectors, self.running = objective.pack(objective.starts), np.arange(objective.count)
        self._traces: list[Real] = []
        self._remembered: list[tuple[Any, Real]] = []
        self._converged = True

    def run(self, *stages: Stage) -> Self:
        objective = self.objective
        for stage in stages if objective.free else stages[-1:]:
            values, trace, self._converged = objective.minimize(
                self.vectors, self.running, stage, self.max_iterations
            )
            self._traces.append(trace)
            if stage.share < 1 and len(values) * objective.each > objective.count:
                self._drop(values, max(1, round(stage.share * objective.each)), stage.margin)
        return self

    def remember(self, rows: Any) -> None:
        """Add where some starts stand now to the outcome."""
        self._remembered.append((rows, self.vectors[rows]))

    def outcome(self) -> Descent:
        """The points that were remembered or are still in, at their best shares and powers."""
        objective = self.objective
        ends: Any = self.running, self.vectors[self.running]
        if self._remembered:
            ends = tuple(map(np.concatenate, zip(*self._remembered, ends, strict=True)))
        rows, vectors = ends
        points = objective.unpack(vectors, rows)
        if len(objective.system.steered_blocks) < len(objective.system.blocks):
            points |= objective.best_values(points, rows)
        logs = objective.log_unit + np.minimum.accumulate(np.concatenate(self._traces))
        return Descent(points, np.minimum(np.exp(logs), objective.ceiling), self._converged)

    def _drop(self, values: Real, count: int, margin: float) -> None:
        instances = self.running // self.objective.each
        order = np.lexsort((values, instances))
        values, best = values[order], instances.searchsorted(instances)
        kept = (np.arange(len(order)) - best < count) & ~(values > values[best] + margin)
        self.running = self.running[order[kept]]


def objective_of(
    system: System, instance: Instance, starts: Point, free: Sequence[str]
) -> Objective:
    """The system's compiled objective if it has one, or else that of its `linearize`."""
    return (find_part("objective", system) or Objective)(system, instance, starts, free)


def descend(
    system: System,
    instance: Instance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Descent:
    """L-BFGS on the smoothed log cost, with every start going through every stage.

    Args:
        system: The system.
        instance: One instance.
        starts: A batch of points.
        free: The steered blocks that may move. Shares and powers end at their best values.
        schedule: The sharpness of each stage; see `System.pool`.
        max_iterations: The limit for each stage.
        tolerance: A stage ends when steps lower the log cost by less.
    """
    race = Race(objective_of(system, instance, starts, free), max_iterations)
    return race.run(*(Stage(sharpness, tolerance) for sharpness in schedule)).outcome()


def scores(system: System, instance: Instance, points: Point) -> Real:
    """The score in dB of each point of a batch."""
    instances = tree.repeat(instance, count_of(points))
    return system.assess(instances, system.complete(instances, points)).score_db


def best_design(system: System, instance: Instance, points: Point) -> Design:
    """The design of the best-scoring point of a batch."""
    found = scores(system, instance, points) if count_of(points) > 1 else np.zeros(1)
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


def count_of(points: Point) -> int:
    return len(next(iter(points.values())))
