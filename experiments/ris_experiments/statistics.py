"""Means with 95% intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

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


def mean_interval(values: Any) -> Estimate:
    """Student's interval for the mean. Pass differences on the same cases for a paired one.

    Args:
        values: Shape (cases,), or (training seeds, cases). The variance between the seeds' means
            then adds to that between the cases, with Welch and Satterthwaite's degrees of freedom.
    """
    from scipy.special import stdtrit

    table = np.atleast_2d(np.asarray(values, dtype=float))
    if table.size == 0:
        return Estimate(math.nan, math.nan)
    if table.shape[1] == 1 or not np.isfinite(table).all():
        return Estimate(float(table.mean()), math.nan)
    sources = [means for means in (table.mean(0), table.mean(1)) if len(means) > 1]
    variances = np.array([means.var(ddof=1) / len(means) for means in sources])
    freedoms = np.array([len(means) - 1 for means in sources])
    total = variances.sum()
    if total == 0:
        return Estimate(float(table.mean()), 0.0)
    freedom = 1 / ((variances / total) ** 2 / freedoms).sum()
    quantile = stdtrit(freedom, (1 + CONFIDENCE) / 2)
    return Estimate(float(table.mean()), float(quantile * math.sqrt(total)))
