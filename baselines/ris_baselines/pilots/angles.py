"""The uplink's belief: a posterior over a grid of angles.

One path leads from each user to the surface, and one onward. Along that one's direction a(ψ), a
user's pilot is δ + c·s(ω)ᵀθ plus noise. The direct link's part δ and the gain c are integrated
out, under mixtures of Gaussians that are fitted to draws. Below, the noise has variance one.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ris_baselines.pilots import fitting, patterns
from ris_baselines.pilots.averaging import Scenarios, adam
from ris_baselines.pilots.mixture import LEAST_NOISE, systematic_draws
from ris_baselines.pilots.prior import Prior
from ris_gym import tree
from ris_gym.arrays import Complex, Real, abs_squared, complex_normal, softmax
from ris_gym.channels.propagation import line_response
from ris_gym.systems.mmwave_uplink.paths import SURFACE_ROWS
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received, Sounding

_GAIN_SCALES = 10.0 ** np.array([-1.5, -0.5, 0.4, 1.3, 2.3])
"""The variances of c, over the median of |c|²."""

_LEAK_SCALES = np.array([0.03, 1.0, 60.0])
"""The variances of δ, over the direct link's power in another direction."""

_CANDIDATES, _CLASSES = 3, 5
_OFF_GRID = 0.3
"""Error from lying between cells counts as noise of this times the signal, over density²."""


class _Scales(NamedTuple):
    """The fitted mixtures.

    Attributes:
        gains: The variances of c, in the units of `Received`.
        gain_logs: Their log weights, by the onward path's strength, which users share, and by user.
        leak_logs: The log weights of `_LEAK_SCALES`.
    """

    gains: Real
    gain_logs: Real
    leak_logs: Real


class AngleBelief:
    """The prior, as `MixtureBelief` is one. Being `sparse`, its posterior has a `likeliest`."""

    any_surface = sparse = True
    tuned: ClassVar[dict[str, Any]] = {
        "fixed_share": 0.25,
        "probing": "variance",
        "probe_draws": 64,
        "draws": 192,
    }

    def __init__(self, prior: Prior) -> None:
        self._prior, links = prior, prior.sounding.system.template.links
        self._scales = prior.fitted(_fit_scales)
        self._noise = max(prior.sounding.noise, LEAST_NOISE)
        self._arrivals = _responses(links.num_antennas, 4) / links.num_antennas**0.5
        self._grids = {density: _surface_grid(links.num_elements, density) for density in (4, 8)}
        self.entries = 45 * links.num_devices * len(self._grids[8])

    def opening(self, slots: int) -> Point:
        return self._prior.fitted(_spread_patterns, slots)

    def posterior(self, received: Received) -> "AnglePosterior":
        density = 8 if received.slots == self._prior.sounding.slots else 4
        return AnglePosterior(
            self._scales._replace(gains=self._scales.gains / self._noise),
            self._arrivals,
            self._grids[density],
            self._prior.reflector.coefficients(received.patterns),
            received.pilots.transpose(0, 2, 1, 3) / self._noise**0.5,
            _OFF_GRID / density**2,
            self._noise**0.5,
        )


class AnglePosterior:
    """Its arrays have the axes: episode, user, candidate for ψ, scale of δ, scale of c, cell."""

    def __init__(
        self,
        scales: _Scales,
        arrivals: Complex,
        grid: Complex,
        coefficients: Complex,
        pilots: Complex,
        off_grid: float,
        unit: float,
    ) -> None:
        (slots, antennas), self._grid, self._unit = pilots.shape[2:], grid, unit
        self._arrivals = _likely_arrivals(pilots, arrivals)
        received = (pilots @ self._arrivals.conj().mT[:, None]).mT
        self._mean = received.mean(-1, keepdims=True)
        total = abs_squared(received).sum(-1, keepdims=True)
        steady = slots * abs_squared(self._mean)
        aside = pilots.mean(2)[:, :, None] - self._mean * self._arrivals[:, None]
        power = abs_squared(aside).sum(-1, keepdims=True)
        rest = np.maximum(power - (antennas - 1) / slots, 0.3 + 3 / slots)
        self._aside = aside * np.sqrt(rest / (power + 1e-9))
        leak = slots * _LEAK_SCALES * rest / antennas

        def without_surface(floor: Any) -> Real:
            misfit = (total - leak / (floor + leak) * steady) / floor
            return scales.leak_logs - misfit - slots * np.log(floor) - np.log1p(leak / floor)

        floor = 1 + off_grid * (total - steady) / max(slots - 1, 1)
        self._share, self._slots = leak / (floor + leak), slots
        signatures = coefficients @ grid.T
        self._centres = signatures.mean(1)
        centres, taken = self._centres[:, None, None, None], slots * self._share[..., None]
        matches = (received @ signatures.conj()[:, None])[..., None, :]
        matches = matches - taken * self._mean[..., None] * centres.conj()
        self._matches = matches / floor[..., None]
        energies = abs_squared(signatures).sum(1)[:, None, None, None]
        energies = energies - taken * abs_squared(centres)
        energies = (energies.clip(0) / floor[..., None]).astype(np.float32)[..., None, :]
        self._variances = 1 / (energies + (1 / scales.gains[:, None]).astype(np.float32))
        logs = abs_squared(self._matches).astype(np.float32)[..., None, :] * self._variances
        logs += np.log(self._variances)
        top = logs.max(-1, keepdims=True)
        cells = np.exp((logs - top).clip(-40))
        sums = cells.sum(-1, dtype=float)
        absent = np.logaddexp.reduce(without_surface(1.0), axis=-1, keepdims=True)
        evidence = (
            np.log(sums / scales.gains) + top[..., 0] + (without_surface(floor) - absent)[..., None]
        )
        weights = (_joint_probabilities(evidence, scales) + 1e-12) / sums
        self._probabilities = cells * weights.astype(np.float32)[..., None]

    def draws(self, count: int, rng: np.random.Generator) -> Scenarios:
        flat = self._probabilities.reshape(*self._probabilities.shape[:2], -1)
        chosen = systematic_draws(flat, count, rng)
        return self._scenarios(chosen, complex_normal(rng, 2, *chosen.shape[1:]))

    def summary(self) -> Scenarios:
        """A few draws. Between far cells, a mean would stand for none of them."""
        return self.draws(16, np.random.default_rng(0))

    def likeliest(self) -> Scenarios:
        """The likeliest cell alone, at its mean gain, as sparse recovery would find it."""
        by_cell = self._probabilities.reshape(*self._probabilities.shape[:2], -1, len(self._grid))
        cells = by_cell.sum(2).argmax(-1)
        cases = np.take_along_axis(by_cell, cells[..., None, None], -1)[..., 0].argmax(-1)
        return self._scenarios((cases * len(self._grid) + cells)[:, None], np.zeros(2))

    def _scenarios(self, chosen: Any, noise: Complex) -> Scenarios:
        arrival, leak, gain, cell = np.unravel_index(chosen, self._probabilities.shape[2:])
        episode, user = np.arange(len(chosen))[:, None, None], np.arange(chosen.shape[2])
        at = episode, user, arrival
        variances, shares = self._variances[*at, leak, gain, cell], self._share[*at, leak]
        gains = self._matches[*at, leak, cell] * variances + np.sqrt(variances) * noise[0]
        leaks = shares * (self._mean[*at, 0] - gains * self._centres[episode, cell])
        leaks = leaks + np.sqrt(shares / self._slots) * noise[1]
        directions = self._arrivals[episode, arrival]
        direct = self._unit * (self._aside[at] + leaks[..., None] * directions)
        rows = self._unit * gains[..., None] * self._grid[cell]
        rows = rows.reshape(len(chosen), -1, self._grid.shape[1])
        direct, directions, rows = (
            a.astype(np.complex64) for a in (direct[:, None], directions[:, None], rows)
        )

        def scenarios(coefficients: Complex) -> tuple[Complex, Callable[[Complex], Complex]]:
            leading = coefficients.shape[:2]

            def pullback(by_channels: Complex) -> Complex:
                return (np.vecdot(by_channels, directions).reshape(*leading, -1) @ rows).conj()

            through = (coefficients @ rows.mT).reshape(*leading, *chosen.shape[1:], 1)
            return direct + through * directions, pullback

        return scenarios


def _likely_arrivals(pilots: Complex, arrivals: Complex) -> Complex:
    """The directions (B, 3, M) in which the pilots vary most from slot to slot."""
    beams = pilots @ arrivals.conj().T
    steady = pilots.shape[2] * abs_squared(beams.mean(2))
    scores = (abs_squared(beams).sum(2) - steady + np.log1p(steady)).sum(1)
    peaks = (scores >= np.roll(scores, 1, -1)) & (scores >= np.roll(scores, -1, -1))
    return arrivals[np.argsort(-scores * peaks, axis=-1, kind="stable")[:, :_CANDIDATES]]


def _joint_probabilities(evidence: Real, scales: _Scales) -> Real:
    """Of each user's ψ and scales, given that all users share ψ and the onward path's strength."""
    joint = evidence[:, None] + scales.gain_logs[:, :, None, None]
    each = np.logaddexp.reduce(joint, axis=(-2, -1), keepdims=True)
    shared = each.sum(2, keepdims=True)
    shared = softmax(shared.reshape(len(shared), -1)).reshape(shared.shape)
    return (np.exp(joint - each) * shared).sum(1)


@functools.cache
def _responses(size: int, density: int) -> Complex:
    """Those of a line array, `density` to a beam's width, with phases referred to its centre."""
    cosines = (2 * np.arange(size * density) + 1) / (size * density) - 1
    return line_response(cosines, size) * np.exp(-0.5j * np.pi * (size - 1) * cosines)[:, None]


def _surface_grid(elements: int, density: int) -> Complex:
    rows = max(count for count in range(1, SURFACE_ROWS + 1) if elements % count == 0)
    return np.kron(_responses(rows, density), _responses(elements // rows, density))


def _fit_scales(sounding: Sounding) -> _Scales:
    def statistics(links: Any) -> tuple[Real, Real, Real]:
        onward = abs_squared(links.ris_ap[..., 0]).sum(-1) + 1e-300
        along = abs_squared(links.direct @ links.ris_ap[..., :1].conj())[..., 0] / onward[:, None]
        aside = (abs_squared(links.direct).sum(-1) - along).clip(1e-4 * sounding.gain)
        gains = abs_squared(links.device_ris[..., 0]) * onward[:, None] / sounding.gain
        return onward, gains, links.num_antennas * along / aside

    batches = fitting.batches(sounding, 8000, seed=9)
    onward, gains, leaks = tree.concatenate(statistics(batch.links) for batch in batches)
    variances = (np.median(gains) + 1e-12) * _GAIN_SCALES
    classes = np.array_split(np.argsort(onward), min(_CLASSES, len(onward)))
    logs = [[_log_weights(own, variances) for own in gains[rows].T] for rows in classes]
    return _Scales(variances, np.array(logs), _log_weights(leaks.ravel(), _LEAK_SCALES))


def _log_weights(powers: Real, variances: Real) -> Real:
    """Of the mixture of CN(0, variance) that fits draws of |·|², by expectation maximisation."""
    likelihoods, logs = -powers[:, None] / variances - np.log(variances), 0 * variances
    for _ in range(40):
        logs = np.log(softmax(likelihoods + logs).mean(0) + 1e-4)
    return logs


def _spread_patterns(sounding: Sounding, slots: int) -> Point:
    """They minimise a union bound on mistaking one cell for another, by the beam gain it loses."""
    reflector, rng = sounding.reflector, np.random.default_rng(10)
    grid = _surface_grid(sounding.system.template.links.num_elements, 2)
    grid = grid[rng.permutation(len(grid))[:256]] / grid.shape[1] ** 0.5
    lost = 1 - abs_squared(grid @ grid.conj().T)

    def gradients(point: Point, done: float) -> Point:
        signatures = grid @ reflector.coefficients(point).T
        energies = abs_squared(signatures).sum(-1) + 1e-12
        overlaps = signatures @ signatures.conj().T / energies
        explained = abs_squared(overlaps)
        risks = lost * np.exp(-8 / slots * (energies[:, None] - explained * energies))
        mixed = risks * overlaps
        own = risks.sum(1) + (risks * explained).sum(0)
        slopes = (mixed + mixed.conj().T) @ signatures - own[:, None] * signatures
        return reflector.gradients(point, slopes.T @ grid.conj() / (risks.sum() + 1e-300))

    return adam(
        reflector.blocks, patterns.random_patterns(reflector, slots, rng), gradients, 300, 0.2
    )
