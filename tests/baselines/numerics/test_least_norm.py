import numpy as np
import pytest
from scipy.optimize import nnls

from ris_baselines.numerics.least_norm import least_norm


def test_it_agrees_with_lawson_and_hanson_even_on_repeated_and_opposite_rows():
    rng, feasible = np.random.default_rng(0), []
    for trial in range(400):
        count, size = rng.integers(2, 16), rng.integers(1, 9)
        rows, levels = rng.standard_normal((count, size)), rng.standard_normal(count)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        if trial % 3:
            sign = (-1) ** trial
            rows[1], levels[1] = sign * rows[0], sign * levels[0]
        slack = 1e-12  # Keeps the reference clear of exact degeneracy.
        _, residual = nnls(np.vstack([rows.T, levels - slack]), np.eye(size + 1)[-1])
        bound, point = least_norm(rows, levels, np.inf)
        feasible.append(residual > 1e-5)
        if feasible[-1]:
            assert bound == pytest.approx(residual**-2 - 1, rel=1e-6, abs=1e-10)
            assert point @ point == pytest.approx(bound, rel=1e-8)
            assert (rows @ point >= levels - 1e-8 * np.linalg.norm(point)).all()
        else:
            assert bound > 1e9
    assert 0.2 < np.mean(feasible) < 0.8


def test_a_cutoff_ends_it_with_a_bound_between_the_cutoff_and_the_minimum():
    assert 2.5 < least_norm(np.eye(9), np.ones(9), 2.5)[0] < 4
