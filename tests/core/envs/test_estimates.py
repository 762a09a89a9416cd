import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from ris_baselines import BaselinePolicy
from ris_gym import tree
from ris_gym.arrays import abs_squared, to_db
from support_envs import IDS, assert_same, make, make_vec, modes, random_actions, short
from support_policies import episode


@pytest.mark.parametrize("env_id", IDS)
def test_each_link_s_error_is_circular_and_as_strong_as_stated(env_id):
    envs = make_vec(env_id, 400, csi_error_db=-13, observation="channels")
    envs.reset(seed=0)
    truth, estimate = envs.instance.arrays(), envs.estimate.arrays()
    for path, link in truth.items():
        if "." not in path:  # A demand, which is known exactly.
            np.testing.assert_array_equal(estimate[path], link)
            continue
        axes = (1, 2) if path.endswith("ris_ap") else 2
        error = (estimate[path] - link) / np.sqrt(abs_squared(link).mean(axes, keepdims=True))
        assert to_db(abs_squared(error).mean((0, 2))) == pytest.approx(-13, abs=0.5)
        assert abs((error**2).mean()) < 0.07 * abs_squared(error).mean()


@pytest.mark.parametrize("env_id", IDS)
def test_a_design_is_completed_on_the_estimate_and_evaluated_on_the_truth(env_id):
    env = make(env_id, csi_error_db=-10).unwrapped
    env.reset(seed=0)
    info = env.step(random_actions(env, 1)[0])[4]
    system, design = env.system, env.design
    completed = system.complete(env.estimate, system.point(env.estimate, design))
    assert_same(tree.named_arrays(design), tree.named_arrays(completed), 1e-6)
    assert info["score_db"] == pytest.approx(system.assess(env.instance, design).score_db)
    assert info["score_db"] != pytest.approx(system.assess(env.estimate, design).score_db)


@pytest.mark.parametrize("env_id", IDS)
def test_observations_and_designs_are_those_of_a_world_where_the_estimate_is_true(env_id):
    for mode in modes(env_id):
        if mode["task"] == "track":
            continue
        noisy = make(env_id, **short(mode, 2), csi_error_db=-5).unwrapped
        exact = make(env_id, **short(mode, 2)).unwrapped
        first, _ = noisy.reset(seed=0)
        assert_same(first, exact.reset(seed=0, options={"instance": noisy.estimate})[0], 1e-5)
        for action in random_actions(noisy, noisy.options.horizon):
            assert_same(noisy.step(action)[0], exact.step(action)[0], 1e-5)
            assert_same(tree.named_arrays(noisy.design), tree.named_arrays(exact.design), 1e-6)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("flaw", [{"csi_error_db": -10}, {"csi_delay": 2}], ids=str)
def test_in_track_another_truth_changes_the_reward_and_nothing_that_a_policy_sees(env_id, flaw):
    for mode in modes(env_id):
        if mode["task"] != "track":
            continue
        env, twin = (make(env_id, **mode, **flaw).unwrapped for _ in range(2))
        env.reset(seed=0)
        twin.reset(seed=0)
        for action in random_actions(env, 2):
            world = twin.task.world
            other = twin.system.sample(np.random.default_rng(1), 1)
            world.truth = dataclasses.replace(other, origin=world.truth.origin)
            ours, theirs = env.step(action), twin.step(action)
            assert_same(ours[0], theirs[0])
            assert ours[1] != theirs[1]


def test_an_estimate_does_not_carry_the_draws_behind_the_truth():
    env = make("ris_gym/RISAirComp-v0", csi_error_db=-10).unwrapped
    env.reset(seed=0)
    assert env.estimate.origin is None


def test_a_user_s_instance_gets_errors_too_and_new_ones_each_episode():
    env = gym.make(
        "ris_gym/AirComp-v0", num_antennas=500, num_devices=2, csi_error_db=-20
    ).unwrapped
    instance = env.system.instance(direct=np.outer([1, 1e-3], np.ones(500)))
    errors = []
    for seed in (0, None):
        env.reset(seed=seed, options={"instance": instance})
        errors.append(env.estimate.direct - instance.direct)
    assert to_db(abs_squared(errors[0]).mean(1)) == pytest.approx([-20, -80], abs=0.6)
    assert abs(np.corrcoef(errors[0][0], errors[1][0])[0, 1]) < 0.15


def test_bnb_on_an_estimate_at_minus_20_db_really_gets_minus_17_db_and_not_minus_42():
    envs = gym.make_vec("ris_gym/AirComp-v0", 24, task="oneshot", csi_error_db=-20)
    policy = BaselinePolicy(envs, "bnb")
    _, infos = episode(envs, policy, seed=0)
    assert infos[-1]["cost_db"].mean() == pytest.approx(-17, abs=1)
    assert np.mean([found.score_db for found in policy.solutions]) == pytest.approx(-42.5, abs=1.5)
