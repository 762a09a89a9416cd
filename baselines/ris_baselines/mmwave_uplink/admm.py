"""ADMM on the transformed sum of inverse SINRs: Algorithm 2 of Cao et al.

The sum Σ A_k/B_k is the least of Σ β_k·A_k² + 1/(4β_k·B_k²) over β. A_k is user k's target times
its interference and noise, and B_k = |s_kk|².
"""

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
from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.checks import Range, Tolerance
from ris_gym.compiled import kernel
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkDesign, UplinkInstance

_TRANSFORMS = 3
_SPLITTINGS = 20
_MOST_TRANSFORMS, _MOST_SPLITTINGS = 50, 500
_MOST_STEPS = 200
_SETTLED = 1e-6
"""An inner minimisation ends when a step moves the entries of θ by less, in root mean square."""


def admm(
    system: MmWaveUplink,
    instance: UplinkInstance,
    rng: np.random.Generator,
    start: UplinkDesign | None,
    *,
    penalty: Annotated[float, Range(1e-6, 1e6)] = 20.0,
    printed_sign: bool = False,
    common_turn: bool = True,
    inner_tolerance: Tolerance | None = None,
    loop: Loop = "exact",
    max_iterations: Rounds = 50,
    tolerance: Tolerance = 1e-4,
    reweightings: Reweightings = 5,
) -> Result:
    """Split θ into a copy for the A_k and a copy q for the B_k, and pull the two together.

    ρ is `penalty` / N. Eq. 41 projects to exp(−j·arg θ°), which is not the nearest point on the
    circle; `printed_sign` repeats that. For `common_turn`, see `Subproblem.turned`.

    Each round takes 3 transforms of 20 steps. With `inner_tolerance`, the steps go on until
    ‖θ − q‖/√N changes by less, and the transforms until the sum changes by a smaller fraction, as
    in lines 10 and 12.
    """
    rho, sign = penalty / system.num_elements, -1 if printed_sign else 1
    counted, settled = inner_tolerance is None, inner_tolerance or 0.0

    def update(problem: Subproblem, phases: Real) -> Real:
        theta, users = np.exp(1j * phases), np.arange(len(problem.powers))
        stakes = problem.weights / (problem.weights @ problem.powers)
        couplings = stakes[:, None] * np.maximum(-problem.residual_weights, 0)
        floors = stakes * problem.targets * problem.noises
        numerators = problem.paths.reshape(couplings.size, -1), couplings, floors
        denominators = problem.paths[users, users], np.ones((len(users), 1)), 0 * floors
        total = math.inf
        for _ in range(_TRANSFORMS if counted else _MOST_TRANSFORMS):
            gains = abs_squared(problem.paths @ np.append(theta, 1))
            above, under = (couplings * gains).sum(1) + floors, gains.diagonal() + 1e-50
            before, total = total, (above / under).sum()
            if abs(before - total) < settled * total:
                break
            beta, q, r, apart = 1 / (2 * above * under), theta, np.zeros_like(theta), math.inf
            for _ in range(_SPLITTINGS if counted else _MOST_SPLITTINGS):
                relaxed = proximal(*numerators, beta, 2, rho, q - r, theta, 1.0)
                theta = np.exp(sign * 1j * np.angle(relaxed))
                q = proximal(*denominators, 1 / (4 * beta), -2, rho, theta + r, q, np.inf)
                r = r + theta - q
                if not counted:
                    last, apart = apart, math.sqrt(abs_squared(theta - q).mean())
                    if abs(last - apart) < settled:
                        break
        return problem.turned(np.angle(theta)) if common_turn else np.angle(theta)

    return alternate(
        system, instance, rng, start, update, max_iterations, tolerance, reweightings, loop
    )


@kernel
def proximal(
    paths: Complex,
    couplings: Real,
    floors: Real,
    factors: Real,
    power: int,
    rho: float,
    centre: Complex,
    start: Complex,
    radius: float,
) -> Complex:
    """Minimise Σ_k factors_k·(Σ_j couplings_kj·|s_kj|² + floors_k)^power + (ρ/2)‖θ − centre‖².

    Each |θ_n| is at most `radius`. This is both eq. 35 and eq. 36. The paper calls CVX for one and
    BFGS for the other, and projected gradient steps of Barzilai–Borwein length solve both.
    """
    terms = paths, couplings, floors, factors, power
    theta, trial = start.copy(), np.empty_like(start)
    gradient, trial_gradient = np.empty_like(start), np.empty_like(start)
    scalars = np.empty(len(paths), np.complex128)
    value, step = _objective(*terms, rho, centre, theta, scalars, gradient), 1 / rho
    for _ in range(_MOST_STEPS):
        moved = 0.0
        for n in range(len(theta)):
            entry = theta[n] - step * gradient[n]
            trial[n] = entry * min(1.0, radius / math.sqrt(entry.real**2 + entry.imag**2))
            moved += (trial[n] - theta[n]).real ** 2 + (trial[n] - theta[n]).imag ** 2
        if moved < len(theta) * _SETTLED**2:
            break
        trial_value = _objective(*terms, rho, centre, trial, scalars, trial_gradient)
        if not trial_value < value - 1e-4 * moved / step:
            step /= 4
            continue
        curvature = 0.0
        for n in range(len(theta)):
            curvature += (
                (trial[n] - theta[n]).conjugate() * (trial_gradient[n] - gradient[n])
            ).real
        step = moved / curvature if curvature > 0 else 2 * step
        theta, trial, value = trial, theta, trial_value
        gradient, trial_gradient = trial_gradient, gradient
    return theta


@kernel
def _objective(
    paths: Complex,
    couplings: Real,
    floors: Real,
    factors: Real,
    power: int,
    rho: float,
    centre: Complex,
    theta: Complex,
    scalars: Complex,
    gradient: Complex,
) -> float:
    """The objective of `proximal`. Fills in its gradient."""
    value, width = 0.0, couplings.shape[1]
    for n in range(len(theta)):
        away = theta[n] - centre[n]
        value += rho / 2 * (away.real**2 + away.imag**2)
        gradient[n] = rho * away
    scalars_at(paths, theta, scalars)
    for k in range(len(floors)):
        level = floors[k] + 1e-50
        for j in range(width):
            scalar = scalars[k * width + j]
            level += couplings[k, j] * (scalar.real**2 + scalar.imag**2)
        term = factors[k] * level**power
        value += term
        for j in range(width):
            scalars[k * width + j] *= 2 * power * term / level * couplings[k, j]
    add_gradient(paths, scalars, gradient)
    return value
