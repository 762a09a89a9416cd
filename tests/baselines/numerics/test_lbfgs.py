import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from ris_baselines.numerics import lbfgs

STARTS = np.array([[-1.2, 1.0], [2.0, -1.0], [1.0, 1.0]])


def rosenbrock(points):
    return rosen(points.T), rosen_der(points.T).T


def minimize(function, starts, max_iterations, tolerance):
    def with_exact(points):
        values, gradients = function(points)
        return values, values, gradients

    points, rows = starts.copy(), np.arange(len(starts))
    return points, *lbfgs.minimize(lambda _: with_exact, points, rows, max_iterations, tolerance)


def test_each_problem_of_a_batch_reaches_the_bottom_of_rosenbrocks_valley():
    points, _, _, converged = minimize(rosenbrock, STARTS, 500, 1e-14)
    assert converged
    assert points == pytest.approx(1, abs=1e-5)


def test_a_start_takes_the_same_steps_alone_as_in_a_batch():
    together, alone = (minimize(rosenbrock, starts, 25, 0.0)[0] for starts in (STARTS, STARTS[:1]))
    np.testing.assert_array_equal(together[:1], alone)


def test_an_ill_conditioned_quadratic_takes_far_fewer_steps_than_its_condition_number():
    curvatures = np.geomspace(1, 1e3, 12)
    _, values, _, _ = minimize(
        lambda x: (x**2 @ curvatures / 2, x * curvatures), np.ones((1, 12)), 200, 1e-12
    )
    assert values < 1e-9


def test_the_limit_counts_evaluations_and_no_value_rises():
    _, values, trace, converged = minimize(rosenbrock, STARTS, 3, 0.0)
    assert not converged
    assert len(trace) == 1 + 3
    assert (values <= rosenbrock(STARTS)[0]).all()


def test_a_step_to_where_the_function_is_undefined_is_shortened():
    def walled(x):
        return np.where(x[:, 0] > 0, (x[:, 0] - 0.1) ** 2, np.nan), 2 * (x - 0.1)

    points = minimize(walled, np.array([[0.5], [-1.0]]), 100, 1e-14)[0]
    assert points[:, 0] == pytest.approx([0.1, -1.0])
