"""One method's results, and the figures that sum them up."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_baselines.running.runs import Answers
from ris_experiments.statistics import Estimate, mean_interval, merit_figures
from ris_gym.arrays import Mask, Real

ARRAYS: dict[str, type] = {
    "score_db": float,
    "cost_db": float,
    "gap_db": float,
    "feasible": bool,
    "cpu_seconds": float,
    "statuses": str,
}


@dataclass(frozen=True, eq=False)
class Row:
    """One method. Each array has shape (training seeds, cases), and is NaN where unknown.

    Attributes:
        name: The name that it was given.
        kind: What it is, and the options that it acted through.
        notes: Sentences on failures, limits and leaks.
        score_db: The cost in dB, plus any charges.
        cost_db: The cost alone.
        gap_db: The score minus the oracle's.
        feasible: Whether every constraint and demand was met.
        cpu_seconds: Processor time, without compilation.
        statuses: A solver's `Status`, or for a policy "played" or "failed".
        merit: The system's figure of merit, or `None` if it names none.
        provenance: The `interface` that it acted through and, in `seeds`, each one's options or
            the hash of its weights.
        answers: For each run, a dict of the arrays of its design or its actions. It is empty
            for a failed run, and `None` if it was left out to save space.
    """

    name: str
    kind: str
    notes: tuple[str, ...]
    score_db: Real
    cost_db: Real
    gap_db: Real
    feasible: Mask
    cpu_seconds: Real
    statuses: NDArray[np.str_]
    merit: Real | None = None
    provenance: dict[str, Any] | None = None
    answers: Answers | None = None

    @property
    def episodes(self) -> int:
        return self.gap_db.shape[1]

    @property
    def gap(self) -> Estimate:
        """The mean gap to the oracle in dB, with its paired 95% interval."""
        return mean_interval(self.gap_db)

    def summary(self, oracle: "Row") -> dict[str, Any]:
        """Plain values, with `None` for what is unknown."""
        served = np.flatnonzero(oracle.feasible[0, : self.episodes])
        score_gap = mean_interval(self.gap_db[:, served])
        cost_gap = mean_interval(self.cost_db[:, served], oracle.cost_db[:, served])
        figures = {
            "gap_db": self.gap.mean,
            "gap_margin_db": self.gap.margin,
            "gap_p95_db": np.quantile(self.gap_db, 0.95),
            "cost_db": self.cost_db.mean(),
            "feasible_share": self.feasible.mean(),
            "cpu_seconds": _mean(self.cpu_seconds[~np.isnan(self.cpu_seconds)]),
            "served_gap_db": score_gap.mean,
            "served_gap_margin_db": score_gap.margin,
            "served_cost_gap_db": cost_gap.mean,
            "served_cost_gap_margin_db": cost_gap.margin,
            "served_feasible_share": _mean(self.feasible[:, served]),
        }
        if self.merit is not None:
            figures |= merit_figures(self.merit, oracle.merit)
        return {
            "method": self.name,
            "kind": self.kind,
            "episodes": self.episodes,
            "training_seeds": len(self.gap_db),
            "failed": int((self.statuses == "failed").sum()),
            **{k: float(v) if math.isfinite(v) else None for k, v in figures.items()},
        }


@dataclass(frozen=True, eq=False)
class Findings:
    """The content of a `Report`, which describes it."""

    env_id: str
    settings: dict[str, Any]
    unit: str
    source: str
    oracle_version: int
    package_version: str
    seeds: NDArray[np.int64]
    samples: NDArray[np.int64] | None
    bound_db: Real
    rows: tuple[Row, ...]
    merit_label: str | None = None
    provenance: dict[str, Any] | None = None


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if values.size else math.nan
