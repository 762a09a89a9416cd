"""Scores that are too good: below a proven bound, or outside what the oracle covers."""

import contextlib
from typing import Any

import numpy as np

from ris_baselines.running.cases import Draws
from ris_baselines.running.references import baselines_of
from ris_gym.arrays import Mask, Real
from ris_gym.parts import find_part

MARK = "BELOW THE BOUND"

_ROUNDING_DB = 0.01
_SUSPICIOUS_DB = 0.1
_MOST_PROOFS = 3


class Bounds:
    """Holds runs to the lower bounds of their cases.

    A bound can take minutes, so a missing one is found only where a run clearly beats the oracle.

    Args:
        cases: Those of all the methods.
        oracle_db: The oracle's scores, or NaN.
        bound_db: The bounds that are known already, or NaN.
    """

    def __init__(self, cases: Draws, oracle_db: Real, bound_db: Real) -> None:
        self._cases, self._oracle_db, self._bound_db = cases, oracle_db, bound_db.copy()
        self._floor = find_part("floor", cases.system)

    def breach(self, score_db: Real, feasible: Mask) -> str | None:
        """A sentence on impossible scores. They have shape (training seeds, first cases)."""
        # No bound covers a design that misses a demand.
        score_db, count = np.where(feasible, score_db, np.nan), score_db.shape[1]
        lead = self._lowest(self._oracle_db)[:count] - np.fmin.reduce(score_db)
        suspects = [
            case for case in np.argsort(-lead)[:_MOST_PROOFS] if lead[case] > _SUSPICIOUS_DB
        ]
        baselines = baselines_of(self._cases)
        with contextlib.suppress(ValueError):  # There is no bound.
            for case in suspects:
                if np.isnan(self._bound_db[case]):
                    baselines.check_bound()
                    (self._bound_db[case],) = baselines.bound_db(self._cases[case : case + 1])
        below = self._lowest(self._bound_db)[:count] - score_db
        if not (below > _ROUNDING_DB).any():
            return None
        return (
            f"{(below > _ROUNDING_DB).sum()} of {below.size} runs, at least, score below a proven "
            f"lower bound, by up to {np.nanmax(below):.2f} dB. No valid design can do that."
        )

    def exception(self, score_db: Real) -> str | None:
        """Why a method can beat the oracle or the bound, if it does and the system has a reason."""
        oracle, bound = (own[: score_db.shape[1]] for own in (self._oracle_db, self._bound_db))
        below = (oracle - score_db).mean() > _ROUNDING_DB or (bound - score_db > _ROUNDING_DB).any()
        if self._floor is None or not below:
            return None
        floor = self._floor
        return f"It can beat the oracle or the bound b, which only {floor.scope}. {floor.others}"

    def _lowest(self, bound_db: Real) -> Any:
        system = self._cases.system
        if self._floor is None:
            return bound_db
        return system.cost_to_db(self._floor.of(system.cost_from_db(bound_db)))
