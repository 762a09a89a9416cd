import cvxpy as cp
import numpy as np
import pytest

from ris_baselines import Status, lower_bound, solve
from ris_baselines.downlink.filling import best_split
from ris_baselines.running.evaluation import load_cases
from ris_gym import Downlink
from ris_gym.arrays import complex_normal

SOLVERS = ["oracle", "quasi-newton", "wmmse", "fp-bcd", "zero-forcing"]
UNIT = {"power_dbm": 30, "noise_dbm": 30}


def instances(system, count):
    return [system.sample(np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_user_and_one_antenna_get_every_path_in_phase(solver):
    system = Downlink(num_devices=1, num_antennas=1, num_elements=20)
    (instance,) = instances(system, 1)
    amplitude = abs(instance.direct).sum() + abs(instance.device_ris * instance.ris_ap).sum()
    rate = np.log2(1 + 10**10.5 * amplitude**2)
    assert 1 / solve(system, instance, solver).cost == pytest.approx(rate, rel=1e-3)
    assert rate <= 1 / lower_bound(system, instance) <= rate * 1.001


@pytest.mark.parametrize("solver", SOLVERS)
def test_orthogonal_users_get_the_water_filling_that_cvxpy_finds(solver):
    weights, gains = np.array([1.0, 2.0, 0.5]), np.array([9.0, 2.0, 0.3])
    system = Downlink(num_antennas=3, num_elements=1, weights=weights, **UNIT)
    instance = system.instance(
        direct=np.diag(gains**0.5), device_ris=np.zeros((3, 1)), ris_ap=np.ones((3, 1))
    )
    powers = cp.Variable(3, nonneg=True)
    nats = weights @ cp.log1p(cp.multiply(gains, powers))
    rate = cp.Problem(cp.Maximize(nats), [cp.sum(powers) <= 1]).solve() / np.log(2)
    assert 1 / solve(system, instance, solver).cost == pytest.approx(rate, rel=1e-4)
    assert 1 / lower_bound(system, instance) == pytest.approx(rate, rel=1e-4)


def test_the_oracles_smallest_rate_takes_the_whole_power_by_cvxpys_cone_program():
    weights = np.array([1.0, 2.0, 1.5])
    system = Downlink(num_antennas=4, num_elements=6, objective="min", weights=weights, **UNIT)
    draws = complex_normal(np.random.default_rng(0), 10, 6)
    instance = system.instance(direct=draws[:3, :4], device_ris=draws[3:6], ris_ap=draws[6:])
    found = solve(system, instance)
    channels, sinrs = (
        instance.links.combined(found.design.phases),
        2 ** (1 / found.cost / weights) - 1,
    )
    precoders = cp.Variable((3, 4), complex=True)
    gains = channels @ precoders.T
    demands = [
        cp.norm(cp.hstack([gains[k], 1])) <= np.sqrt(1 + 1 / sinrs[k]) * cp.real(gains[k, k])
        for k in range(3)
    ]
    power = cp.Problem(cp.Minimize(cp.sum_squares(precoders)), demands).solve()
    assert power == pytest.approx(1, abs=2e-3)


def test_a_level_split_gives_every_user_the_same_weighted_rate():
    floors, weights = np.array([0.1, 3.0, 1e-4]), np.array([1.0, 2.0, 0.5])
    split = best_split(floors, weights, "min")
    np.testing.assert_allclose(weights * np.log2(1 + split.powers / floors), split.rate)
    assert split.powers.sum() == pytest.approx(1)


@pytest.mark.parametrize("parameters", [{}, {"objective": "min"}, {"surface": "star"}])
def test_zero_forcing_leaves_no_interference_and_nears_the_oracle_at_high_snr(parameters):
    system = Downlink(num_elements=12, noise_dbm=-125, weights=(1, 2, 1.5), **parameters)
    (instance,) = instances(system, 1)
    found = solve(system, instance, "zero-forcing")
    gains = abs(system.channels(instance, found.design.phases) @ found.design.precoders.T)
    assert (gains - np.diag(gains.diagonal())).max() < 1e-8 * gains.max()
    assert found.cost == pytest.approx(solve(system, instance).cost, rel=2e-3)


def test_zero_forcing_serves_no_more_users_than_there_are_antennas():
    system = Downlink(num_devices=5, num_antennas=2, num_elements=8, noise_dbm=-120)
    design = solve(system, *instances(system, 1), "zero-forcing").design
    assert np.count_nonzero(abs(design.precoders).sum(1)) == 2


@pytest.mark.parametrize("solver", ["wmmse", "fp-bcd"])
def test_an_alternation_never_lowers_the_rate_and_ends_at_a_local_optimum(solver):
    system = Downlink(num_elements=24, weights=(1, 2, 1.5), noise_dbm=-90)
    for instance in instances(system, 3):
        found = solve(system, instance, solver)
        assert found.status is Status.CONVERGED
        assert (np.diff(found.history["cost"]) <= 1e-12).all()
        assert found.history["cost"][-1] == pytest.approx(found.cost)
        polished = solve(system, instance, "quasi-newton", starts=1, start=found.design)
        assert found.cost == pytest.approx(polished.cost, rel=1e-3)


@pytest.mark.parametrize("solver", ["wmmse", "fp-bcd"])
def test_a_solver_of_the_sum_refuses_the_smallest_rate(solver):
    system = Downlink(num_elements=4, objective="min")
    with pytest.raises(ValueError, match=f"{solver} maximises a sum of rates"):
        solve(system, *instances(system, 1), solver)


@pytest.mark.parametrize("objective", ["sum", "min"])
@pytest.mark.parametrize("surface", ["ideal", "lossy", "star", "star-coupled"])
def test_the_bound_lies_below_the_oracle(surface, objective):
    system = Downlink(num_elements=9, surface=surface, objective=objective, ris_gain_db=-20)
    for instance in instances(system, 2):
        assert lower_bound(system, instance) < solve(system, instance).cost


def test_the_live_oracle_matches_the_suite_of_256_starts():
    cases = load_cases("DownlinkSumRate", split="validation", count=32)
    batch, _ = next(cases.instances())
    live = np.array([solve(cases.system, batch[case]).score_db for case in range(32)])
    assert (live - cases.oracle_db).mean() < 1e-3


def test_random_phases_reach_the_rate_that_jiang_cheng_and_yu_report():
    system = Downlink()
    rates = [
        1 / solve(system, case, "random-phases", starts=2).cost for case in instances(system, 200)
    ]
    assert abs(np.mean(rates) - 2.791) < 3 * np.std(rates) * (1 / 200 + 1 / 1000) ** 0.5
