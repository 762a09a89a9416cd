"""Limited-memory BFGS on many problems at once, so that one evaluation serves them all."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ris_gym.arrays import TINY, Mask, Real

Objective = Callable[[Real], tuple[Real, Real]]
"""From points (problems, n) to values (problems,) and gradients (problems, n)."""

_ARMIJO = 1e-4
_MEMORY = 10
_PATIENCE = 3


@dataclass(frozen=True)
class Minimum:
    """Where each problem stopped, and whether all did so before the limit."""

    points: Real
    values: Real
    converged: bool


def minimize(
    objective: Objective,
    points: Real,
    max_iterations: int,
    tolerance: float,
    on_iteration: Callable[[Mask], None] = lambda moved: None,
) -> Minimum:
    """Descend from each point. Each iteration tries one step, and shortens it if it fails.

    Args:
        objective: The function.
        points: The starts, shape (problems, n).
        max_iterations: The most evaluations after the first.
        tolerance: A problem stops when three accepted steps in a row each gain less than this.
        on_iteration: Called after each evaluation, with the problems that moved to it.
    """
    values, gradients = objective(points)
    on_iteration(np.ones(len(points), dtype=bool))
    pairs: deque[tuple[Real, Real, Real]] = deque(maxlen=_MEMORY)
    scale = 1 / np.sqrt(_dot(gradients, gradients) + 1e-24)
    length = np.ones(len(points))
    idle = np.zeros(len(points), dtype=int)
    for _ in range(max_iterations):
        step = -_inverse_hessian_times(gradients, pairs, scale) * length[:, None]
        slope = _dot(step, gradients)
        active = (idle < _PATIENCE) & (slope < -1e-15)
        if not active.any():
            return Minimum(points, values, True)
        trial_values, trial_gradients = objective(points + step)
        moved = active & (trial_values <= values + _ARMIJO * slope)
        on_iteration(moved)

        change = trial_gradients - gradients
        curvature = _dot(step, change)
        usable = moved & (curvature > 1e-10 * np.abs(slope))
        if usable.any():
            change = np.where(usable[:, None], change, 0)
            pairs.append((step, change, np.where(usable, 1 / np.where(usable, curvature, 1), 0)))
            scale = np.where(usable, curvature / (_dot(change, change) + TINY), scale)
        # No curvature along an accepted step means that it was too short to meet any.
        length = np.where(usable, 1.0, length * np.where(moved, 2.0, 0.3))
        idle = np.where(moved, np.where(values - trial_values < tolerance, idle + 1, 0), idle)
        points = np.where(moved[:, None], points + step, points)
        values = np.where(moved, trial_values, values)
        gradients = np.where(moved[:, None], trial_gradients, gradients)
    return Minimum(points, values, False)


def _inverse_hessian_times(
    vector: Real, pairs: deque[tuple[Real, Real, Real]], scale: Real
) -> Real:
    """The two-loop recursion. A pair whose weight is 0 has no effect."""
    alphas = []
    for step, change, weight in reversed(pairs):
        alphas.append(weight * _dot(step, vector))
        vector = vector - alphas[-1][:, None] * change
    vector = vector * scale[:, None]
    for (step, change, weight), alpha in zip(pairs, reversed(alphas), strict=True):
        vector = vector + (alpha - weight * _dot(change, vector))[:, None] * step
    return vector


def _dot(first: Real, second: Real) -> Real:
    return np.vecdot(first, second)
