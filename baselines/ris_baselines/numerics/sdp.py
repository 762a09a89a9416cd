"""The semidefinite programme that every lifted block leads to."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ris_gym.arrays import TINY, Complex, Real, abs_squared

Combine = Literal["max", "sum"]


@dataclass(frozen=True, eq=False)
class Programme:
    """A convex problem in a Hermitian X ⪰ 0, with gains g_k = Tr(A_k X) and a cost Tr(C X).

    The shortfall S(X) is the sum or the largest of demands[k] / g_k. If `bounded`, the problem is
    to minimise the cost subject to S ≤ 1. Otherwise it is to minimise the cost plus S (for a
    sum), or the cost minus 1/S (for a maximum, which keeps it linear).

    Attributes:
        factors: F_k with A_k = F_kᴴF_k, shape (K, rank, n), each of Frobenius norm one.
        demands: Positive, shape (K,).
        combine: How S is made of its terms.
        unit_diagonal: Whether the diagonal of X is held at one.
        bounded: Whether S is a constraint or the objective.
        curvature: γ, if (γ/2)·‖X‖² is added to the objective.
    """

    factors: Complex
    demands: Real
    combine: Combine
    unit_diagonal: bool
    bounded: bool
    curvature: float = field(default=0.0, kw_only=True)

    @property
    def size(self) -> int:
        return int(self.factors.shape[-1])

    @property
    def rows(self) -> Complex | None:
        """The F_k as rows, shape (K, n), if each A_k is the outer product of one."""
        return self.factors[:, 0] if self.factors.shape[1] == 1 else None

    @cached_property
    def matrices(self) -> Complex:
        """The A_k, shape (K, n, n)."""
        return self.factors.conj().mT @ self.factors

    def shortfall(self, vectors: Complex) -> Real:
        """S(xxᴴ) for each column x of `vectors`."""
        gains = abs_squared(self.factors.reshape(-1, self.size) @ vectors)
        gains = gains.reshape(*self.factors.shape[:2], -1).sum(1)
        terms = self.demands[:, None] / np.maximum(gains, np.sqrt(TINY))
        return terms.sum(0) if self.combine == "sum" else terms.max(0)
