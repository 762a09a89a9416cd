"""Semidefinite programmes by a primal-dual interior-point method that uses their structure.

A `Programme` has only K + n linear constraints, so a Newton step solves a system of that size,
where a general solver's has n² unknowns. The direction is that of Helmberg, Rendl, Vanderbei and
Wolkowicz, with Mehrotra's predictor and corrector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ris_baselines.numerics.sdp import Programme
from ris_gym.arrays import Complex, Real

TOLERANCE = 1e-7
MAX_ITERATIONS = 60
_TO_BOUNDARY = 0.95


@dataclass(frozen=True)
class _Iterate:
    """A primal-dual point, or a step from one.

    Attributes:
        matrix: X.
        slack: Z = C − Σ y_k A_k − Diag ν.
        multipliers: The y_k, and then ν if the diagonal is held.
        gains: The values that the Tr(A_k X) are to take.
        level: For a maximum, 1/S. For a sum, the multiplier of S.
        surplus: The slack in each linear inequality.
    """

    matrix: Complex
    slack: Complex
    multipliers: Real
    gains: Real
    level: float
    surplus: Real

    def moved(self, step: "_Iterate", length: float) -> "_Iterate":
        pairs = zip(vars(self).values(), vars(step).values(), strict=True)
        return _Iterate(*(value + length * change for value, change in pairs))


def solve(programme: Programme, cost_matrix: Complex) -> Complex:
    """X. If the programme has no interior, it is the last iterate before rounding took over."""
    if programme.curvature:
        raise ValueError("A proximal term needs backend='scs'.")
    point = _start(programme, cost_matrix)
    for _ in range(MAX_ITERATIONS):
        try:
            newton = _Newton(programme, cost_matrix, point)
            gap = newton.gap(point)
            if max(gap, newton.infeasibility) < TOLERANCE:
                break
            predictor = newton.step(0.0, None)
            reach = min(1.0, newton.longest(predictor))
            centring = (newton.gap(point.moved(predictor, reach)) / gap) ** 2
            step = newton.step(min(centring, 1.0) * gap / newton.num_pairs, predictor)
            point = point.moved(step, min(1.0, _TO_BOUNDARY * newton.longest(step)))
        except np.linalg.LinAlgError:
            break
    return point.matrix


def _start(programme: Programme, cost_matrix: Complex) -> _Iterate:
    count, size, demands = len(programme.demands), programme.size, programme.demands
    identity = np.eye(size, dtype=complex)
    multipliers = np.zeros(count + size * programme.unit_diagonal)
    slack = identity * max(1 / size, np.abs(cost_matrix).max())
    if programme.combine == "max":
        level = 1.0 if programme.bounded else 0.0
        surplus = np.ones(count) + demands
        multipliers[:count] = slack[0, 0].real / surplus
        return _Iterate(identity, slack, multipliers, level * demands + surplus, level, surplus)
    gains = np.sqrt(demands) * np.sqrt(demands).sum()
    multipliers[:count] = demands / gains**2
    surplus = np.full(int(programme.bounded), slack[0, 0].real)
    return _Iterate(identity, slack, multipliers, gains, 1.0, surplus)


class _Newton:
    """The optimality conditions, linearised at one iterate and factorised."""

    def __init__(self, programme: Programme, cost_matrix: Complex, point: _Iterate) -> None:
        self._programme, self._point, self._count = programme, point, len(programme.demands)
        self._roots = _inverse_root(point.matrix), _inverse_root(point.slack)
        self._inverse = self._roots[1].conj().T @ self._roots[1]
        self._dual_residual = cost_matrix - self._weighted(point.multipliers) - point.slack
        self._targets = np.ones(len(point.multipliers))
        self._targets[: self._count] = point.gains
        self.num_pairs = programme.size + len(point.surplus)

        # The scalar conditions give Δgains = offset + by_level·Δlevel − by_multiplier·Δy, and
        # one equation more, which is the last row of the system.
        y, gains, demands = point.multipliers[: self._count], point.gains, programme.demands
        system = np.zeros((len(self._targets) + 1,) * 2)
        system[-1, -1], residual = 1.0, 0.0
        if programme.combine == "max":
            # gains = level·demands + surplus; and if the level is free, demands·y = 1.
            self._by_level, self._by_multiplier = demands, point.surplus / y
            self._offset = np.zeros(self._count)
            if not programme.bounded:
                system[-1, : self._count], system[-1, -1] = demands, 0.0
                residual = 1 - demands @ y
        else:
            # y·gains² = level·demands; and if the level is free, Σ demands/gains + surplus = 1.
            self._by_level, self._by_multiplier = demands / (2 * gains * y), gains / (2 * y)
            self._offset = point.level * self._by_level - gains / 2
            if programme.bounded:
                slopes = demands / gains**2
                system[-1, : self._count] = slopes * self._by_multiplier
                system[-1, -1] = -slopes @ self._by_level - point.surplus[0] / point.level
                residual = 1 - slopes @ gains - point.surplus[0]
        self._last_residual = residual
        if programme.combine == "sum" and programme.bounded:
            self._last_residual += slopes @ self._offset
        system[:-1, :-1] = self._schur()
        system[: self._count, -1] = -self._by_level
        system[np.diag_indices(self._count)] += self._by_multiplier
        self._factors = lapack.dgetrf(system)[:2]

        primal = (self._traces(point.matrix) - self._targets) / self._targets
        residuals = primal, self._dual_residual, self._offset * y, residual
        self.infeasibility = max(np.abs(part).max() for part in residuals)

    def gap(self, point: _Iterate) -> float:
        return float(np.vdot(point.matrix, point.slack).real + point.surplus @ self._paired(point))

    def step(self, target: float, predictor: _Iterate | None) -> _Iterate:
        """The Newton step towards XZ = target·I, with the second-order term of a predictor."""
        point, count = self._point, self._count
        centre = target * np.eye(len(point.matrix))
        products = target - point.surplus * self._paired(point)
        if predictor is not None:
            centre = centre - predictor.matrix @ predictor.slack
            products = products - predictor.surplus * self._paired(predictor)
        scaled_target = products / self._paired(point)
        reached = (centre - point.matrix @ self._dual_residual) @ self._inverse
        right = np.append(self._targets - self._traces(reached), self._last_residual)
        offset = self._offset
        if self._programme.combine == "max":
            offset = scaled_target
        else:
            right[-1] -= scaled_target.sum()
        right[:count] += offset
        solution = lapack.dgetrs(*self._factors, right)[0]
        if not np.isfinite(solution).all():
            raise np.linalg.LinAlgError
        multipliers, level = solution[:-1], solution[-1]
        slack = self._dual_residual - self._weighted(multipliers)
        matrix = (centre - point.matrix @ slack) @ self._inverse - point.matrix
        gains = offset + self._by_level * level - self._by_multiplier * multipliers[:count]
        if self._programme.combine == "max":
            surplus = scaled_target - self._by_multiplier * multipliers[:count]
        else:
            surplus = scaled_target - point.surplus / point.level * level
        return _Iterate((matrix + matrix.conj().T) / 2, slack, multipliers, gains, level, surplus)

    def longest(self, step: _Iterate) -> float:
        """The multiple of a step at which it meets the boundary."""
        point, count = self._point, self._count
        rates = [step.multipliers[:count] / point.multipliers[:count], step.surplus / point.surplus]
        if self._programme.combine == "sum":
            rates += [step.gains / point.gains, np.array([step.level / point.level])]
        for root, change in zip(self._roots, (step.matrix, step.slack), strict=True):
            rates.append(_lowest_eigenvalue(root @ change @ root.conj().T))
        return 1 / max(-np.concatenate(rates).min(), 1e-9)

    def _paired(self, point: _Iterate) -> Real:
        """The multipliers of the inequalities whose slack is the surplus."""
        if self._programme.combine == "max":
            return point.multipliers[: self._count]
        return np.full(len(point.surplus), point.level)

    def _traces(self, matrix: Complex) -> Real:
        """Re Tr(A_k X) for each k, and then the diagonal if it is held."""
        if (rows := self._programme.rows) is not None:
            traces = np.vecdot(rows, rows @ matrix)
        else:
            traces = self._programme.matrices.reshape(self._count, -1) @ matrix.T.ravel()
        return np.append(traces, matrix.diagonal()[: len(self._targets) - self._count]).real

    def _weighted(self, multipliers: Real) -> Complex:
        """Σ y_k A_k + Diag ν, the adjoint of `_traces`."""
        programme, y = self._programme, multipliers[: self._count]
        if (rows := programme.rows) is not None:
            total = (rows.conj().T * y) @ rows
        else:
            total = (y @ programme.matrices.reshape(self._count, -1)).reshape(programme.size, -1)
        return total + np.diag(multipliers[self._count :]) if programme.unit_diagonal else total

    def _schur(self) -> Real:
        """Re Tr(A_i X A_j Z⁻¹) over all pairs of constraints."""
        programme, matrix, inverse = self._programme, self._point.matrix, self._inverse
        if (rows := programme.rows) is not None:
            left, right = rows @ matrix, rows @ inverse
            among = ((left @ rows.conj().T) * (right @ rows.conj().T).conj()).real
            mixed = (left * right.conj()).real
        else:
            products = matrix @ programme.matrices @ inverse
            flat = programme.matrices.reshape(self._count, -1).view(float)
            among = flat @ products.reshape(self._count, -1).view(float).T
            mixed = products.diagonal(axis1=1, axis2=2).real
        if not programme.unit_diagonal:
            return among
        held = (matrix * inverse.conj()).real
        return np.vstack([np.hstack([among, mixed]), np.hstack([mixed.T, held])])


def _inverse_root(matrix: Complex) -> Complex:
    """L⁻¹, where LLᴴ is the matrix."""
    root, failed = lapack.zpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError
    return lapack.ztrtri(root, lower=True, overwrite_c=True)[0]


def _lowest_eigenvalue(matrix: Complex) -> Real:
    return lapack.zheevx(matrix.T, compute_v=False, range="I", iu=1, abstol=1e-9)[0][:1]
