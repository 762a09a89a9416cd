"""Semidefinite programmes through cached CVXPY problems and SCS."""

import functools
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ris_baselines.numerics.sdp import Combine, Programme
from ris_gym.arrays import Complex, Real

TOLERANCE = 1e-4
MAX_ITERATIONS = 2500

_LOCK = threading.Lock()
"""A cached problem holds its parameters' values, so threads take turns."""


class Scs:
    """Solves one block's programmes in turn, each from the solution of the last.

    The warm start lives here and not in the cached problem, so one run never affects another.
    """

    def __init__(self) -> None:
        self._last: dict[str, Any] = {}

    def __call__(self, programme: Programme, price: Complex) -> Complex | None:
        """X, or `None` if SCS found none."""
        count, size = len(programme.demands), programme.size
        shape = programme.combine, programme.unit_diagonal, programme.bounded
        with _LOCK, warnings.catch_warnings():
            # An inaccurate X is harmless: whatever is drawn from it is priced exactly.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            dual = _dual(count, size, *shape)
            dual.assign(programme, price)
            data, chain, inverse = dual.problem.get_problem_data(cp.SCS, canon_backend="COO")
            options = {"eps": TOLERANCE, "max_iters": MAX_ITERATIONS}
            answer = chain.solver.solve_via_data(data, True, False, options, self._last)
            try:
                dual.problem.unpack_results(answer, chain, inverse)
            except cp.SolverError:
                return None
            if dual.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return None
            real = dual.cone.dual_value
        top, bottom = real[:size], real[size:]
        return top[:, :size] + bottom[:, size:] + 1j * (bottom[:, :size] - top[:, size:])


@dataclass(frozen=True)
class _Dual:
    problem: cp.Problem
    cone: cp.Constraint
    matrices: cp.Parameter
    demands: cp.Parameter
    price: cp.Parameter
    weight: cp.Parameter

    def assign(self, programme: Programme, price: Complex) -> None:
        """Neither scale changes X. They put the multipliers near one, where SCS is quickest."""
        is_sum = programme.combine == "sum"
        objective_scale = programme.size if programme.unit_diagonal else 1.0
        gain_scale = 0.2 if is_sum else 1.0
        self.matrices.value = gain_scale * _packed(programme.matrices).T
        self.demands.value = (gain_scale * programme.demands) ** (0.5 if is_sum else 1)
        self.price.value = objective_scale * _packed(price)
        self.weight.value = objective_scale


@functools.lru_cache(maxsize=8)
def _dual(count: int, size: int, combine: Combine, unit_diagonal: bool, bounded: bool) -> _Dual:
    """The Lagrange dual of a `Programme`, whose multiplier for the matrix inequality is X.

    It has K + n variables where the programme has n². And SCS projects its multipliers onto the
    cone, so an X of rank one comes out as exactly that.
    """
    matrices, price = cp.Parameter((size**2, count)), cp.Parameter(size**2)
    demands, weight = cp.Parameter(count, nonneg=True), cp.Parameter(nonneg=True)
    multipliers = cp.Variable(count, nonneg=True)
    slack: Any = price - matrices @ multipliers
    value: Any = 0
    constraints = []
    if unit_diagonal:
        diagonal = cp.Variable(size)
        slack += cp.vec(cp.diag(diagonal), order="C")
        value -= cp.sum(diagonal)
    if combine == "sum":
        # The conjugate of τ·d/g is −2√(τ·d·y), where τ is the multiplier or the weight of S.
        level, roots = cp.Variable(), cp.Variable(count)
        constraints.append(cp.SOC(level + multipliers, cp.vstack([2 * roots, level - multipliers])))
        value += 2 * demands @ roots - (level if bounded else 0)
        if not bounded:
            constraints.append(level == weight)
    elif bounded:
        value += demands @ multipliers
    else:
        constraints.append(demands @ multipliers == weight)
    cone = cp.reshape(_embedding(size) @ slack, (2 * size, 2 * size), order="C") >> 0
    problem = cp.Problem(cp.Maximize(value), [cone, *constraints])
    return _Dual(problem, cone, matrices, demands, price, weight)


def _packed(hermitian: Complex) -> Real:
    """n² real numbers: the real parts from the diagonal up, and the imaginary parts below it."""
    square = np.triu(hermitian.real) + np.tril(hermitian.imag, -1)
    return square.reshape(*square.shape[:-2], -1)


def _embedding(size: int) -> sparse.csc_array:
    """From `_packed(H)` to the entries of [[Re H, −Im H], [Im H, Re H]], which is ⪰ 0 as H is."""
    index = np.arange(size**2).reshape(size, size)
    real, imaginary = np.minimum(index, index.T), np.maximum(index, index.T)
    sign, ones = np.sign(index - index.T), np.ones((size, size))
    columns = np.block([[real, imaginary], [imaginary, real]]).ravel()
    values = np.block([[ones, -sign], [sign, ones]]).ravel()
    return sparse.csc_array((values, (np.arange(len(values)), columns)), (len(values), size**2))
