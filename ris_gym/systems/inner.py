"""The inner method of `control="phases"`, which sets everything but the phases."""

from collections.abc import Sequence

import numpy as np

from ris_gym.arrays import TINY, Real, softmax
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance, Point

Schedule = tuple[Real, ...]
"""Runs from one start, of which the best is kept. A row of a run is one descent step: its
sharpness, its length and its momentum."""


def _run(sharpness: Real, first_length: float, last_length: float, momentum: float) -> Real:
    lengths = np.geomspace(first_length, last_length, len(sharpness))
    return np.column_stack([sharpness, lengths, np.full_like(lengths, momentum)])


def _annealed(count: int, last: float) -> Real:
    """Sharpness rising from −1, where the mean gain is climbed and no device's null is a wall."""
    return -1 + (last + 1) * np.linspace(0, 1, count) ** 3


COLD: Schedule = (
    _run(_annealed(32, 20), 1.0, 0.01, momentum=0.7),
    # Where devices differ widely, as wirelessly powered ones do, a direct descent often wins.
    _run(np.geomspace(2, 16, 32), 0.6, 0.03, momentum=0.0),
)
WARM: Schedule = (
    _run(np.geomspace(12, 40, 8), 0.06, 0.005, momentum=0.3),
    _run(_annealed(16, 8), 0.5, 0.025, momentum=0.6),
)


def respond(system: System, instance: Instance, point: Point, schedule: Schedule) -> Point:
    """Descend in the steered blocks other than phases, then take the best shares or powers."""
    free = [name for name in system.steered_blocks if name not in system.surface_blocks]
    start = system.snap(point)
    ends = [_descend(system, instance, start, free, run) for run in schedule] if free else [start]
    if len(system.steered_blocks) < len(system.blocks):
        ends = [end | system.linearize(instance, end).best for end in ends]
    best = ends[0]
    if len(ends) > 1:
        scores = [system.assess(instance, system.complete(instance, end)).score_db for end in ends]
        best = lowest(ends, scores)
    return best | {name: point[name] for name in system.surface_blocks}


def lowest(points: Sequence[Point], scores: Sequence[Real]) -> Point:
    """For each slot, its part of the batch of points that scores lowest there."""
    chosen = np.argmin(scores, axis=0), np.arange(len(scores[0]))
    return {name: np.array([point[name] for point in points])[chosen] for name in points[0]}


def _descend(system: System, instance: Instance, start: Point, free: list[str], run: Real) -> Point:
    moved, velocities = dict(start), {name: np.zeros(()) for name in free}
    for sharpness, length, momentum in run.tolist():
        linearization = system.linearize(instance, moved)
        weights = _weights(system, linearization.log_terms, sharpness)
        for name in free:
            block = system.steered_blocks[name]
            gradient = block.pooled(weights[..., None, :], linearization.gradients[name])[:, 0]
            norm = _norm(block.descent(moved[name], gradient)[..., : block.width])
            scaled = gradient / norm.reshape(-1, *[1] * (gradient.ndim - 1))
            velocities[name] = momentum * velocities[name] + scaled
            direction = block.descent(moved[name], velocities[name])[..., : block.width]
            moved[name] = block.move(moved[name], direction * (length / _norm(direction)))
    return moved


def _weights(system: System, log_terms: Real, sharpness: float) -> Real:
    """Those of `System.pool`, continued below a sharpness of 1 as a power mean's."""
    if sharpness >= 1:
        return system.pool(log_terms, sharpness)[1]
    return softmax(sharpness * log_terms)


def _norm(direction: Real) -> Real:
    return np.sqrt((direction**2).sum((-2, -1), keepdims=True) + TINY)
