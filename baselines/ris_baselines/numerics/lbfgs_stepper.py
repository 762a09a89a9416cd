"""The rules of `lbfgs.minimize` for compiled code, one evaluation at a time.

The caller owns the loop, because Numba cannot cache a kernel that takes its objective as an
argument: evaluate at `search.trial`, and pass the result to `advance` until that says to stop.
"""

import math
from typing import NamedTuple

import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel

_ARMIJO = 1e-4
_PATIENCE = 3
_VALUE, _SLOPE, _SCALE, _LENGTH, _STORED, _IDLE = range(6)


class Search(NamedTuple):
    """`point` is the best so far. The other fields but `trial` are the method's own."""

    point: Real
    trial: Real
    gradient: Real
    step: Real
    pairs: Real
    weights: Real
    state: Real


@kernel
def begin(point: Real, memory: int = 12) -> Search:
    """A search that moves the given array in place, and remembers `memory` steps."""
    size, state = len(point), np.zeros(6)
    state[_VALUE] = np.inf
    pairs, weights = np.empty((2, memory, size)), np.empty((2, memory))
    return Search(point, point.copy(), np.zeros(size), np.zeros(size), pairs, weights, state)


@kernel
def advance(search: Search, value: float, gradient: Real, tolerance: float) -> tuple[bool, bool]:
    """Take the result at the trial point. Returns whether it was accepted, and whether to stop."""
    point, trial, last_gradient, step, pairs, weights, state = search
    size, length = len(point), state[_LENGTH]
    accepted = value <= state[_VALUE] + _ARMIJO * length * state[_SLOPE]
    if accepted:
        curvature, spread = 0.0, 1e-24
        for i in range(size):
            curvature += length * step[i] * (gradient[i] - last_gradient[i])
            spread += (gradient[i] - last_gradient[i]) ** 2
        if length == 0:
            state[_SCALE], length = 1 / math.sqrt(spread), 1.0
        elif curvature > -1e-10 * length * state[_SLOPE]:
            slot = int(state[_STORED]) % pairs.shape[1]
            for i in range(size):
                pairs[0, slot, i] = length * step[i]
                pairs[1, slot, i] = gradient[i] - last_gradient[i]
            weights[0, slot], state[_SCALE], length = 1 / curvature, curvature / spread, 1.0
            state[_STORED] += 1
        else:
            length *= 2
        for i in range(size):
            point[i], last_gradient[i] = trial[i], gradient[i]
        state[_IDLE] = state[_IDLE] + 1 if state[_VALUE] - value < tolerance else 0
        state[_VALUE] = value
        state[_SLOPE] = _aim(gradient, pairs, weights, int(state[_STORED]), state[_SCALE], step)
    else:
        length *= 0.3
    state[_LENGTH] = length
    for i in range(size):
        trial[i] = point[i] + length * step[i]
    return accepted, state[_IDLE] >= _PATIENCE or not length * state[_SLOPE] < -1e-15


@kernel
def _aim(
    gradient: Real, pairs: Real, weights: Real, stored: int, scale: float, step: Real
) -> float:
    """Fill in the step by the two-loop recursion, and return the slope along it."""
    size, memory = len(step), pairs.shape[1]
    kept = min(stored, memory)
    for i in range(size):
        step[i] = -gradient[i] * scale
    for age in range(kept):
        slot = (stored - 1 - age) % memory
        weights[1, slot] = weights[0, slot] * _along(pairs[0, slot], step) / scale
        _add(-weights[1, slot] * scale, pairs[1, slot], step)
    for age in range(kept - 1, -1, -1):
        slot = (stored - 1 - age) % memory
        excess = weights[1, slot] - weights[0, slot] * _along(pairs[1, slot], step)
        _add(excess, pairs[0, slot], step)
    return _along(gradient, step)


@kernel
def _along(first: Real, second: Real) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _add(factor: float, vector: Real, total: Real) -> None:
    for i in range(len(vector)):
        total[i] += factor * vector[i]
