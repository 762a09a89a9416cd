"""The compiled search over gridded phases for `RISAirComp`. It is not from the papers.

Each run anneals the phases one element at a time, and moves the beamformer after every sweep.
The objective is Σ w_k / g_k², with g_k = |mᴴh_k|² / ‖m‖². The weights w_k drift toward the
Lagrange multipliers of the smallest gain, so a turn is judged much as it would be once the
beamformer had followed it. Judged by the smallest gain itself, almost every turn would look bad.
"""

import numpy as np

from ris_baselines.grid import levels_of
from ris_baselines.numerics.scaling import normalized
from ris_gym import Instance, RISAirComp
from ris_gym.arrays import TINY, Complex, Real, abs_squared
from ris_gym.compiled import kernel
from ris_gym.systems.records import Point

_SWEEPS = 48
_HEAT = (0.4, 0.02)
"""The first and last temperature, relative to the mean effect of a turn."""

_OFFSET = 6.0
"""The most that a run adds to every gain at first, relative to a weak device's. It lets the
beamformer cross the devices' nulls. The first points of a batch, which are warm, get the least."""

_SETTLING_SWEEPS = 16
_BEAMFORMER_STEPS = 3


def search(
    system: RISAirComp, instance: Instance, points: Point, rng: np.random.Generator
) -> Point:
    """The best point that annealing passes through, from each of a batch of points."""
    block, links = system.phase_blocks["phases"], normalized(instance.links)[0]
    circle = np.exp(1j * np.arange(2 ** (block.bits or 0)) * block.spacing)
    levels = levels_of(block, points["phases"])
    beamformers = points["beamformer"] / np.linalg.norm(points["beamformer"], axis=1)[:, None]
    heat = np.concatenate([np.geomspace(*_HEAT, _SWEEPS), np.zeros(_SETTLING_SWEEPS)])
    arriving, leaving = links.device_ris.T.copy(), links.ris_ap.T.copy()
    fading = np.maximum(1 - np.arange(len(heat)) / (0.75 * _SWEEPS), 0) ** 2
    softness = _OFFSET * np.linspace(0, 1, len(levels)) ** 2
    for own, beamformer, soft in zip(levels, beamformers, softness, strict=True):
        channels = np.ascontiguousarray(links.combined(own * block.spacing))
        offsets = soft * abs_squared(channels).mean(1).min() * fading
        noise = heat[:, None] * rng.laplace(size=(len(heat), len(own)))
        _anneal(channels, arriving, leaving, circle, own, beamformer, offsets, noise)
    return {"phases": levels * block.spacing, "beamformer": beamformers}


@kernel
def _anneal(
    channels: Complex,
    arriving: Complex,
    leaving: Complex,
    circle: Complex,
    best_levels: Real,
    best_beamformer: Complex,
    offsets: Real,
    noise: Real,
) -> None:
    """One run, which overwrites `best_levels` and `best_beamformer`.

    Args:
        channels: The combined channels at the start, shape (K, M). Overwritten.
        arriving: Device to surface, shape (N, K).
        leaving: Surface to access point, shape (N, M).
        circle: The reflection coefficient of each level.
        best_levels: Each element's level, shape (N,).
        best_beamformer: Of unit norm, shape (M,).
        offsets: The smoothing offset that each sweep adds to every gain.
        noise: Shape (sweeps, N). Its sign is the way to turn, and its size the rise that is
            accepted, relative to the mean effect of a turn. At 0 the element is left alone.
    """
    devices, antennas = channels.shape
    levels, beamformer = best_levels.copy(), best_beamformer.copy()
    scalars, trial = np.empty(devices, np.complex128), np.empty(devices, np.complex128)
    weights = np.full(devices, 1 / devices)
    _receive(channels, beamformer, scalars)
    weakest = record = _weakest(scalars)
    typical, step = 0.0, 0.05
    for sweep, offset in enumerate(offsets):
        unit = weakest + offset
        value, effects = _objective(scalars, weights, unit, offset), 0.0
        for n in range(len(levels)):
            if noise[sweep, n] == 0:
                continue
            level = (levels[n] + (1 if noise[sweep, n] > 0 else len(circle) - 1)) % len(circle)
            change, received = circle[level] - circle[levels[n]], 0j
            for i in range(antennas):
                received += beamformer[i].conjugate() * leaving[n, i]
            for k in range(devices):
                trial[k] = scalars[k] + arriving[n, k] * (received * change)
            tried = _objective(trial, weights, unit, offset)
            rise = 1 - 2 * value / (tried + value)
            effects += abs(rise)
            if rise < typical * abs(noise[sweep, n]):
                value, levels[n], scalars, trial = tried, level, trial, scalars
                for k in range(devices):
                    for i in range(antennas):
                        channels[k, i] += (arriving[n, k] * change) * leaving[n, i]
        typical = effects / len(levels)
        step = _steer(channels, beamformer, scalars, weights, unit, offset, step)
        weakest = _weakest(scalars)
        if weakest > record:
            record = weakest
            _assign(best_levels, levels)
            _assign(best_beamformer, beamformer)
        _reweigh(weights, scalars, weakest, offset)


@kernel
def _steer(
    channels: Complex,
    beamformer: Complex,
    scalars: Complex,
    weights: Real,
    unit: float,
    offset: float,
    step: float,
) -> float:
    """Gradient steps on the beamformer and its scalars, in place. Returns the next step length."""
    moved, trial = np.empty_like(beamformer), np.empty_like(scalars)
    value = _objective(scalars, weights, unit, offset)
    for _ in range(_BEAMFORMER_STEPS):
        for i in range(len(moved)):
            moved[i] = (1 - step) * beamformer[i]
        for k in range(len(scalars)):
            gain = _gain(scalars[k]) + offset
            factor = scalars[k].conjugate() * (
                step * weights[k] * (unit / gain) ** 2 / value / gain
            )
            for i in range(len(moved)):
                moved[i] += factor * channels[k, i]
        energy = 0.0
        for i in range(len(moved)):
            energy += _gain(moved[i])
        for i in range(len(moved)):
            moved[i] *= energy**-0.5
        _receive(channels, moved, trial)
        tried = _objective(trial, weights, unit, offset)
        if tried < value:
            value, step = tried, min(1.3 * step, 1.0)
            _assign(beamformer, moved)
            _assign(scalars, trial)
        else:
            step = max(0.5 * step, 1e-9)
    return step


@kernel
def _reweigh(weights: Real, scalars: Complex, weakest: float, offset: float) -> None:
    """Shift weight to the weak devices. None loses all of it, since it may turn weak later."""
    total = 0.0
    for k in range(len(weights)):
        weights[k] *= (weakest + offset) / (_gain(scalars[k]) + offset)
        total += weights[k]
    for k in range(len(weights)):
        weights[k] = weights[k] / total + 1e-3 / len(weights)


@kernel
def _objective(scalars: Complex, weights: Real, unit: float, offset: float) -> float:
    total = 0.0
    for k in range(len(scalars)):
        total += weights[k] * (unit / (_gain(scalars[k]) + offset)) ** 2
    return total


@kernel
def _receive(channels: Complex, beamformer: Complex, scalars: Complex) -> None:
    for k in range(len(scalars)):
        total = 0j
        for i in range(len(beamformer)):
            total += beamformer[i].conjugate() * channels[k, i]
        scalars[k] = total


@kernel
def _weakest(scalars: Complex) -> float:
    weakest = np.inf
    for scalar in scalars:
        weakest = min(weakest, _gain(scalar))
    return weakest


@kernel
def _gain(scalar: complex) -> float:
    return scalar.real**2 + scalar.imag**2 + TINY


@kernel
def _assign(target: Real, source: Real) -> None:
    """Slice assignment, which takes Numba seconds to compile."""
    for i in range(len(target)):
        target[i] = source[i]
