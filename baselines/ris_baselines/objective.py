"""What a descent minimises: the smoothed log cost, as a function of unconstrained vectors."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ris_gym import Instance, System, tree
from ris_gym.arrays import Real
from ris_gym.systems.records import Point

TOLERANCE = 1e-7


class Stage(NamedTuple):
    """One run of L-BFGS for each start that is still in a race.

    Attributes:
        sharpness: See `System.pool`.
        tolerance: A run ends when steps lower the log cost by less.
        share: The fraction of all starts that go on afterwards. The best always does.
        margin: Those go on only if their log cost is within this of the best.
        offset: A smoothing offset, for an objective that has one.
    """

    sharpness: float
    tolerance: float = TOLERANCE
    share: float = 1.0
    margin: float = math.inf
    offset: float = 0.0


class Objective:
    """The objective of any system, from its `linearize`.

    Args:
        system: The system.
        instance: One instance or, if the class is `batched`, a batch.
        starts: A batch of points. Each instance has an equal, consecutive run of them.
        free: The steered blocks that may move.
    """

    batched: ClassVar[bool] = True

    ceiling: ClassVar[float] = math.inf
    """The largest cost that the system reports."""

    log_unit: float = 0.0
    """What turns an exact value of the objective into the log cost."""

    def __init__(
        self, system: System, instance: Instance, starts: Point, free: Sequence[str]
    ) -> None:
        self.system, self.instance, self.starts, self.free = system, instance, starts, free
        self.count = len(next(iter(starts.values())))
        self.each = self.count // math.prod(instance.batch_shape)
        self.spans, self.size = {}, 0
        for name in self.packed():
            block, begin = system.steered_blocks[name], self.size
            self.size += block.size * block.width
            self.spans[name] = np.s_[:, begin : self.size]

    def packed(self) -> Sequence[str]:
        """The blocks whose `pack`s make up a vector, in order."""
        return self.free

    def stages(self) -> Sequence[Stage]:
        """The race that suits this objective."""
        return [Stage(sharpness) for sharpness in self.system.sharpness_schedule]

    def pack(self, points: Point) -> Real:
        vectors = np.empty((len(next(iter(points.values()))), self.size))
        for name, span in self.spans.items():
            vectors[span] = self.system.steered_blocks[name].pack(points[name])
        return vectors

    def unpack(self, vectors: Real, rows: Any) -> Point:
        """The points for some rows' vectors. Shares and powers are still those of the starts."""
        blocks = self.system.steered_blocks
        return {
            name: blocks[name].unpack(vectors[self.spans[name]]) if name in self.free else old[rows]
            for name, old in self.starts.items()
        }

    def best_values(self, points: Point, rows: Any) -> Point:
        """The best shares and powers at some rows' points."""
        return self.system.linearize(self.instances(rows), points).best

    def instances(self, rows: Any) -> Instance:
        if self.instance.batch_shape:
            return tree.take(self.instance, rows // self.each)
        return tree.repeat(self.instance, len(rows))

    def minimize(
        self, vectors: Real, rows: Any, stage: Stage, max_iterations: int
    ) -> tuple[Real, Real, bool]:
        """Move some rows in place, and return their `lbfgs.Minimum`."""
        from ris_baselines.numerics import lbfgs  # Numba is slow to import.

        vectors[rows] = self.pack(self.unpack(vectors[rows], rows))  # Back to their usual scale.
        return lbfgs.minimize(
            lambda some: self.function(some, stage.sharpness),
            vectors,
            rows,
            max_iterations,
            float(stage.tolerance),
        )

    def function(self, rows: Any, sharpness: float) -> Callable[[Real], tuple[Real, Real, Real]]:
        """The `lbfgs.Function` of some rows."""
        system, instances = self.system, self.instances(rows)
        combine = np.maximum if system.combine == "max" else np.logaddexp

        def evaluate(vectors: Real) -> tuple[Real, Real, Real]:
            found = system.linearize(instances, self.unpack(vectors, rows))
            values, weights = system.pool(found.log_terms, sharpness)
            gradients = np.empty_like(vectors)
            for name, span in self.spans.items():
                block = system.steered_blocks[name]
                pooled = block.pooled(weights[:, None], found.gradients[name])[:, 0]
                gradients[span] = block.chain(vectors[span], pooled)
            return values, combine.reduce(found.log_terms, axis=-1), gradients

        return evaluate


class CompiledObjective(Objective):
    """The base of a system's own "objective" part. Its vectors hold all the steered blocks.

    A subclass sets `minimizer` to what `lbfgs.compiled` makes of its kernel. Its `__init__` sets
    `problem` to the data that this kernel takes, and `log_unit` if that data is rescaled.
    """

    batched = False
    minimizer: ClassVar[Any]
    problem: Any

    def packed(self) -> Sequence[str]:
        return list(self.system.steered_blocks)

    def _turns_surface(self) -> bool:
        return not self.system.surface_blocks.keys().isdisjoint(self.free)

    def minimize(
        self, vectors: Real, rows: Any, stage: Stage, max_iterations: int
    ) -> tuple[Real, Real, bool]:
        limits = min(max_iterations, 2**62), float(stage.tolerance)
        minimizer = type(self).minimizer
        return minimizer(
            self.problem, vectors, rows, self._movable, float(stage.sharpness), *limits
        )

    @cached_property
    def _movable(self) -> Real:
        movable = np.zeros((1, self.size))
        for name in self.free:
            movable[self.spans[name]] = 1
        return movable[0]
