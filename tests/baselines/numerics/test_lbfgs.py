import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from ris_baselines.numerics.lbfgs import minimize

STARTS = np.array([[-1.2, 1.0], [2.0, -1.0], [1.0, 1.0]])


def rosenbrock(points):
    return rosen(points.T), rosen_der(points.T).T


def test_each_problem_of_a_batch_reaches_the_bottom_of_rosenbrocks_valley():
    minimum = minimize(rosenbrock, STARTS, 500, 1e-14)
    assert minimum.converged
    assert minimum.points == pytest.approx(1, abs=1e-5)


def test_an_ill_conditioned_quadratic_takes_far_fewer_steps_than_its_condition_number():
    curvatures = np.geomspace(1, 1e3, 12)
    minimum = minimize(
        lambda x: (x**2 @ curvatures / 2, x * curvatures), np.ones((1, 12)), 200, 1e-12
    )
    assert minimum.values < 1e-9


def test_the_limit_counts_evaluations_and_no_value_rises():
    calls = []
    minimum = minimize(rosenbrock, STARTS, 3, 0.0, calls.append)
    assert not minimum.converged
    assert len(calls) == 1 + 3
    assert (minimum.values <= rosenbrock(STARTS)[0]).all()


def test_a_step_to_where_the_function_is_undefined_is_shortened():
    def walled(x):
        return np.where(x[:, 0] > 0, (x[:, 0] - 0.1) ** 2, np.nan), 2 * (x - 0.1)

    assert minimize(walled, np.array([[0.5]]), 100, 1e-14).points == pytest.approx(0.1)
