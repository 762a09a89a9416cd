import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ris_baselines import descent, lower_bound, solve
from ris_baselines.numerics import lifting
from ris_gym import Links, PoweredAirComp, tree
from support_descent import descend_in_numpy
from support_powered import drawn

STEERED = ["uplink_phases", "downlink_phases", "beamformer"]


@pytest.mark.parametrize("free", [STEERED, ["beamformer"], ["downlink_phases"], []])
def test_the_compiled_descent_ends_where_numpy_does(free):
    system, instance = drawn((3, 4, 5))
    starts = descent.starting_points(system, instance, np.random.default_rng(0), 8, None)
    arguments = system, instance, starts, free, (1.0,), 500, 1e-10
    ours, plain = descent.descend(*arguments), descend_in_numpy(*arguments)
    best = descent.scores(system, instance, ours.points).min()
    assert best == pytest.approx(descent.scores(system, instance, plain.points).min(), abs=1e-4)
    np.testing.assert_allclose(ours.costs[[0, -1]], plain.costs[[0, -1]], rtol=1e-4)
    for name in set(STEERED) - set(free):
        np.testing.assert_array_equal(ours.points[name], starts[name])


def test_the_oracle_and_the_bound_enclose_a_brute_force_search():
    system, instance = drawn((3, 1, 2))
    pairs = np.array(list(itertools.product(np.linspace(-np.pi, np.pi, 40), repeat=2)))
    up, down = (abs(s.combined(pairs)[..., 0]) ** 2 for s in (instance.uplink, instance.downlink))
    searched = ((1 / (system.snr * instance.harvest_gain * up)) @ (1 / down).T).min()
    assert 0.98 * searched < solve(system, instance).cost <= searched
    assert 0.9 * searched < lower_bound(system, instance) <= searched


def test_at_the_default_size_the_oracle_ties_64_starts_and_the_bound_is_near():
    system = PoweredAirComp()
    instances = system.sample(np.random.default_rng(0), 4)
    gaps, distances = [], []
    for instance in (instances[i] for i in range(4)):
        oracle = solve(system, instance).score_db
        gaps.append(oracle - solve(system, instance, "quasi-newton", starts=64, seed=1).score_db)
        distances.append(oracle - system.cost_to_db(lower_bound(system, instance)))
    assert np.mean(gaps) < 0.05
    assert min(distances) > 0
    assert np.mean(distances) < 0.7


@given(
    sizes=st.tuples(st.integers(1, 7), st.integers(1, 5), st.integers(1, 9)),
    seed=st.integers(0, 1000),
    gain_db=st.floats(-60, 60),
    spread=st.floats(0, 4),
    dead=st.sampled_from(["nothing", "direct", "surface", "element"]),
)
def test_no_design_costs_less_than_the_bound(sizes, seed, gain_db, spread, dead):
    system, instance = drawn(sizes, seed, reference_gain_db=gain_db)
    rng = np.random.default_rng(seed)

    def uneven(links):
        scales = 10 ** rng.uniform(-spread, 0, (sizes[0], 1))
        ris_ap = links.ris_ap * (dead != "surface")
        ris_ap[:, 0] *= dead != "element"
        return Links(links.direct * scales * (dead != "direct"), links.device_ris * scales, ris_ap)

    instance = instance.map_links(uneven)
    bound = lower_bound(system, instance)
    assert 0 < bound <= solve(system, instance, starts=16).cost
    if dead != "direct":
        assert bound <= solve(system, instance, "no-ris").cost


def test_the_bound_is_reached_with_one_device_and_one_antenna():
    system, instance = drawn((1, 1, 6))
    assert lower_bound(system, instance) == pytest.approx(solve(system, instance).cost, rel=1e-4)


def test_past_the_size_limit_the_bound_is_looser_but_still_holds(monkeypatch):
    system, instance = drawn()
    tight = lower_bound(system, instance)
    monkeypatch.setattr(lifting, "MAX_ENTRIES", 0)
    assert 0 < lower_bound(system, instance) < tight


@pytest.mark.parametrize("name", ["oracle", "random-phases", "no-ris"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling_channels_and_noise_together_changes_nothing(name, factor):
    system, instance = drawn()
    other = dataclasses.replace(system, noise_dbm=system.noise_dbm + 40 * np.log10(factor))
    rescaled = instance.map_links(
        lambda s: Links(s.direct * factor, s.device_ris, s.ris_ap * factor)
    )
    expected, found = solve(system, instance, name), solve(other, rescaled, name)
    assert found.cost == pytest.approx(expected.cost, rel=1e-9)
    tree.map_arrays(
        np.testing.assert_allclose,
        system.point(instance, found.design),
        system.point(instance, expected.design),
    )
    assert lower_bound(other, rescaled) == pytest.approx(lower_bound(system, instance), rel=1e-5)


def test_on_noisy_estimates_the_error_aware_solver_beats_the_oracle_that_trusts_them():
    env, gains = gym.make("ris_gym/PoweredAirComp-v0", csi_error_db=-20).unwrapped, []
    for seed in range(4):
        env.reset(seed=seed)
        trusting = solve(env.system, env.estimate)
        wary = solve(env.system, env.estimate, "error-aware", csi_error_db=-20, starts=2)
        costs = [env.system.cost(env.instance, own.design) for own in (trusting, wary)]
        gains.append(10 * np.log10(costs[0] / costs[1]))
    assert np.mean(gains) > 0.5
