"""What Gymnasium, Stable-Baselines3 and their tools expect of every id."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_stable_baselines

from ris_gym import tree
from support_envs import IDS, assert_same, make, make_vec, modes, random_actions, short

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("env_id", IDS)]


def test_both_checkers_pass_without_a_warning(env_id):
    check_env(gym.make(env_id).unwrapped)
    check_for_stable_baselines(gym.make(env_id))
    for mode in modes(env_id):
        env = make(env_id, **short(mode))
        check_env(env.unwrapped, skip_render_check=True, skip_close_check=True)
        check_for_stable_baselines(env)


def test_spaces_are_flat_finite_float32_boxes_that_the_layout_names(env_id):
    env = gym.make(env_id)
    for space in (env.observation_space, env.action_space):
        assert (space.dtype, len(space.shape), space.is_bounded()) == (np.float32, 1, True)
    assert (set(env.action_space.low), set(env.action_space.high)) == ({-1}, {1})
    env.reset(seed=0)
    (action,), layout = random_actions(env, 1), env.unwrapped.layout
    observation, *_ = env.step(action)
    parts = layout.split_observation(observation)
    assert sum(part.size for part in parts.values()) == observation.size
    previous = {name: parts[f"{name}.previous"] for name in layout.action}
    assert_same(previous, layout.split_action(action))
    assert_same(layout.join_action(previous), action)


def test_a_spec_survives_json_and_rebuilds_the_same_environment(env_id):
    env = make(env_id, task="track", csi_error_db=-20)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(rebuilt.reset(seed=3), env.reset(seed=3))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_goes_on_alike_and_apart(env_id, clone):
    noisy = {"task": "track", "csi_error_db": -10, "csi_delay": 1}
    for env in (make(env_id, horizon=3), make_vec(env_id, 2, horizon=3, **noisy)):
        first, *rest = random_actions(env, 3)
        env.reset(seed=0)
        env.step(first)
        twin = clone(env)
        played = [[*map(each.step, rest), each.reset()] for each in (env, twin)]
        assert_same(*played)


def test_what_an_environment_returns_is_the_users_to_change(env_id):
    vandalised, intact = make_vec(env_id, 2), make_vec(env_id, 2)
    results = vandalised.reset(seed=0)
    intact.reset(seed=0)
    for action in random_actions(intact, 2):
        state = (vandalised.instance, vandalised.estimate, vandalised.design)
        for array in tree.named_arrays((results, state)).values():
            array[...] = 0
        results = vandalised.step(action)
        assert_same(results, intact.step(action))


def test_stepping_outside_an_episode_asks_for_a_reset(env_id):
    env = make(env_id, horizon=1).unwrapped
    (action,) = random_actions(env, 1)
    for call in (lambda: env.step(action), lambda: env.design, lambda: env.instance):
        with pytest.raises(ResetNeeded):
            call()
    env.reset()
    env.step(action)
    with pytest.raises(ResetNeeded):
        env.step(action)
