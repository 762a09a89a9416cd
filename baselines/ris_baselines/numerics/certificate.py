"""Proven bounds on the gains g_k = |mᴴh_k|² / ‖m‖² that any beamformer and phases can reach.

Let ĝ_n be column n of `ris_ap` at unit norm, and let column k of A stack `direct[k]` on the
entries ‖ris_ap[:, n]‖ · device_ris[k, n]. Then mᴴh_k = zᴴA_k for a vector z that stacks m on
numbers of modulus |ĝ_nᴴm|. So if λ ≥ 0 and t satisfy

    A·diag(λ)·Aᴴ  ⪯  blockdiag(I − Σ t_n ĝ_n ĝ_nᴴ, diag t),

every design has Σ λ_k g_k ≤ 1. The condition is linear in (λ, t), and a barrier method finds the
best λ. Its answer is checked apart from the search, so a poor search can only loosen a bound.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ris_baselines.numerics.scaling import exactly_normalized
from ris_baselines.solution import SlowSolverWarning
from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.channels.links import Links

MAX_SIZE = 1500
"""Past this K + M + N the search would take minutes, and each device is bounded on its own."""

_SLOW_WORK = 6e7
_GAPS = (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5)
_NEWTON_STEPS = 40
_SLACK = 1e-6
"""The relative allowance for rounding, whose true effect stays below 1e-7."""


def gain_bound(links: Links) -> float:
    """A number that min_k g_k exceeds for no design."""
    links, scale = exactly_normalized(links)
    bound = lone_gains(links).min()
    if bound > 0 and is_searched(links):
        bound = min(bound, 1 / gain_multipliers(links, np.ones(links.num_devices), 1.0).sum())
    return float(bound * scale**2)


def warn_if_slow(links: Links, searches: int = 1) -> None:
    """Call it before a bound that takes so many searches on such links."""
    work = (links.num_antennas + links.num_elements) * (links.num_devices + links.num_elements) ** 2
    if is_searched(links) and searches * work > _SLOW_WORK:
        warnings.warn(
            f"The lower bound for {links.num_elements} elements may take from several seconds to "
            "minutes for each instance: its time grows with the cube of the sizes.",
            SlowSolverWarning,
            stacklevel=4,
        )


def is_searched(links: Links) -> bool:
    """Whether the links are small enough for `gain_multipliers`."""
    return links.num_devices + links.num_antennas + links.num_elements <= MAX_SIZE


def lone_gains(links: Links) -> Real:
    """A bound on each device's gain if it had the design to itself."""
    reach = np.linalg.norm(links.direct, axis=1)
    if links.has_ris:
        by_element = np.abs(links.device_ris) @ np.linalg.norm(links.ris_ap, axis=0)
        by_matrix = np.linalg.norm(links.device_ris, axis=1) * np.linalg.norm(links.ris_ap, 2)
        reach += np.minimum(by_element, by_matrix)
    return reach**2 * (1 + 1e-10)


def gain_multipliers(links: Links, weights: Real, power: float) -> Real:
    """A λ with Σ λ_k g_k ≤ 1 for every design, and nearly the largest Σ weights[k] · λ_k^power."""
    stacked, directions = links.direct.T, np.empty((links.num_antennas, 0), dtype=complex)
    if links.has_ris:
        norms = np.linalg.norm(links.ris_ap, axis=0)
        live = norms > 0
        stacked = np.vstack([stacked, (links.device_ris * norms).T[live]])
        directions = links.ris_ap[:, live] / norms[live]
    energies = abs_squared(stacked).sum(0)
    weights = weights / energies**power
    program = _Program(stacked / np.sqrt(energies), directions, weights / weights.max(), power)
    return program.verified(program.search()) / energies


class _Factor(NamedTuple):
    """log det(D − C·Cᴴ); Cholesky factors of D's corner and of I − CᴴD⁻¹C; and D⁻¹C."""

    log_det: float
    corner_root: Complex
    root: Complex
    solved: Complex


class _Program:
    """The matrix inequality in the variables (λ, t), for columns of A at unit norm."""

    def __init__(self, columns: Complex, directions: Complex, weights: Real, power: float) -> None:
        self._columns, self._directions = columns, directions
        self._weights, self._power = weights, power
        self._devices = columns.shape[1]
        self._antennas, self._elements = directions.shape

    def search(self) -> Real:
        """Follow the central path, and return a strictly feasible point near its end."""
        share = 0.5 / max(1.0, abs_squared(self._directions).sum())
        point = np.repeat([0.5 * share / self._devices, share], [self._devices, self._elements])
        factor = self._factor(point)
        for gap in _GAPS:
            emphasis = (self._devices + self._antennas + self._elements) / gap
            for _ in range(_NEWTON_STEPS):
                better = self._newton_step(point, factor, emphasis)
                if better is None:
                    break
                point, factor = better
        return point

    def verified(self, point: Real) -> Real:
        """The point's λ, scaled so that the inequality holds with room for rounding."""
        multipliers, shares = point[: self._devices], point[self._devices :]
        used, basis = np.linalg.eigh((self._directions * shares) @ self._directions.conj().T)
        rest = np.maximum(1 - used, 0) + _SLACK
        whitened = self._columns * np.sqrt(multipliers)
        whitened[: self._antennas] = basis.conj().T @ whitened[: self._antennas]
        whitened /= np.sqrt(np.concatenate([rest, shares]))[:, None]
        excess = np.linalg.norm(whitened, 2) ** 2 * (rest + used).max()
        return multipliers / (excess * (1 + _SLACK))

    def _newton_step(self, point: Real, factor: Any, emphasis: float) -> tuple[Real, Any] | None:
        """A point with a higher barrier value and its `_factor`, or `None` at the centre."""
        value = self._barrier(point, factor, emphasis)
        gradient, curvature = self._derivatives(point, emphasis, factor)
        root, failed = lapack.dpotrf(curvature.T, lower=True, overwrite_a=True)
        if failed:
            return None
        step = lapack.dpotrs(root, gradient, lower=True)[0]
        promise = gradient @ step
        if not promise > 0.05:
            return None
        for length in 0.5 ** np.arange(30):
            trial = point + length * step
            found = self._factor(trial)
            if self._barrier(trial, found, emphasis) > value + 0.1 * length * promise:
                return trial, found
        return None

    def _factor(self, point: Real) -> _Factor | None:
        """That of the slack matrix D − C·Cᴴ, or `None` outside the feasible set.

        D is diagonal but for its first M rows, and C has at most K columns. So by Woodbury's
        identity only matrices of those two sizes are factored.
        """
        if point.min() <= 0:
            return None
        multipliers, shares = point[: self._devices], point[self._devices :]
        columns, top = self._columns * np.sqrt(multipliers), self._antennas
        if self._devices > len(columns):
            columns = np.asarray(np.linalg.qr(columns.conj().T, mode="r")).conj().T
        corner = np.eye(top) - (self._directions * shares) @ self._directions.conj().T
        corner_root, failed = lapack.zpotrf(corner, lower=True)
        if failed:
            return None
        solved = lapack.zpotrs(corner_root, columns[:top], lower=True)[0]
        solved = np.concatenate([solved, columns[top:] / shares[:, None]])
        root, failed = lapack.zpotrf(np.eye(len(solved.T)) - columns.conj().T @ solved, lower=True)
        if failed:
            return None
        pivots = np.concatenate([corner_root.diagonal().real, root.diagonal().real])
        log_det = 2 * np.log(pivots).sum() + np.log(shares).sum()
        return _Factor(log_det, corner_root, root, solved)

    def _barrier(self, point: Real, factor: _Factor | None, emphasis: float) -> float:
        if factor is None:
            return -np.inf
        multipliers = point[: self._devices]
        objective = np.log(self._weights @ multipliers**self._power)
        walls = factor.log_det + np.log(multipliers).sum()
        return emphasis * objective + walls

    def _derivatives(self, point: Real, emphasis: float, factor: _Factor) -> tuple[Real, Real]:
        """The barrier's gradient, and minus its Hessian.

        λ_k takes the outer product of a column from the slack matrix, and t_n that of a direction,
        which fills only M rows. t_n also adds to the diagonal. So no product here is of order N³.
        """
        own, ts = np.s_[: self._devices], np.s_[self._devices :]
        top, rest = np.s_[: self._antennas], np.s_[self._antennas :]
        rows = lapack.ztrtrs(factor.root, factor.solved.conj().T, lower=True)[0]
        inverse = rows.conj().T @ rows
        inverse[top, top] += lapack.zpotrs(factor.corner_root, np.eye(self._antennas), lower=True)[
            0
        ]
        np.einsum("ii->i", inverse)[rest] += 1 / point[ts]
        taken = np.hstack([inverse @ self._columns, inverse[:, top] @ self._directions])
        among = np.vstack([self._columns.conj().T @ taken, self._directions.conj().T @ taken[top]])
        gradient = -among.diagonal().real
        gradient[ts] += inverse.diagonal()[rest].real
        curvature, mixed = abs_squared(among), abs_squared(taken[rest])
        curvature[ts] -= mixed
        curvature[:, ts] -= mixed.T
        curvature[ts, ts] += abs_squared(inverse[rest, rest])

        multipliers = point[own]
        terms = self._weights * multipliers**self._power
        slope = self._power * terms / (terms.sum() * multipliers)
        gradient[own] += emphasis * slope + 1 / multipliers
        bend = emphasis * (1 - self._power) * slope / multipliers + multipliers**-2.0
        curvature[own, own] += emphasis * np.outer(slope, slope) + np.diag(bend)
        return gradient, curvature
