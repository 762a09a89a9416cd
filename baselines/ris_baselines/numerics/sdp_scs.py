"""Semidefinite programmes through SCS."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

import numpy as np
import scs
from scipy import sparse

from ris_baselines.numerics.sdp import Programme
from ris_gym.arrays import Complex, Real

TOLERANCE = 1e-4
MAX_ITERATIONS = 2500

_SOLVED, _SOLVED_INACCURATELY, _INTERRUPTED = 1, 2, -5
"""Values of SCS's `status_val`."""


class Scs:
    """Solves one block's programmes in turn, each from the solution of the last."""

    def __init__(self) -> None:
        self._last: dict[str, Real] = {}

    def __call__(self, programme: Programme, cost_matrix: Complex) -> Complex | None:
        """X, or `None` if SCS found none."""
        data, cones = _dual(programme, cost_matrix)
        fits = len(self._last.get("x", ())) == len(data["c"])
        answer = _solve(data, cones, self._last if fits else {})
        status = answer["info"]["status_val"]
        if status == _SOLVED:
            self._last = {name: answer[name] for name in "xys"}
        # An inaccurate X is harmless: whatever is drawn from it is evaluated exactly.
        if status not in (_SOLVED, _SOLVED_INACCURATELY):
            return None
        return _from_cone(answer["y"], programme.size)


def _solve(data: dict[str, Any], cones: dict[str, Any], start: dict[str, Real]) -> dict[str, Any]:
    """SCS takes Ctrl-C for itself, so the signal is passed on to the program's own handler.

    That raises `KeyboardInterrupt` as a rule. Where it does not, the solve is done again.
    While SCS factorises, another thread may still take the signal and lose it, which cuts nothing
    short.
    """
    while True:
        with _interrupts_deferred():  # SCS forgets a signal that comes while it factorises.
            solver = scs.SCS(
                data,
                cones,
                eps_abs=TOLERANCE,
                eps_rel=TOLERANCE,
                max_iters=MAX_ITERATIONS,
                verbose=False,
            )
        answer: dict[str, Any] = solver.solve(warm_start=bool(start), **start)
        if answer["info"]["status_val"] != _INTERRUPTED:
            return answer
        signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):  # Windows.
        yield
        return
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _dual(programme: Programme, cost_matrix: Complex) -> tuple[dict[str, Any], dict[str, Any]]:
    """The Lagrange dual in SCS's form: minimise cᵀx, with b − Ax in a product of cones.

    It has K + n variables where the programme has n². Its multiplier for C − Σ y_k A_k + Diag ν ⪰ 0
    is X, and SCS projects multipliers onto the cone, so an X of rank one comes out as exactly that.
    x holds y, then ν if the diagonal is held, and then, for a sum, τ and the roots √(τ·y_k).
    """
    count, size = len(programme.demands), programme.size
    is_sum, held = programme.combine == "sum", size * programme.unit_diagonal
    # Neither scale changes X. They put the multipliers near one, where SCS is quickest.
    weight, gain_scale = float(held or 1), 0.2 if is_sum else 1.0
    demands = gain_scale * programme.demands
    variables = np.eye(count + held + is_sum * (1 + count))
    y, diagonal, rest = np.split(variables, [count, count + held])
    objective, second_order = diagonal.sum(0), np.empty((0, len(variables)))
    if is_sum:
        # The conjugate of τ·d/g is −2√(τ·d·y), where τ is the multiplier or the weight of S.
        level, roots = rest[0], rest[1:]
        second_order = np.stack([level + y, 2 * roots, level - y], 1).reshape(3 * count, -1)
        objective = objective - 2 * np.sqrt(demands) @ roots + programme.bounded * level
    else:
        level = demands @ y
        objective = objective - programme.bounded * level
    equalities = level[None][: int(not programme.bounded)]
    scalar_rows = np.vstack([equalities, -y, -second_order])

    gains = sparse.csc_matrix(_to_cone(gain_scale * programme.matrices).T)
    on_diagonal = np.flatnonzero(_to_cone(np.eye(size, dtype=complex)))[: 2 * held]
    others = sparse.csc_matrix(
        (-np.ones(2 * held), (on_diagonal, np.tile(np.arange(held), 2))),
        (gains.shape[0], len(variables) - count),
    )
    bounds = np.zeros(len(scalar_rows))
    bounds[: len(equalities)] = weight
    data = {
        "A": sparse.vstack([sparse.csc_matrix(scalar_rows), sparse.hstack([gains, others])], "csc"),
        "b": np.append(bounds, _to_cone(weight * cost_matrix)),
        "c": objective,
    }
    if programme.curvature:
        data = _with_curvature(data, weight * programme.curvature, len(scalar_rows))
    return data, {"z": len(equalities), "l": count, "q": [3] * (count * is_sum), "s": [2 * size]}


def _with_curvature(data: dict[str, Any], curvature: float, first: int) -> dict[str, Any]:
    """The dual of (γ/2)·‖X‖² adds a free W to the matrix inequality, at a cost of ‖W‖²/(4γ)."""
    rows, known = data["A"].shape
    added = rows - first
    return data | {
        "A": sparse.hstack([data["A"], -sparse.eye(rows, added, -first)], "csc"),
        "c": np.append(data["c"], np.zeros(added)),
        "P": sparse.diags(np.repeat([0, 0.5 / curvature], [known, added]), format="csc"),
    }


def _to_cone(hermitian: Complex) -> Real:
    """[[Re H, −Im H], [Im H, Re H]], which is ⪰ 0 as H is, as SCS stores a symmetric matrix."""
    real = np.block([[hermitian.real, -hermitian.imag], [hermitian.imag, hermitian.real]])
    rows, columns = np.triu_indices(real.shape[-1])
    return real[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def _from_cone(multipliers: Real, size: int) -> Complex:
    """The adjoint of `_to_cone`, from the last of the multipliers."""
    rows, columns = np.triu_indices(2 * size)
    real = np.empty((2 * size, 2 * size))
    entries = multipliers[-len(rows) :] / np.where(rows == columns, 1, np.sqrt(2))
    real[rows, columns] = real[columns, rows] = entries
    top, bottom = real[:size], real[size:]
    return top[:, :size] + bottom[:, size:] + 1j * (bottom[:, :size] - top[:, size:])
