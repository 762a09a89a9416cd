import numpy as np
import pytest

from ris_baselines import Status, descent, solve
from ris_gym import AirComp
from support_aircomp import SMALL, SMALL_RIS, draw, random_design
from support_descent import descend_in_numpy


def optimum_for(channels):
    """The certified MSE when only the beamformer is free."""
    system = AirComp(num_devices=4, num_antennas=3, noise_dbm=SMALL_RIS.noise_dbm)
    return solve(system, system.instance(direct=channels), "bnb").cost


@pytest.mark.parametrize("name", ["random-phases", "no-ris"])
def test_the_yardsticks_have_the_optimal_beamformer_for_their_phases(name):
    instance = draw(SMALL_RIS)
    solution = solve(SMALL_RIS, instance, name)
    assert (solution.design.phases is None) == (name == "no-ris")
    optimum = optimum_for(instance.links.combined(solution.design.phases))
    assert solution.cost == pytest.approx(optimum, rel=3e-3)


def test_random_phases_follow_the_seed_and_not_the_channel():
    first, same, other = (
        solve(SMALL_RIS, draw(SMALL_RIS, channel), "random-phases", seed=seed).design.phases
        for channel, seed in [(0, 0), (1, 0), (0, 1)]
    )
    assert (first == same).all()
    assert (first != other).all()


def test_descent_in_numpy_finds_the_certified_optimum_with_a_falling_history():
    instance = draw(SMALL)
    starts = descent.starting_points(SMALL, instance, np.random.default_rng(0), 8, None)
    schedule = SMALL.sharpness_schedule
    found = descend_in_numpy(SMALL, instance, starts, ["beamformer"], schedule, 500, 1e-7)
    cost = SMALL.cost(instance, descent.best_design(SMALL, instance, found.points))
    assert cost == pytest.approx(solve(SMALL, instance, "bnb").cost, rel=3e-3)
    assert found.costs[-1] == pytest.approx(cost, rel=1e-3)
    assert (np.diff(found.costs) <= 0).all()


def test_a_given_start_is_the_first_of_the_batch():
    instance, rng = draw(SMALL_RIS), np.random.default_rng(0)
    start = random_design(SMALL_RIS, instance, rng)
    points = descent.starting_points(SMALL_RIS, instance, rng, 3, start)
    assert [(row == start.phases).all() for row in points["phases"]] == [True, False, False]


def test_quasi_newton_returns_a_start_that_it_cannot_beat():
    instance = draw(SMALL)
    optimum = solve(SMALL, instance, "bnb")
    solution = solve(SMALL, instance, "quasi-newton", start=optimum.design)
    assert solution.cost <= optimum.cost * (1 + 1e-12)


def test_quasi_newton_says_when_it_met_its_limit():
    statuses = [
        solve(SMALL_RIS, draw(SMALL_RIS), "quasi-newton", max_iterations=limit).status
        for limit in (2, None, 10**30)
    ]
    assert statuses == [Status.ITERATION_LIMIT, Status.CONVERGED, Status.CONVERGED]
