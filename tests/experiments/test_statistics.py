import math

import numpy as np
import pytest
from scipy import stats

from ris_experiments.statistics import mean_interval


def test_intervals_are_student_s_one_sample_and_paired_ones():
    first, second = np.random.default_rng(0).normal(size=(2, 7))
    for ours, test in [
        (mean_interval(first), stats.ttest_1samp(first, 0)),
        (mean_interval(first, second), stats.ttest_rel(first, second)),
    ]:
        assert (ours.low, ours.high) == pytest.approx(tuple(test.confidence_interval()))


def test_with_training_seeds_the_interval_still_covers_the_truth():
    rng, covered, naive = np.random.default_rng(0), 0, 0
    for _ in range(1000):
        table = rng.normal(size=(3, 1)) + rng.normal(size=50) + rng.normal(size=(3, 50))
        covered += abs(mean_interval(table).mean) <= mean_interval(table).margin
        naive += abs(table.mean()) <= mean_interval(table.mean(0)).margin
    assert 900 < covered < 985
    assert naive < 600


def test_the_seeds_of_either_side_widen_a_difference():
    base = np.random.default_rng(0).normal(size=30)
    seeds = base + np.array([[-1.0], [0.0], [1.0]])
    expected = stats.t.ppf(0.975, 2) / math.sqrt(3)
    assert mean_interval(seeds, base).margin == pytest.approx(expected)
    assert mean_interval(base, seeds).margin == pytest.approx(expected)


def test_one_value_has_no_interval_and_equal_values_a_zero_one():
    assert math.isnan(mean_interval([2.0]).margin)
    assert math.isnan(mean_interval([]).mean)
    assert mean_interval([2.0, 2.0]) == (2.0, 0.0)
