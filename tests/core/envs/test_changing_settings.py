"""Settings that change between episodes, time limits, and the keys of `info`."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env as stock_vec_env

import ris_agents
import ris_gym
from ris_baselines import BaselinePolicy, OracleReward, VectorOracleReward
from ris_gym.envs.registry import env_ids

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 4, "horizon": 3}


def first_costs(venv):
    venv.seed(0)
    venv.reset()
    infos = venv.step(np.zeros((venv.num_envs, *venv.action_space.shape)))[3]
    return np.array([info["cost_db"] for info in infos])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("noise_dbm", -60),
        (
            "system",
            ris_gym.RISAirComp(num_devices=3, num_antennas=2, num_elements=4, noise_dbm=-60),
        ),
    ],
)
def test_thirty_db_more_noise_through_set_attr_costs_thirty_db(name, value):
    venv = ris_agents.make_vec_env(ID, 2, **SMALL)
    before = first_costs(venv)
    venv.set_attr(name, value)
    assert venv.get_attr("noise_dbm") == [-60, -60]
    np.testing.assert_allclose(first_costs(venv) - before, 30)


def test_the_stock_vector_environments_reach_a_setting_too():
    venv = stock_vec_env(ID, 2, env_kwargs=SMALL)
    before = first_costs(venv)
    venv.env_method("set_wrapper_attr", "noise_dbm", -80)
    np.testing.assert_allclose(first_costs(venv) - before, 10)
    for mode in ("sync", "vector_entry_point"):
        envs = gym.make_vec(ID, 2, vectorization_mode=mode, **SMALL)
        before = envs.reset(seed=0)[1]["cost_db"]
        envs.set_attr("power_dbm", 20)
        np.testing.assert_allclose(envs.reset(seed=0)[1]["cost_db"] - before, 10)


def test_an_episode_ends_as_it_began_and_the_next_one_has_the_same_draws():
    envs = gym.make_vec(ID, 2, autoreset_mode="SameStep", **SMALL)
    envs.reset(seed=0)
    twin, still = copy.deepcopy(envs), np.zeros(envs.action_space.shape)
    envs.set_attr("noise_dbm", -70)
    envs.set_attr("power_dbm", 25)
    rises = [envs.step(still)[4]["cost_db"] - twin.step(still)[4]["cost_db"] for _ in range(4)]
    np.testing.assert_allclose(rises, [[0, 0], [0, 0], [25, 25], [25, 25]], atol=1e-9)


def test_an_option_can_be_set():
    env = gym.make(ID, **SMALL)
    env.reset(seed=0)
    env.unwrapped.csi_error_db = -10
    fresh = gym.make(ID, csi_error_db=-10, **SMALL)
    assert env.reset(seed=1)[1] == fresh.reset(seed=1)[1]


def test_the_oracle_s_reward_and_a_solver_follow_a_changed_system():
    env = OracleReward(gym.make(ID, **SMALL | {"horizon": 32}))
    policy = BaselinePolicy(env, "oracle")
    env.reset(seed=0)
    env.set_wrapper_attr("noise_dbm", -50)
    observation, done = env.reset(seed=0)[0], False
    while not done:
        observation, _, done, _, info = env.step(policy.predict(observation)[0])
    assert info["gap_db"] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("num_elements", 5, "num_elements cannot be set.*spaces"),
        ("observation", "channels", "spaces"),
        ("task", "track", "spaces"),
        ("system", ris_gym.AirComp(), "spaces"),
        ("system", "AirComp", "system must be a System"),
        ("noise_dbm", "loud", "noise_dbm must be"),
        ("noise_db", -60, "Did you mean 'noise_dbm'"),
        ("num_envs", 4, "Unknown setting"),
        ("render_mode", "film", "render_mode must be"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused_and_changes_nothing(name, value, message):
    venv = ris_agents.make_vec_env(ID, 2, **SMALL)
    before = first_costs(venv)
    with pytest.raises(ValueError, match=message):
        venv.set_attr(name, value)
    np.testing.assert_array_equal(first_costs(venv), before)


def test_an_oracle_s_scale_needs_an_oracle_and_other_reward_units_are_warned_of():
    with pytest.raises(ValueError, match="oracle_scale='ratio' needs an oracle"):
        ris_agents.make_vec_env(ID, 2, oracle_scale="ratio")
    with pytest.warns(UserWarning, match="reward='linear' has no effect"):
        OracleReward(gym.make(ID, reward="linear", **SMALL))


@pytest.mark.parametrize("limit", [2, 3, 5])
@pytest.mark.parametrize("task", ["refine", "track"])
def test_max_episode_steps_acts_as_gymnasium_s_time_limit(task, limit):
    settings = SMALL | {"task": task, "max_episode_steps": limit}
    ours = VectorOracleReward(gym.make_vec(ID, 1, **settings))
    theirs = gym.make_vec(ID, 1, vectorization_mode="sync", wrappers=[OracleReward], **settings)
    ours.reset(seed=0)
    theirs.reset(seed=0)
    for _ in range(8):
        action = np.full(ours.action_space.shape, 0.2)
        for own, other in zip(ours.step(action)[:4], theirs.step(action)[:4], strict=True):
            np.testing.assert_allclose(own, other)


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [(env_id, {}) for env_id in env_ids() if env_id.startswith("ris_gym/")]
    + [("ris_gym/MmWaveUplink-v0", {"task": task}) for task in ("oneshot", "track")],
)
def test_reset_and_step_give_the_same_keys(env_id, settings):
    env = gym.make(env_id, **settings)
    keys, done = env.reset(seed=0)[1].keys(), False
    while not done:
        *_, terminated, truncated, info = env.step(env.action_space.sample())
        assert info.keys() == keys
        done = terminated or truncated


def test_a_parameter_that_a_file_overrides_is_warned_of_when_made_and_refused_when_set():
    links = gym.make(ID, **SMALL).unwrapped.system.sample(np.random.default_rng(0), 3).links
    with pytest.warns(UserWarning, match="has no effect") as caught:
        envs = gym.make_vec(ID, 2, channel_file=links, direct_exponent=2, noise_dbm=-80)
    assert [str(own.message).split()[0] for own in caught] == ["direct_exponent"]
    with pytest.raises(ValueError, match="reference_gain_db has no effect"):
        envs.set_attr("reference_gain_db", -60)
    envs.set_attr("noise_dbm", -70)
    assert (envs.system.reference_gain_db, envs.system.noise_dbm) == (-30, -70)


def test_what_a_task_shows_of_its_state_cannot_be_set():
    env = gym.make("ris_gym/RISAirCompPilots-v0", num_devices=2, num_elements=4)
    with pytest.raises(ValueError, match="pilots cannot be set"):
        env.unwrapped.pilots = 3
