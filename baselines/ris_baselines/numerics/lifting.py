"""Matrix lifting: a vector x becomes X = xxᴴ, and a vector is then won back from X."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ris_baselines.numerics.sdp import Programme
from ris_baselines.solution import SlowSolverWarning
from ris_gym.arrays import Complex, Real, complex_normal

Backend = Literal["scs", "interior-point"]

SdpSolver = Callable[[Programme, Complex], Complex | None]
"""From a programme and its price matrix C to the optimal X, or to `None` if it failed."""

RANK_TOLERANCE = 1e-5
"""X counts as rank one if 1 − λmax / Tr X is no larger."""

MAX_PENALTY_STEPS = 30

MAX_ENTRIES = 2**22
"""The most that (constraints + 4) · size² may be. SCS needs about 1 GB there."""

_DETACHED = 1e-6
_SLOW_WORK = {"scs": 5e5, "interior-point": 2e7}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A solution X by its eigenvalues, which rise, and its eigenvectors."""

    values: Real
    vectors: Complex

    @classmethod
    def of(cls, matrix: Complex | None) -> "Spectrum | None":
        """`None` for what a failed solver returns."""
        if matrix is None or not np.isfinite(matrix).all() or matrix.trace().real <= 0:
            return None
        values, vectors = np.linalg.eigh(matrix)
        return cls(np.maximum(values, 0), vectors)

    @property
    def principal(self) -> Complex:
        """The top eigenvector, as a column."""
        return self.vectors[:, -1:]

    @property
    def rank_defect(self) -> float:
        """1 − λmax / Tr X, which is zero at rank one."""
        return float(self.values[:-1].sum() / self.values.sum())

    def candidates(self, rng: np.random.Generator, count: int) -> Complex:
        """Gaussian randomisation: as columns, the top eigenvector and draws from CN(0, X)."""
        # The Hermitian root, unlike the eigenvectors, is a continuous function of X.
        root = (self.vectors * np.sqrt(self.values)) @ self.vectors.conj().T
        return np.hstack([self.principal, root @ complex_normal(rng, len(root), count)])


def new_solver(backend: Backend) -> SdpSolver:
    """A solver for the successive programmes of one block. SCS is loaded only if it is used."""
    if backend == "scs":
        from ris_baselines.numerics.sdp_scs import Scs

        return Scs()
    from ris_baselines.numerics.sdp_interior import solve

    return solve


def toward_rank_one(
    solver: SdpSolver, programme: Programme, price: Complex, relaxed: Spectrum, penalty: float
) -> Spectrum:
    """The DC algorithm (Algorithm 2 of Wang et al.), from the solution of the relaxation.

    Each step adds penalty · (Tr X − uᴴXu) to the price, where u is the last top eigenvector. The
    paper's proximal term, for which it gives no weight, is left out: the descent is monotone
    without it, and it only shortens the steps.
    """
    current = relaxed
    for _ in range(MAX_PENALTY_STEPS):
        if current.rank_defect <= RANK_TOLERANCE:
            break
        direction = current.principal
        if programme.unit_diagonal and np.abs(direction).min() < _DETACHED:
            # A path that carries nothing, such as a blocked direct link, leaves X block-diagonal.
            # The top eigenvector then misses a block for good, so its projection stands in.
            direction = np.exp(1j * np.angle(direction)) / np.sqrt(programme.size)
        away = np.eye(programme.size) - direction @ direction.conj().T
        following = Spectrum.of(solver(programme, price + penalty * away))
        if following is None:
            break
        progress, current = 1 - following.rank_defect / current.rank_defect, following
        if programme.bounded and programme.unit_diagonal:
            # The penalty is the whole objective here, so its weight cannot break a stall.
            if progress < 1e-3:
                break
        elif progress < 0.5:
            penalty *= 2
    return current


def warn_if_slow(solver: str, size: int, constraints: int, backend: Backend = "scs") -> None:
    """Before anything is built: refuse SDPs that would exhaust memory, and warn of slow ones.

    Args:
        solver: The solver's name, for the message.
        size: The side of the Hermitian matrix.
        constraints: The number of dense constraints on it.
        backend: What will solve them.
    """
    what = f"{solver} solves SDPs in a {size} × {size} matrix under {constraints} constraints"
    if (constraints + 4) * size**2 > MAX_ENTRIES:
        raise ValueError(
            f"{what}, which would take gigabytes: (constraints + 4) · size² may be at most "
            f"{MAX_ENTRIES:,}. Use fewer elements or devices, or the solver 'quasi-newton'."
        )
    if (constraints + size) * size**2 > _SLOW_WORK[backend]:
        message = f"{what}. Each instance may take minutes; 'quasi-newton' is far quicker."
        warnings.warn(message, SlowSolverWarning, stacklevel=2)
