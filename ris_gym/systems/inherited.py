"""Gradients for a subclass that overrides the cost, and inherits formulas for its gradient.

Those formulas stay in use only while their terms still make up the cost. Otherwise torch finds the
gradient, or it is refused.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ris_gym.arrays import Real, complex_normal, is_tensor, to_db
from ris_gym.systems.records import Instance, Linearization, Point

Linearize = Callable[[Any, Instance, Point], Linearization]

_AGREEMENT_DB = 1e-5
_SLACK_DB = 0.02
"""What a design may gain by meeting its demands only within a tolerance."""


def checked_linearize(
    system: Any, candidates: Sequence[Linearize]
) -> Callable[[Instance, Point], Linearization]:
    """The system's `linearize`: the first candidate that fits its cost on random designs.

    A constant factor on the cost changes no gradient, and goes into the terms. Every later call is
    checked too, since a cost may differ only where random designs do not go.
    """

    @functools.cache
    def chosen() -> tuple[Linearize, float]:
        rng, count = np.random.default_rng(0), int(np.clip(2**16 // system.num_coefficients, 4, 64))
        instances = system.sample(rng, count)
        points = system.start(complex_normal(rng, count, system.num_coordinates))
        for method in candidates:
            found = method(system, instances, points)
            excess = _excess_db(system, instances, points, found)
            factor_db = float(np.median(excess)) if excess.size else 0.0
            agreement = _AGREEMENT_DB if excess.size == count else _SLACK_DB
            if np.all(abs(excess - factor_db) <= agreement) and _scales(system, found, factor_db):
                break
        if method is candidates[-1] and system.combine == "max":
            warnings.warn(
                f"{type(system).__name__} changes a cost that is a maximum, and its gradient is "
                "that of the largest term alone. Its oracle may stop far from the optimum: give it "
                "its own log_terms or linearize.",
                stacklevel=3,
            )
        return method, factor_db if abs(factor_db) > _AGREEMENT_DB else 0.0

    def linearize(instance: Instance, point: Point) -> Linearization:
        method, factor_db = chosen()
        found = _scaled(method(system, instance, point), factor_db)
        if not is_tensor(found.log_terms):
            excess = _excess_db(system, instance, point, found)
            for wrong in excess[np.isfinite(excess) & (abs(excess) > _SLACK_DB)][:1]:
                raise ValueError(
                    f"{type(system).__name__} changes the cost, and the gradient that it inherits "
                    f"is that of a cost {abs(wrong):.2g} dB away. Give it its own linearize."
                )
        return found

    return linearize


def _excess_db(system: Any, instance: Instance, point: Point, found: Linearization) -> Real:
    """For each feasible design, how far its score is above what the terms make up."""
    assessment = system.assess(instance, system.complete(instance, point | found.best))
    combine = np.maximum if system.combine == "max" else np.logaddexp
    claimed = to_db(math.e) * combine.reduce(found.log_terms, axis=-1) + system.cost_to_db(1.0)
    return np.asarray(assessment.score_db - claimed)[np.asarray(assessment.feasible)]


def _scaled(found: Linearization, factor_db: float) -> Linearization:
    return dataclasses.replace(found, log_terms=found.log_terms + factor_db / float(to_db(math.e)))


def _scales(system: Any, found: Linearization, factor_db: float) -> bool:
    """Whether `pool` weighs the terms alike after the factor. One that keeps a cap does not."""
    both, sharpness = (found, _scaled(found, factor_db)), system.sharpness_schedule[-1]
    before, after = (system.pool(one.log_terms, sharpness)[1] for one in both)
    return abs(factor_db) <= _SLACK_DB or np.allclose(before, after, atol=1e-6)
