"""The oracle, the lower bound and the error-aware baseline of the sensor network."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from ris_baselines import descent, lower_bound, solve
from ris_baselines.sensor_network.bound import water_fill
from ris_baselines.sensor_network.error_aware import ExpectedNetwork
from ris_gym import tree
from ris_gym.arrays import complex_normal, to_db
from ris_gym.channels.estimation import with_error
from ris_gym.systems.checking import check_system
from ris_gym.systems.sensor_network import SensorNetwork
from support_descent import descend_in_numpy
from support_sensors import random_model


def estimated(instances, error_db, rng):
    noise = complex_normal(rng, *instances.batch_shape, np.prod(instances.direct.shape[-2:]))
    return instances.map_links(lambda links: with_error(links, error_db, noise))


@pytest.mark.parametrize("seed", range(5))
def test_the_compiled_descent_takes_the_steps_of_the_numpy_one(seed):
    rng = np.random.default_rng(seed)
    system = random_model(rng).system
    instance = system.sample(rng)
    starts = descent.starting_points(system, instance, rng, 1, None)
    problem = system, instance, starts, ["precoders"], (1.0,), 8, 1e-9
    ours, plain = descent.descend(*problem), descend_in_numpy(*problem)
    np.testing.assert_allclose(ours.points["precoders"], plain.points["precoders"], atol=1e-6)
    np.testing.assert_allclose(ours.costs, plain.costs)


def test_the_oracle_is_within_a_hundredth_of_a_db_of_the_best_found():
    system, gaps = SensorNetwork(), []
    for seed in range(10):
        instance = system.sample(np.random.default_rng(seed))
        rivals = [solve(system, instance, name).score_db for name in ("bcd", "bcd-approximate")]
        rivals.append(solve(system, instance, "quasi-newton", starts=64, seed=1).score_db)
        gaps.append(solve(system, instance).score_db - min(rivals))
    assert np.mean(gaps) < 0.01


@settings(max_examples=120)
@given(seed=st.integers(0, 10**6), snr_db=st.floats(-60, 80), log_spread=st.floats(0, 4))
def test_no_design_is_under_the_bound(seed, snr_db, log_spread):
    rng = np.random.default_rng(seed)
    system = random_model(rng, snr_db=snr_db).system
    channels = [h * 10 ** rng.uniform(-log_spread, log_spread) for h in system.sample(rng).channels]
    instance = system.instance(channels=channels)
    assert 0 < lower_bound(system, instance) <= solve(system, instance, starts=2).cost


@pytest.mark.parametrize("snr_db", [-300, 0, 300])
@pytest.mark.parametrize("observation_snr_db", [-100, 0, 100])
def test_the_bound_holds_at_the_limits_of_the_parameters(snr_db, observation_snr_db):
    system = SensorNetwork(snr_db=snr_db, observation_snr_db=observation_snr_db)
    assert 0 < lower_bound(system, system.template) <= solve(system, system.template).cost


@pytest.mark.parametrize("seed", range(8))
def test_one_sensor_reaches_the_bound(seed):
    rng = np.random.default_rng(seed)
    system = random_model(rng, count=1).system
    instance = system.sample(rng)
    assert lower_bound(system, instance) == pytest.approx(solve(system, instance).cost, rel=1e-4)


def test_the_bound_is_within_half_a_db_of_the_oracle_at_the_defaults():
    system = SensorNetwork()
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(10)]
    gaps = [to_db(solve(system, one).cost / lower_bound(system, one)) for one in instances]
    assert 0 < np.mean(gaps) < 0.5


@pytest.mark.parametrize("scale", [0.1, 1.0, 30.0])
def test_water_filling_matches_a_numerical_optimum(scale):
    variances, gains = np.array([2, 1, 0.3, 0.1]), scale * np.array([5, 2, 1, 0])
    numerical = minimize(
        lambda x: np.sum(variances / (1 + gains * x)),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-14,
    )
    np.testing.assert_allclose(water_fill(variances, gains), numerical.x, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_expected_mse_has_the_right_gradient(seed):
    parameters = random_model(np.random.default_rng(seed)).system.parameters()
    check_system(ExpectedNetwork(system=SensorNetwork(**parameters), error_db=-6))


def test_the_expected_mse_is_the_mean_true_mse():
    system, rng, count = SensorNetwork(num_antennas=8), np.random.default_rng(0), 3000
    truths = system.sample(rng, count)
    estimates = estimated(truths, -10, rng)
    points = tree.repeat(system.start(complex_normal(rng, system.num_coordinates)), count)
    designs = system.complete(estimates, points)
    expected = (
        ExpectedNetwork(system=SensorNetwork(num_antennas=8), error_db=-10)
        .cost(estimates, designs)
        .mean()
    )
    assert expected == pytest.approx(system.cost(truths, designs).mean(), rel=0.03)
    assert expected > 1.2 * system.cost(estimates, designs).mean()


def test_error_aware_beats_the_oracle_that_trusts_the_estimate():
    system, rng, gains = SensorNetwork(snr_db=12), np.random.default_rng(0), []
    for _ in range(12):
        truth = system.sample(rng)
        estimate = estimated(truth, -10, rng)
        aware = solve(system, estimate, "error-aware", csi_error_db=-10, starts=1).design
        trusting = solve(system, estimate).design
        gains.append(to_db(system.cost(truth, trusting) / system.cost(truth, aware)))
    assert np.mean(gains) > 2 * np.std(gains) / np.sqrt(len(gains))
