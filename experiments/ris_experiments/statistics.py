"""Means with 95% intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

from ris_gym.systems.merit import share_of

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A mean, and the half-width of its 95% interval: NaN if one value is all there is."""

    mean: float
    margin: float

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin


def mean_interval(values: Any, minus: Any = 0.0) -> Estimate:
    """Student's interval for the mean of `values`, or the paired one for `values − minus`.

    Each has shape (cases,), or (training seeds, cases). The variance between the seeds' means
    then adds to that between the cases, with Welch and Satterthwaite's degrees of freedom.
    """
    from scipy.special import stdtrit

    first, second = (np.atleast_2d(np.asarray(table, dtype=float)) for table in (values, minus))
    if first.size == 0:
        return Estimate(math.nan, math.nan)
    differences = first.mean(0) - second.mean(0)
    mean = float(differences.mean())
    if len(differences) == 1 or not math.isfinite(mean):
        return Estimate(mean, math.nan)
    sources = [means for means in (differences, first.mean(1), second.mean(1)) if len(means) > 1]
    variances = np.array([means.var(ddof=1) / len(means) for means in sources])
    freedoms = np.array([len(means) - 1 for means in sources])
    total = variances.sum()
    if total == 0:
        return Estimate(mean, 0.0)
    freedom = 1 / ((variances / total) ** 2 / freedoms).sum()
    return Estimate(mean, float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(total)))


def merit_figures(merits: Any, references: Any) -> dict[str, float]:
    """The mean figure of merit, its margin, and its share of the references' on the shared cases.

    Both have shape (training seeds, cases).
    """
    shared, (mean, margin) = min(merits.shape[1], references.shape[1]), mean_interval(merits)
    share = share_of(merits[:, :shared], references[:, :shared])
    return {"merit": mean, "merit_margin": margin, "merit_share": share}
