"""Successive convex approximation, started from the semidefinite relaxation."""

import numpy as np

from ris_baselines import stalling
from ris_baselines.aircomp.sdr import sdr
from ris_baselines.numerics.alternation import Samples
from ris_baselines.numerics.least_norm import least_norm
from ris_baselines.numerics.lifting import Backend
from ris_baselines.numerics.scaling import normalized
from ris_baselines.solution import Result, Status
from ris_gym import Instance
from ris_gym.arrays import TINY, Complex, abs_squared, as_pairs, from_pairs
from ris_gym.checks import Count, Tolerance
from ris_gym.systems.aircomp import AirComp, AirCompDesign


def sdr_sca(
    system: AirComp,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    samples: Samples = 50,
    backend: Backend = "scs",
    max_iterations: Count = 500,
    tolerance: Tolerance = 1e-6,
) -> Result:
    """From `sdr`, minimise ‖m‖² again and again under the tangents of |mᴴh_k|² ≥ 1.

    The history's first cost is that of `sdr`.
    """
    relaxed = sdr(system, instance, rng, start, samples=samples, backend=backend)
    if relaxed.status is Status.FAILED:
        return relaxed
    channels = normalized(instance.links)[0].direct
    beamformer = _feasible(channels, relaxed.design.beamformer)
    energies, status = [abs_squared(beamformer).sum()], Status.ITERATION_LIMIT
    for _ in range(max_iterations):
        trial = _feasible(channels, _shortest_under_tangents(channels, beamformer))
        energy = abs_squared(trial).sum()
        if trial.any() and energy < energies[-1]:
            beamformer = trial
        energies.append(abs_squared(beamformer).sum())
        if energies[-2] - energies[-1] <= tolerance * energies[-2]:
            status = Status.CONVERGED
            break
    design = system.complete(instance, {"beamformer": beamformer / np.sqrt(energies[-1])})
    costs = system.cost(instance, design) * np.array(energies) / energies[-1]
    return stalling.checked(system, instance, Result(design, status, {"cost": costs}))


def _shortest_under_tangents(channels: Complex, beamformer: Complex) -> Complex:
    """With s_k = m₀ᴴh_k, the tangent is 2·Re(s_k*·mᴴh_k) ≥ 1 + |s_k|²."""
    scalars = channels @ beamformer.conj()
    rows = as_pairs(2 * scalars.conj()[:, None] * channels).reshape(len(channels), -1)
    norms = np.linalg.norm(rows, axis=1) + TINY
    _, shortest = least_norm(rows / norms[:, None], (1 + abs_squared(scalars)) / norms, np.inf)
    return from_pairs(shortest.reshape(-1, 2))


def _feasible(channels: Complex, beamformer: Complex) -> Complex:
    """The multiple at which the smallest |mᴴh_k| is one."""
    return beamformer / max(np.abs(channels @ beamformer.conj()).min(), 1e-100)
