"""Compiled L-BFGS that leaves the evaluations to its caller, so that any kernel can use it.

The caller evaluates its function at `search.trial`, puts the gradient in `search.trial_gradient`,
and calls `advance`, until that says to stop. The rules are those of `lbfgs.minimize`.
"""

import math
from typing import NamedTuple

import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel

_MEMORY = 10
_ARMIJO = 1e-4
_PATIENCE = 3


class Search(NamedTuple):
    """The state of one descent. `point` is the best so far.

    Attributes:
        pairs: The latest steps and changes of the gradient, shape (2, memory, n).
        weights: For each pair its inverse curvature, and room for one more number.
        numbers: The value at `point`, the slope along `step`, the scale of the inverse Hessian,
            the length of the step, the number of pairs seen, and the number of idle steps.
    """

    point: Real
    gradient: Real
    trial: Real
    trial_gradient: Real
    step: Real
    pairs: Real
    weights: Real
    numbers: Real


def begin(point: Real) -> Search:
    """A search that will move the given vector, in place."""
    gradient, trial_gradient, step = np.zeros((3, len(point)))
    memory = np.zeros((2, _MEMORY, len(point))), np.zeros((2, _MEMORY))
    numbers = np.array([np.inf, 0, 0, 1, 0, 0])
    return Search(point, gradient, point.copy(), trial_gradient, step, *memory, numbers)


@kernel
def advance(search: Search, trial_value: float, tolerance: float) -> tuple[float, bool]:
    """Take the trial or shorten it, and set the next. Returns the best value, and True to stop."""
    point, gradient, trial, trial_gradient, step, pairs, weights, numbers = search
    value, slope, scale, length = numbers[0], numbers[1], numbers[2], numbers[3]
    seen, idle = int(numbers[4]), int(numbers[5])
    if trial_value <= value + _ARMIJO * length * slope:
        curvature, spread = 0.0, 1e-300
        for i in range(len(point)):
            change = trial_gradient[i] - gradient[i]
            curvature += length * step[i] * change
            spread += change**2
        if value == np.inf:
            scale = 1 / math.sqrt(spread + 1e-24)
        elif curvature > -1e-10 * length * slope:
            slot = seen % _MEMORY
            for i in range(len(point)):
                pairs[0, slot, i] = length * step[i]
                pairs[1, slot, i] = trial_gradient[i] - gradient[i]
            weights[0, slot], scale, length, seen = 1 / curvature, curvature / spread, 1.0, seen + 1
        else:
            length *= 2
        idle = idle + 1 if value - trial_value < tolerance else 0
        for i in range(len(point)):
            point[i], gradient[i], step[i] = trial[i], trial_gradient[i], -trial_gradient[i]
        _times_inverse_hessian(step, pairs, weights, seen, scale)
        value, slope = trial_value, 0.0
        for i in range(len(point)):
            slope += step[i] * gradient[i]
    else:
        length *= 0.3
    for i in range(len(point)):
        trial[i] = point[i] + length * step[i]
    numbers[0], numbers[1], numbers[2], numbers[3] = value, slope, scale, length
    numbers[4], numbers[5] = seen, idle
    return value, idle >= _PATIENCE or not length * slope < -1e-15


@kernel
def _times_inverse_hessian(
    vector: Real, pairs: Real, weights: Real, seen: int, scale: float
) -> None:
    """The two-loop recursion: back through the pairs, then forward with their roles swapped."""
    kept = min(seen, _MEMORY)
    for forward in range(2):
        for age in range(kept):
            slot, inner = (seen - kept + age if forward else seen - 1 - age) % _MEMORY, 0.0
            for i in range(len(vector)):
                inner += pairs[forward, slot, i] * vector[i]
            factor = forward * weights[1, slot] - weights[0, slot] * inner
            weights[1, slot] = -factor
            for i in range(len(vector)):
                vector[i] += factor * pairs[1 - forward, slot, i]
        for i in range(0 if forward else len(vector)):
            vector[i] *= scale
