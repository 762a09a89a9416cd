"""Limited-memory BFGS from many starts, on a compiled function or on a batched one in Python.

Each iteration tries one step, and shortens it if it fails. A start stops when three accepted steps
in a row each gain less than the tolerance.

A function returns two values: the smooth one that is minimised, and the exact one that it stands
for, which is only recorded.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import Mask, Real
from ris_gym.compiled import kernel

Rows = NDArray[np.int64]
Function = Callable[[Real], tuple[Real, Real, Real]]
"""From points (starts, n) to smooth values, exact values and gradients (starts, n)."""

Minimum = tuple[Real, Real, bool]
"""Each row's last smooth value; after each evaluation, the lowest exact value that a row moved to;
and whether all rows stopped before the limit."""

_ARMIJO = 1e-4
_PATIENCE = 3
_MEMORY = 10

# A search is a table of vectors and a list of numbers. In both, the remembered pairs come last.
_TRIAL, _GRADIENT, _STEP, _METRIC, _PAIRS = range(5)
_VALUE, _SLOPE, _SCALE, _LENGTH, _STORED, _IDLE, _WEIGHTS = range(7)


def minimize(
    function_of: Callable[[Rows], Function],
    points: Real,
    rows: Rows,
    max_iterations: int,
    tolerance: float,
) -> Minimum:
    """Move some rows of `points` in place, with one call of a function for all that still move.

    Args:
        function_of: Gives the function for some of the rows.
        points: Shape (starts, n).
        rows: Those that move.
        max_iterations: The most evaluations after the first.
        tolerance: On the smooth value.
    """
    moved, live = points[rows], np.arange(len(rows))
    vectors = np.ones((len(rows), _PAIRS + 2 * _MEMORY, points.shape[1]))
    numbers, done = np.empty((len(rows), _WEIGHTS + 2 * _MEMORY)), np.zeros(len(rows), dtype=bool)
    vectors[:, _TRIAL], function, trace = moved, function_of(rows), list[float]()
    while len(trace) <= max_iterations and not done.all():
        if 4 * done[live].sum() >= len(live):
            live = np.flatnonzero(~done)
            function = function_of(rows[live])
        found = tuple(np.array(part, float, order="C") for part in function(vectors[live, _TRIAL]))
        trace.append(_advance_all(moved, vectors, numbers, done, live, found, not trace, tolerance))
    points[rows] = moved
    return numbers[:, _VALUE], np.array(trace), bool(done.all())


@kernel
def _whole(problem: Any, row: int) -> Any:
    return problem


@kernel
def _unit_step(problem: Any, point: Real, gradient: Real, sharpness: float, metric: Real) -> float:
    return 1 / math.sqrt(steepness(gradient, metric))


def compiled(
    evaluate: Callable[..., tuple[float, float]],
    select: Callable[..., Any] = _whole,
    precondition: Callable[..., float] = _unit_step,
    memory: int = 12,
) -> Callable[..., Minimum]:
    """`minimize` for a compiled function. All three arguments are kernels.

    Args:
        evaluate: `(problem, point, sharpness, gradient)` fills in the gradient, and returns the
            smooth and the exact value. Both are infinite where the function is undefined.
        select: `(problem, row)` gives the problem that one row is evaluated on.
        precondition: `(problem, point, gradient, sharpness, metric)` follows a row's first
            evaluation. It may multiply `metric` by a guess of each variable's inverse curvature,
            and returns the factor of the first step.
        memory: The number of steps that are remembered.

    Returns:
        A kernel of the problem, `points`, `rows`, a vector that is 1 where a variable is free and 0
        elsewhere, the sharpness, `max_iterations` and `tolerance`.
    """

    def minimize_rows(
        problem: Any,
        points: Real,
        rows: Rows,
        free: Real,
        sharpness: float,
        max_iterations: int,
        tolerance: float,
    ) -> Minimum:
        # Padded with zeros, so that the recursion's vectorised loops leave no remainder.
        vectors = np.zeros((_PAIRS + 2 * memory, len(free) + -len(free) % 16))
        numbers, gradient = np.empty(_WEIGHTS + 2 * memory), np.zeros(len(free))
        values, trace, converged = np.empty(len(rows)), [np.inf], True
        trial, metric = vectors[_TRIAL][: len(free)], vectors[_METRIC][: len(free)]
        for index, row in enumerate(rows):
            own, point, done = select(problem, row), points[row], False
            for i in range(len(free)):
                trial[i], metric[i] = point[i], free[i]
            for iteration in range(max_iterations + 1):
                value, exact = evaluate(own, trial, sharpness, gradient)
                if iteration == 0:
                    _begin(numbers, precondition(own, point, gradient, sharpness, metric))
                accepted, done = _advance(point, vectors, numbers, value, gradient, tolerance)
                if iteration == len(trace):
                    trace.append(np.inf)
                if accepted:
                    trace[iteration] = min(trace[iteration], exact)
                if done:
                    break
            values[index], converged = numbers[_VALUE], converged and done
        return values, np.array(trace), converged

    return kernel(minimize_rows)


@kernel
def steepness(gradient: Real, metric: Real) -> float:
    """The gradient's squared length, which is never zero."""
    total = 1e-24
    for i in range(len(gradient)):
        total += metric[i] * gradient[i] ** 2
    return total


@kernel
def _advance_all(
    points: Real,
    vectors: Real,
    numbers: Real,
    done: Mask,
    live: Rows,
    found: tuple[Real, ...],
    first: bool,
    tolerance: float,
) -> float:
    values, exact, gradients = found
    lowest = np.inf
    for i, row in enumerate(live):
        if first:
            _begin(numbers[row], 1 / math.sqrt(steepness(gradients[i], vectors[row, _METRIC])))
        if not done[row]:
            accepted, done[row] = _advance(
                points[row], vectors[row], numbers[row], values[i], gradients[i], tolerance
            )
            lowest = min(lowest, exact[i]) if accepted else lowest
    return lowest


@kernel
def _begin(numbers: Real, scale: float) -> None:
    numbers[_VALUE], numbers[_SCALE] = np.inf, scale
    numbers[_SLOPE] = numbers[_LENGTH] = numbers[_STORED] = numbers[_IDLE] = 0.0


@kernel
def _advance(
    point: Real, vectors: Real, numbers: Real, value: float, gradient: Real, tolerance: float
) -> tuple[bool, bool]:
    """Take the result at the trial point. Returns whether it was accepted, and whether to stop."""
    size, length, memory = len(point), numbers[_LENGTH], (len(vectors) - _PAIRS) // 2
    accepted = value < np.inf and value <= numbers[_VALUE] + _ARMIJO * length * numbers[_SLOPE]
    if not accepted:
        length *= 0.3
    elif length == 0:
        length = 1.0
    else:
        curvature, spread = 0.0, 1e-300
        for i in range(size):
            change = gradient[i] - vectors[_GRADIENT, i]
            curvature += length * vectors[_STEP, i] * change
            spread += vectors[_METRIC, i] * change**2
        if curvature > -1e-10 * length * numbers[_SLOPE]:
            slot = 2 * (int(numbers[_STORED]) % memory)
            for i in range(size):
                vectors[_PAIRS + slot, i] = length * vectors[_STEP, i]
            for i in range(size):
                vectors[_PAIRS + slot + 1, i] = gradient[i] - vectors[_GRADIENT, i]
            numbers[_WEIGHTS + slot], numbers[_SCALE] = 1 / curvature, curvature / spread
            numbers[_STORED], length = numbers[_STORED] + 1, 1.0
        else:
            length *= 2  # No curvature along an accepted step: it was too short to meet any.
    if accepted:
        for i in range(size):
            point[i], vectors[_GRADIENT, i] = vectors[_TRIAL, i], gradient[i]
        numbers[_IDLE] = numbers[_IDLE] + 1 if numbers[_VALUE] - value < tolerance else 0
        numbers[_VALUE], numbers[_SLOPE] = value, _aim(vectors, numbers, memory)
    numbers[_LENGTH] = length
    for i in range(size):
        vectors[_TRIAL, i] = point[i] + length * vectors[_STEP, i]
    return accepted, numbers[_IDLE] >= _PATIENCE or not length * numbers[_SLOPE] < -1e-15


@kernel
def _aim(vectors: Real, numbers: Real, memory: int) -> float:
    """Fill in the step by the two-loop recursion, and return the slope along it."""
    size, stored, step = vectors.shape[1], int(numbers[_STORED]), vectors[_STEP]
    oldest, scale = max(0, stored - memory), numbers[_SCALE]
    for i in range(size):
        step[i] = -vectors[_GRADIENT, i]
    for pair in range(stored - 1, oldest - 1, -1):
        slot, alpha = 2 * (pair % memory), 0.0
        for i in range(size):
            alpha += vectors[_PAIRS + slot, i] * step[i]
        numbers[_WEIGHTS + slot + 1] = alpha = alpha * numbers[_WEIGHTS + slot]
        for i in range(size):
            step[i] -= alpha * vectors[_PAIRS + slot + 1, i]
    for i in range(size):
        step[i] *= scale * vectors[_METRIC, i]
    for pair in range(oldest, stored):
        slot, beta = 2 * (pair % memory), 0.0
        for i in range(size):
            beta += vectors[_PAIRS + slot + 1, i] * step[i]
        beta = numbers[_WEIGHTS + slot + 1] - numbers[_WEIGHTS + slot] * beta
        for i in range(size):
            step[i] += beta * vectors[_PAIRS + slot, i]
    slope = 0.0
    for i in range(size):
        slope += step[i] * vectors[_GRADIENT, i]
    return slope
