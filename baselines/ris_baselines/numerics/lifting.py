"""Matrix lifting: a vector x becomes X = xxᴴ, and a vector is then won back from X."""

import dataclasses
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
"""From a programme and its cost matrix C to the optimal X, or to `None` if it failed."""

RANK_TOLERANCE = 1e-5
"""X counts as rank one if 1 − λmax / Tr X is no larger."""

MAX_PENALTY_STEPS = 30
MAX_PROXIMAL_STEPS = 300

MAX_ENTRIES = 2**22
"""The most that (constraints + 4) · size² may be. SCS needs about 2 GB there."""

_DETACHED = 1e-6
_STUCK = 1e-3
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
    def matrix(self) -> Complex:
        return (self.vectors * self.values) @ self.vectors.conj().T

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
    solver: SdpSolver,
    programme: Programme,
    cost_matrix: Complex,
    relaxed: Spectrum,
    penalty: float,
    proximal: float = 0.0,
) -> Spectrum:
    """The DC algorithm (Algorithm 2 of Wang et al.), from the solution of the relaxation.

    Each step adds penalty · (Tr X − uᴴXu) to the cost, where u is the last top eigenvector, and
    (proximal / 2) · ‖X − X_last‖². The paper gives neither weight. Without the proximal term the
    penalty doubles while it is too weak. With it the penalty is fixed, as Proposition 4 assumes.
    """
    current, progress = relaxed, 1.0
    curved = dataclasses.replace(programme, curvature=proximal) if proximal else programme
    for _ in range(MAX_PROXIMAL_STEPS if proximal else MAX_PENALTY_STEPS):
        if current.rank_defect <= RANK_TOLERANCE:
            break
        direction = _direction(programme, current, stuck=progress < _STUCK and not proximal)
        away = np.eye(programme.size) - direction @ direction.conj().T
        following = Spectrum.of(
            solver(curved, cost_matrix + penalty * away - proximal * current.matrix)
        )
        if following is None:
            break
        progress, current = 1 - following.rank_defect / current.rank_defect, following
        if proximal or (programme.bounded and programme.unit_diagonal):
            # The weight is fixed, or the penalty is the whole objective and its weight is idle.
            if progress < _STUCK:
                break
        elif progress < 0.5:
            penalty *= 2
    return current


def _direction(programme: Programme, current: Spectrum, stuck: bool) -> Complex:
    """The top eigenvector, unless X is block-diagonal and it would miss a block for good.

    That happens to phases if a path carries nothing, such as a blocked direct link, and to a
    beamformer if devices are orthogonal. A vector with a part in every block then stands in.
    """
    top = current.principal
    if programme.unit_diagonal:
        detached = np.abs(top).min() < _DETACHED
        return np.exp(1j * np.angle(top)) / np.sqrt(programme.size) if detached else top
    if stuck or programme.shortfall(top)[0] > 1 / _DETACHED:
        return current.vectors @ np.sqrt(current.values / current.values.sum())[:, None]
    return top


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
