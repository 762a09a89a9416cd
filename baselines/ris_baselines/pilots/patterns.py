"""Fixed patterns for the pilot slots. Each block's values have shape (slots, ...)."""

from typing import Any

import numpy as np

from ris_baselines.pilots.averaging import adam
from ris_baselines.pilots.mixture import LEAST_NOISE, Mixture
from ris_gym import Phases, tree
from ris_gym.arrays import Complex, Real, abs_squared, complex_normal, softmax, wrap
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots.reflector import Reflector

_DESIGN_DRAWS, _DESIGN_STEPS = 192, 400


def random_patterns(reflector: Reflector, count: int, rng: np.random.Generator) -> Point:
    return {
        name: b.start(complex_normal(rng, count, b.size)) for name, b in reflector.blocks.items()
    }


def turning_block(reflector: Reflector) -> str | None:
    """The block whose phases turn the elements, if the surface has one."""
    name, block = next(iter(reflector.blocks.items()))
    return name if isinstance(block, Phases) else None


def groups(elements: int, slots: int) -> Any:
    """For each element, which of slots − 1 groups of neighbours it is in."""
    return np.arange(elements) * min(max(slots - 1, 1), elements) // elements


def grouped_patterns(reflector: Reflector, base: Point, slots: int) -> Point:
    """From `base`, group g turns by 2π·g·t/slots in slot t, with the direct link as group 0."""
    patterns, name = tree.copy(tree.repeat(base, slots)), turning_block(reflector)
    assert name is not None
    members = 1 + groups(reflector.blocks[name].size, slots)
    turns: Real = 2 * np.pi * np.outer(np.arange(slots), members) / slots
    if reflector.blocks[name].bits == 1:  # type: ignore[attr-defined]
        # Rounded to signs, the DFT's columns come in equal pairs. The Hartley transform's do not.
        turns = np.pi * (np.cos(turns) + np.sin(turns) < -1e-9)
    return patterns | {name: wrap(base[name] + turns)}


def least_error_patterns(
    reflector: Reflector, covariance: Complex, noise: float, start: Point
) -> Point:
    """Those that minimise the LMMSE estimate's squared error. `covariance` is (M, 1 + C, 1 + C)."""
    weights = np.ones(covariance.shape[-1])
    weights[0] = 1 / len(weights)  # The elements add coherently, and the direct link is one path.

    def gradients(point: Point, done: float) -> Point:
        probes = with_direct(reflector.coefficients(point))
        cross = probes @ covariance
        gains = np.linalg.solve(cross @ probes.conj().T + noise * np.eye(len(probes)), cross)
        weighted = gains * weights
        slope = weighted @ covariance - (weighted @ gains.conj().mT) @ cross
        return reflector.gradients(point, -2 * slope.sum(0)[:, 1:])

    return adam(reflector.blocks, start, gradients, 150, 0.2)


def locating_patterns(reflector: Reflector, mixture: Mixture, noise: float, start: Point) -> Point:
    """Those that minimise the relative error of the posterior mean of a device's component.

    This is stochastic gradient descent on devices drawn from the mixture. The gradient leaves out
    how the patterns change the estimator's variances: a Bayes estimator is stationary in them.
    """
    rng, noise = np.random.default_rng(4), max(noise, LEAST_NOISE)
    means, weights = mixture.means, softmax(mixture.log_weights.astype(float)).mean(0)
    slots = len(next(iter(start.values())))
    white = mixture.whitening(slots, noise).astype(np.complex64)
    sizes = abs_squared(means).mean(-1) + mixture.strong

    def normal(*shape: int) -> Complex:
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5

    def gradients(point: Point, done: float) -> Point:
        actual = reflector.snap(point) if done > 0.5 else point
        probes = white @ reflector.coefficients(actual).astype(np.complex64)
        energies, vectors = np.linalg.eigh(probes @ probes.conj().T)
        probes, truth = vectors.conj().T @ probes, rng.choice(len(means), _DESIGN_DRAWS, p=weights)
        rows = means[truth] + np.sqrt(mixture.strong[truth, None]) * normal(*means[truth].shape)
        received = rows @ probes.T + noise**0.5 * normal(len(rows), slots)
        precisions = 1 / (noise + mixture.strong[:, None] * energies.clip(0))
        expected = means @ probes.T
        weighted = precisions * expected
        common = np.log(weights, dtype=np.float32) + (
            np.log(precisions) - (weighted * expected.conj()).real
        ).sum(1)
        logs = 2 * _inner(received, weighted) - abs_squared(received) @ precisions.T + common
        posterior = softmax((logs - logs.max(1, keepdims=True)).clip(-30))
        estimates = _times(posterior, means)
        errors = (estimates - means[truth]) / sizes[truth, None]
        by_logs = posterior * (
            _inner(errors, means) - (errors * estimates.conj()).real.sum(1)[:, None]
        )
        by_received = _times(by_logs, weighted) - received * (by_logs @ precisions)
        by_expected = precisions * _times(by_logs.T, received) - weighted * by_logs.sum(0)[:, None]
        by_probes = by_received.T @ rows.conj() + by_expected.T @ means.conj()
        return reflector.gradients(actual, white @ vectors @ by_probes)

    return adam(reflector.blocks, start, gradients, _DESIGN_STEPS, 0.2)


def with_direct(coefficients: Complex) -> Complex:
    """[1, coefficients] along the last axis: the direct link's coefficient is one."""
    return np.concatenate([np.ones_like(coefficients[..., :1]), coefficients], axis=-1)


def _pairs(values: Complex) -> Real:
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def _inner(first: Complex, second: Complex) -> Real:
    """Re(first·secondᴴ), by a real product."""
    return _pairs(first) @ _pairs(second).T


def _times(real: Real, values: Complex) -> Complex:
    return (real @ _pairs(values)).view(np.complex64)
