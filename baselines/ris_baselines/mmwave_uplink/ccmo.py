"""Complex circle manifold optimisation: Algorithm 3 of Cao et al."""

import math
from typing import Annotated

import numpy as np

from ris_baselines.mmwave_uplink.alternation import (
    Loop,
    Reweightings,
    Rounds,
    Subproblem,
    alternate,
)
from ris_baselines.mmwave_uplink.forms import add_gradient, scalars_at
from ris_baselines.solution import Result
from ris_gym.arrays import Complex, Real
from ris_gym.checks import Range, Tolerance
from ris_gym.compiled import kernel
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkDesign, UplinkInstance

_ARMIJO = 1e-4
_HALVINGS = 30
_SETTLED = 1e-9
_MOST_STEPS = 5000
_REACH = 2.0
"""The first step that is tried, times the largest entry of the gradient."""


def ccmo(
    system: MmWaveUplink,
    instance: UplinkInstance,
    rng: np.random.Generator,
    start: UplinkDesign | None,
    *,
    steps: Annotated[int, Range(1, _MOST_STEPS)] | None = 1,
    fixed_step: Annotated[float, Range(1e-6, 1)] | None = None,
    inner_tolerance: Tolerance = _SETTLED,
    loop: Loop = "exact",
    max_iterations: Rounds = 300,
    tolerance: Tolerance = 1e-5,
    reweightings: Reweightings = 5,
) -> Result:
    """Raise the sum of the latency residuals by Riemannian gradient steps.

    The paper takes steps until that sum settles, as `steps=None` does. But the sum stands in for
    the power only near the present phases, so by default each round takes a single step, and a
    shorter one after a round in which the power rose. The sum has settled when a step changes it by
    a smaller fraction than `inner_tolerance`. `fixed_step` is the paper's constant ζ, as a share
    of its limit 1/λmax(U). Without it, a line search sets each step.
    """
    reach, last_total = _REACH, math.inf

    def update(problem: Subproblem, phases: Real) -> Real:
        nonlocal reach, last_total
        if steps is not None:
            reach = reach / 2 if problem.total > last_total else min(1.1 * reach, _REACH)
        last_total = problem.total
        weights = problem.weights[:, None] * problem.residual_weights
        paths, theta = problem.paths.reshape(weights.size, -1), np.exp(1j * phases)
        fixed = fixed_step * _longest_step(paths, weights.ravel()) if fixed_step else 0.0
        count, settled = steps or _MOST_STEPS, float(inner_tolerance)
        return np.angle(ascend(paths, weights.ravel(), theta, count, reach, fixed, settled))

    return alternate(
        system, instance, rng, start, update, max_iterations, tolerance, reweightings, loop
    )


def _longest_step(paths: Complex, weights: Real) -> float:
    rows = paths[:, :-1]
    values = np.linalg.eigvalsh((rows.conj().T * weights) @ rows)
    # Where interference outweighs every signal, U has no positive eigenvalue.
    largest = values[-1] if values[-1] > -1e-9 * values[0] else -values[0]
    return float(1 / max(largest, 1e-100))


@kernel
def ascend(
    paths: Complex,
    weights: Real,
    theta: Complex,
    steps: int,
    reach: float,
    fixed: float,
    settled: float,
) -> Complex:
    """Raise Σ weights·|b + gᴴθ|², which is θᴴUθ + 2Re(θᴴv) plus a constant, on the unit circles.

    A `fixed` step is taken whatever it gains. If that is zero, Armijo's rule sets the step.
    """
    scalars, gradient = np.empty(len(paths), np.complex128), np.empty_like(theta)
    theta, trial = theta.copy(), np.empty_like(theta)
    value = _residual(paths, weights, theta, scalars)
    for _ in range(steps):
        for row in range(len(paths)):
            scalars[row] *= 2 * weights[row]
        gradient.fill(0)
        add_gradient(paths, scalars, gradient)
        largest, slope = 1e-300, 0.0
        for n in range(len(theta)):
            largest = max(largest, gradient[n].real ** 2 + gradient[n].imag ** 2)
            gradient[n] -= (gradient[n].conjugate() * theta[n]).real * theta[n]
            slope += gradient[n].real ** 2 + gradient[n].imag ** 2
        step, gain = fixed or reach / math.sqrt(largest), 0.0
        for _ in range(_HALVINGS):
            for n in range(len(theta)):
                moved = theta[n] + step * gradient[n]
                trial[n] = moved * (1 / math.sqrt(moved.real**2 + moved.imag**2))
            gain = _residual(paths, weights, trial, scalars) - value
            if fixed or gain >= _ARMIJO * step * slope:
                break
            step /= 2
        if fixed or gain > 0:
            theta, trial, value = trial, theta, value + gain
        if not (abs(gain) if fixed else gain) > settled * abs(value):
            break
    return theta


@kernel
def _residual(paths: Complex, weights: Real, theta: Complex, scalars: Complex) -> float:
    scalars_at(paths, theta, scalars)
    total = 0.0
    for row in range(len(paths)):
        total += weights[row] * (scalars[row].real ** 2 + scalars[row].imag ** 2)
    return total
