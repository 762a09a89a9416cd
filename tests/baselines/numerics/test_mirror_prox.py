import cvxpy as cp
import numpy as np
import pytest
from scipy.special import rel_entr

from ris_baselines.numerics.mirror_prox import mirror_prox

RNG = np.random.default_rng(0)
SLOPES, OFFSETS, UNIFORM = RNG.standard_normal((5, 8)), RNG.standard_normal(5), np.full(5, 0.2)


@pytest.mark.parametrize("discs", [True, False])
def test_it_reaches_the_minimum_that_cvxpy_finds(discs):
    x = cp.Variable(8)
    norms = cp.norm(cp.vstack([x[:4], x[4:]]), axis=0) if discs else cp.norm(x)
    expected = cp.Problem(cp.Minimize(cp.max(SLOPES @ x + OFFSETS)), [norms <= 1]).solve("CLARABEL")
    found, _ = mirror_prox(SLOPES, OFFSETS, np.zeros(8), UNIFORM, discs, -1.0, 50_000)
    assert (SLOPES @ found + OFFSETS).max() == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("discs", [True, False])
def test_its_steps_and_its_stop_are_those_of_plain_numpy(discs):
    rate = 0.5 / np.linalg.norm(SLOPES, axis=1).max()

    def prox(x, y, at_x, at_y):
        x, y = x - rate * at_y @ SLOPES, y * np.exp(rate * (SLOPES @ at_x + OFFSETS))
        norms = np.tile(np.hypot(x[:4], x[4:]), 2) if discs else np.linalg.norm(x)
        return x / np.maximum(norms, 1), y / y.sum()

    path, distance = [(np.zeros(8), UNIFORM)], np.inf
    while distance >= 1e-5:
        x, y = path[-1]
        path.append(prox(x, y, *prox(x, y, x, y)))
        distance = ((path[-1][0] - x) ** 2).sum() / 2 + rel_entr(y, path[-1][1]).sum()
    found = mirror_prox(SLOPES, OFFSETS, np.zeros(8), UNIFORM, discs, 1e-5, 10**6)
    for mean, series in zip(found, zip(*path[1:], strict=True), strict=True):
        assert mean == pytest.approx(np.mean(series, axis=0), abs=1e-9)
