import dataclasses
import itertools
import warnings

import cvxpy as cp
import numpy as np
import pytest

from ris_baselines import SlowSolverWarning
from ris_baselines.numerics import lifting
from ris_baselines.numerics.lifting import Spectrum
from ris_baselines.numerics.sdp import Programme
from ris_gym.arrays import complex_normal

BACKENDS = ["scs", "interior-point"]
FORMS = [(True, False), (True, True), (False, True)]
"""The pairs (unit_diagonal, bounded) that blocks lead to."""


def random_programme(combine, unit_diagonal, bounded, count=6, rank=1, size=4, seed=0):
    rng = np.random.default_rng(seed)
    factors = complex_normal(rng, count, rank, size)
    factors /= np.linalg.norm(factors, axis=(1, 2), keepdims=True)
    demands = rng.uniform(0.2, 1, count)
    demands /= demands.sum() if combine == "sum" else demands.max()
    return Programme(factors, demands, combine, unit_diagonal, bounded)


def as_stated(programme, cost_matrix):
    """The programme as its docstring states it: the problem, its variable and its shortfall."""
    matrix = cp.Variable(cost_matrix.shape, hermitian=True)
    gains = cp.hstack([cp.real(cp.trace(f.conj().T @ f @ matrix)) for f in programme.factors])
    terms = cp.multiply(programme.demands, cp.inv_pos(gains))
    shortfall = cp.sum(terms) if programme.combine == "sum" else cp.max(terms)
    objective, constraints = cp.real(cp.trace(cost_matrix @ matrix)), [matrix >> 0]
    if programme.unit_diagonal:
        constraints.append(cp.real(cp.diag(matrix)) == 1)
    if programme.bounded:
        constraints.append(shortfall <= 1)
    else:
        objective += shortfall if programme.combine == "sum" else -cp.min(gains / programme.demands)
    return cp.Problem(cp.Minimize(objective), constraints), matrix, shortfall


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("combine", "form", "rank"), list(itertools.product(["sum", "max"], FORMS, [1, 3]))
)
def test_both_backends_reach_the_optimum_that_clarabel_finds(combine, form, rank):
    programme = random_programme(combine, *form, rank=rank)
    root = complex_normal(np.random.default_rng(1), 4, 4)
    cost_matrix = root @ root.conj().T / 10
    problem, variable, shortfall = as_stated(programme, cost_matrix)
    optimum = problem.solve(cp.CLARABEL)
    for backend, tolerance in [("scs", 3e-3), ("interior-point", 1e-5)]:
        found = lifting.new_solver(backend)(programme, cost_matrix)
        variable.value = (found + found.conj().T) / 2
        assert problem.objective.value == pytest.approx(optimum, abs=tolerance)
        assert np.linalg.eigvalsh(found).min() > -1e-9
        if programme.unit_diagonal:
            np.testing.assert_allclose(found.diagonal(), 1, atol=tolerance)
        if programme.bounded:
            assert shortfall.value <= 1 + tolerance


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("combine", ["sum", "max"])
@pytest.mark.parametrize("unit_diagonal", [True, False])
def test_dc_takes_a_relaxation_of_higher_rank_to_rank_one(backend, combine, unit_diagonal):
    programme = random_programme(combine, unit_diagonal, not unit_diagonal, count=24, size=6)
    cost_matrix = np.eye(6, dtype=complex) * (not unit_diagonal)
    solver = lifting.new_solver(backend)
    relaxed = Spectrum.of(solver(programme, cost_matrix))
    assert relaxed.rank_defect > 0.05
    assert lifting.toward_rank_one(solver, programme, cost_matrix, relaxed, 0.1).rank_defect <= 1e-5


def test_candidates_are_the_top_eigenvector_and_samples_whose_covariance_is_the_matrix():
    rng = np.random.default_rng(0)
    root = complex_normal(rng, 3, 2)
    matrix = root @ root.conj().T
    top, samples = np.hsplit(Spectrum.of(matrix).candidates(rng, 100_000), [1])
    np.testing.assert_allclose(matrix @ top, np.linalg.norm(matrix, 2) * top)
    np.testing.assert_allclose(samples @ samples.conj().T / 100_000, matrix, atol=0.03)


@pytest.mark.parametrize("matrix", [None, np.zeros((2, 2)), np.full((2, 2), np.nan)])
def test_what_a_failed_solver_returns_has_no_spectrum(matrix):
    assert Spectrum.of(matrix) is None


def test_only_large_programmes_are_warned_of():
    with pytest.warns(SlowSolverWarning, match="51 × 51"):
        lifting.warn_if_slow("sdr", 51, 200)
    with warnings.catch_warnings(action="error"):
        lifting.warn_if_slow("sdr", 41, 20)
        lifting.warn_if_slow("sdr", 51, 200, "interior-point")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("form", FORMS)
def test_a_curved_programme_has_the_minimiser_that_clarabel_finds(form):
    programme = dataclasses.replace(random_programme("sum", *form), curvature=0.7)
    root = complex_normal(np.random.default_rng(1), 4, 4)
    cost_matrix = root @ root.conj().T / 10 - np.eye(4)
    problem, variable, _ = as_stated(programme, cost_matrix)
    curved = problem.objective.expr + 0.35 * cp.sum_squares(variable)
    cp.Problem(cp.Minimize(curved), problem.constraints).solve(cp.CLARABEL)
    np.testing.assert_allclose(
        lifting.new_solver("scs")(programme, cost_matrix), variable.value, atol=5e-3
    )


def test_with_its_proximal_term_dc_has_the_rate_of_proposition_4():
    programme, cost_matrix = random_programme("sum", False, True, count=24, size=6), np.eye(6) + 0j
    scs, penalty, proximal, iterates = lifting.new_solver("scs"), 2.0, 0.5, []

    def recorded(programme, cost_matrix):
        iterates.append(scs(programme, cost_matrix))
        return iterates[-1]

    relaxed = Spectrum.of(recorded(programme, cost_matrix))
    end = lifting.toward_rank_one(recorded, programme, cost_matrix, relaxed, penalty, proximal)
    values = [(1 + penalty) * x.trace().real - penalty * np.linalg.norm(x, 2) for x in iterates]
    moves = np.linalg.norm(np.diff(iterates, axis=0), axis=(1, 2)) ** 2
    assert end.rank_defect < relaxed.rank_defect / 100
    assert len(moves) > 2
    # Eq. 70, whose sum over the steps is eq. 54.
    assert (proximal * moves <= -np.diff(values) + 1e-2).all()
