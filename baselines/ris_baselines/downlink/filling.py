"""The best split of a unit of power among users who do not interfere."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ris_gym.arrays import Real

_LN2 = math.log(2)


class Split(NamedTuple):
    """The powers, the rate that they give in bit/s/Hz, and its derivative by their total."""

    powers: Real
    rate: float
    slope: float


def best_split(floors: Real, weights: Real, objective: str) -> Split:
    """The split for the rates weights·log₂(1 + powers / floors), whose weights are positive."""
    return _level(floors, weights) if objective == "min" else _water_fill(floors, weights)


def _water_fill(floors: Real, weights: Real) -> Split:
    # Heights are taken above the lowest floor, so that a very weak channel loses no digits.
    heights = floors / weights
    lowest = heights.min()
    heights = heights - lowest
    order = np.argsort(heights)
    level = ((1 + (weights * heights)[order].cumsum()) / weights[order].cumsum()).min()
    powers = weights * np.maximum(level - heights, 0)
    return Split(powers, weights @ np.log1p(powers / floors) / _LN2, 1 / ((lowest + level) * _LN2))


def _level(floors: Real, weights: Real) -> Split:
    """Every user gets the same weighted rate."""

    def powers_for(rate: float) -> Real:
        return floors * np.expm1(rate * _LN2 / weights)

    most = (weights * np.log1p(2 / floors)).min() / _LN2
    rate = most * brentq(lambda share: powers_for(share * most).sum() - 1, 0, 1, xtol=1e-15)
    powers = powers_for(rate)
    return Split(powers / powers.sum(), rate, 1 / (_LN2 * ((floors + powers) / weights).sum()))
