import gymnasium as gym
import numpy as np
import pytest

from ris_baselines import BaselinePolicy, descent, solve
from ris_baselines.aircomp import expected_objective
from ris_baselines.aircomp.expected_mse import ExpectedMSE
from ris_baselines.aircomp.posterior import infer
from ris_baselines.objective import Objective
from ris_gym import AirComp, Instance, Links, PoweredAirComp, RISAirComp, tree
from ris_gym.arrays import abs_squared, complex_normal, to_db
from ris_gym.channels.estimation import count_entries, with_error
from support_aircomp import SMALL, SMALL_RIS, draw, rescaled
from support_policies import episode

STRONG_RIS = RISAirComp(num_devices=4, num_antennas=3, num_elements=6, direct_exponent=4.6)


def expectation(system, estimate, error_db):
    return ExpectedMSE(system=system, posterior=infer(estimate.links, error_db))


def estimated(instance, error_db, rng):
    size = (*instance.batch_shape, count_entries(instance.links))
    return instance.map_links(lambda links: with_error(links, error_db, complex_normal(rng, *size)))


@pytest.mark.parametrize("system", [SMALL, STRONG_RIS])
def test_the_expectation_is_the_mean_mse_over_truths_drawn_from_the_posterior(system):
    rng, estimate = np.random.default_rng(0), draw(system)
    expected, design = expectation(system, estimate, -5), solve(system, estimate).design
    truths = {
        name: mean
        + np.sqrt(expected.posterior.variances[name]) * complex_normal(rng, 40_000, *mean.shape)
        for name, mean in tree.named_arrays(expected.posterior.mean).items()
    }
    simulated = system.cost(Instance(Links(**truths)), design).mean()
    assert expected.cost(estimate, design) == pytest.approx(simulated, rel=0.01)


@pytest.mark.parametrize("env_id", ["ris_gym/AirComp-v0", "ris_gym/RISAirComp-v0"])
def test_in_play_it_gets_the_mse_that_it_expects_and_less_than_the_oracle_on_the_estimate(env_id):
    envs = gym.make_vec(env_id, 60, task="oneshot", csi_error_db=-15)
    policy = BaselinePolicy(envs, "error-aware")
    real = episode(envs, policy, seed=0)[1][-1]["cost"]
    naive = episode(envs, BaselinePolicy(envs, "quasi-newton"), seed=0)[1][-1]["cost"]
    foreseen = [solution.history["expected_cost"][-1] for solution in policy.solutions]
    assert to_db(real.mean()) == pytest.approx(to_db(np.mean(foreseen)), abs=0.4)
    assert to_db(real.mean()) < to_db(naive.mean()) - 0.15


def test_the_posterior_of_rayleigh_fading_is_the_wiener_filter():
    rng = np.random.default_rng(0)
    estimate = estimated(Instance(Links(complex_normal(rng, 4, 4000))), 0, rng).links
    posterior = infer(estimate, 0)
    np.testing.assert_allclose(posterior.mean.direct, estimate.direct / 2)
    assert posterior.variances["direct"] == pytest.approx(0.5, abs=0.03)


def test_a_line_of_sight_is_recovered_from_the_noise():
    rng = np.random.default_rng(0)
    truth = Instance(Links(np.exp(1j * np.add.outer(rng.random(30), np.arange(40)))))
    mean = infer(estimated(truth, -10, rng).links, -10).mean
    # A rank-one fit keeps 30 + 40 − 1 of the error's 1,200 dimensions.
    assert abs_squared(mean.direct - truth.direct).mean() < 0.1 * 0.15


@pytest.mark.parametrize(
    "system", [SMALL, STRONG_RIS, PoweredAirComp(num_devices=3, num_antennas=4, num_elements=5)]
)
def test_the_gradient_is_that_of_finite_differences_in_numpy_and_compiled(system):
    rng, estimate = np.random.default_rng(0), draw(system)
    expected = expectation(system, estimate, -8)
    points = descent.starting_points(system, estimate, rng, 1, None)
    arguments = expected, estimate, points, list(system.steered_blocks)
    plain = Objective(*arguments)
    evaluate, vector = plain.function(np.arange(1), 8.0), plain.pack(points)
    (value,), _, (gradient,) = evaluate(vector)
    steps = 1e-6 * np.eye(vector.shape[1])
    slopes = [(evaluate(vector + h)[0] - evaluate(vector - h)[0])[0] for h in steps]
    np.testing.assert_allclose(gradient, np.array(slopes) / 2e-6, atol=1e-6)
    if not isinstance(system, PoweredAirComp):
        scaled, compiled = expected_objective.ExpectedObjective(*arguments).problem, 0 * gradient
        found, _ = expected_objective.evaluate(scaled, vector[0], 8.0, compiled)
        assert found == pytest.approx(value)
        np.testing.assert_allclose(compiled, gradient, atol=1e-9)


def test_it_finds_the_best_beamformer_on_a_fine_grid():
    system = AirComp(num_devices=4, num_antennas=2, direct_rician_factor=0, noise_dbm=-80)
    estimate = draw(system)
    tilt, turn = (grid.ravel() for grid in np.mgrid[0 : np.pi / 2 : 200j, -np.pi : np.pi : 400j])
    beams = {"beamformer": np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)], axis=1)}
    best = descent.scores(expectation(system, estimate, -15), estimate, beams).min()
    found = solve(system, estimate, "error-aware", csi_error_db=-15).history["expected_cost"][-1]
    assert to_db(found) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("system", [SMALL, SMALL_RIS])
def test_without_an_error_it_is_quasi_newton(system):
    plain = solve(system, draw(system), "quasi-newton").score_db
    assert solve(system, draw(system), "error-aware").score_db == plain
    faint = solve(system, draw(system), "error-aware", csi_error_db=-200)
    assert faint.score_db == pytest.approx(plain, abs=0.01)


@pytest.mark.parametrize("factor", [1e-6, 1e12])
def test_its_result_does_not_depend_on_the_scale_of_the_channels(factor):
    problems = (STRONG_RIS, draw(STRONG_RIS)), rescaled(STRONG_RIS, draw(STRONG_RIS), factor)
    first, second = (solve(*p, "error-aware", csi_error_db=-15).history for p in problems)
    assert first["expected_cost"] == pytest.approx(second["expected_cost"], rel=1e-3)


def test_on_a_grid_it_expects_less_than_the_oracle_s_design():
    system = RISAirComp(num_devices=4, num_antennas=3, num_elements=6, phase_bits=1)
    estimate = draw(system)
    aware = solve(system, estimate, "error-aware", csi_error_db=-10).design
    expected = expectation(system, estimate, -10)
    np.testing.assert_allclose(np.sin(aware.phases), 0, atol=1e-12)
    assert expected.cost(estimate, aware) < expected.cost(estimate, solve(system, estimate).design)
