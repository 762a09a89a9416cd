"""Rewards, endings and what actions can do, in every id."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_gym
from ris_gym import tree
from ris_gym.arrays import complex_normal, wrap
from ris_gym.envs.registry import configure_id
from support_envs import IDS, RIS_IDS, assert_same, make, modes, random_actions, short, small

every_id = pytest.mark.parametrize("env_id", IDS)


@every_id
@pytest.mark.parametrize("reward", ["db", "linear"])
def test_rewards_and_info_are_the_systems_cost_of_the_design(env_id, reward):
    for mode in modes(env_id):
        env = make(env_id, reward=reward, **short(mode))
        core, task = env.unwrapped, mode["task"]
        offset = 30 if core.system.unit == "dBm" else 0
        _, before = env.reset(seed=2)
        for time, action in enumerate(random_actions(env, core.options.horizon), 1):
            assessed_on = core.instance
            _, paid, terminated, truncated, info = env.step(action)
            if task != "track":
                cost = core.system.cost(assessed_on, core.design)
                assert info["cost"] == pytest.approx(cost, rel=1e-6, abs=0)
                assert info["feasible"] == (core.system.violation(assessed_on, core.design) == 0)
            assert info["cost_db"] == pytest.approx(10 * np.log10(info["cost"]) + offset)
            assert (info["score_db"] == info["cost_db"]) == info["feasible"]
            scores = np.array([before["score_db"], info["score_db"]])
            old, new = scores if reward == "db" else 10 ** ((scores - offset) / 10)
            assert paid == pytest.approx(old - new if task == "refine" else -new, 1e-6, 1e-15)
            last = time == core.options.horizon
            assert (terminated, truncated) == ((False, last) if task == "track" else (last, False))
            before = info


@every_id
def test_refine_keeps_its_instance_and_observes_the_time_left(env_id):
    env = make(env_id, horizon=4)
    observations = [env.reset(seed=0)[0]]
    instance = env.unwrapped.instance.arrays()
    observations += [env.step(action)[0] for action in random_actions(env, 4)]
    parts = env.unwrapped.layout.split_observation(np.array(observations))
    assert parts["time_left"].ravel().tolist() == [1, 0.75, 0.5, 0.25, 0]
    assert_same(env.unwrapped.instance.arrays(), instance)


def test_steps_fall_geometrically_from_one_radian():
    env = gym.make("ris_gym/RISAirComp-v0", control="phases", horizon=3, num_elements=1)
    env.reset(seed=0)
    for step in (1.0, 0.15**0.5, 0.15):
        before = env.unwrapped.design.phases
        env.step([1.0])
        assert wrap(env.unwrapped.design.phases - before) == pytest.approx(step)


@every_id
@pytest.mark.parametrize("value", [0.0, 1.0, -1.0, 1e-320, 1e300])
def test_extreme_actions_give_finite_results_within_the_power_limits(env_id, value):
    for mode in modes(env_id):
        env = make(env_id, **short(mode)).unwrapped
        env.reset(seed=0)
        for _ in range(env.options.horizon):
            observation, reward, _, _, info = env.step(np.full(env.action_space.shape, value))
            assert observation in env.observation_space
            assert np.isfinite([reward, info["cost_db"], info["score_db"]]).all()
        design, system = env.design, env.system
        for name in system.phase_blocks:
            np.testing.assert_allclose(np.abs(np.exp(1j * getattr(design, name))), 1)
        if hasattr(design, "powers"):
            assert 0 < design.powers.min() <= design.powers.max() <= system.power_cap
        else:
            assert system.violation(env.instance, design) == 0


@every_id
def test_actions_out_of_range_are_clipped_whatever_their_type(env_id):
    wild, tame = make(env_id), make(env_id)
    wild.reset(seed=0), tame.reset(seed=0)
    signs = np.sign(random_actions(tame, 1)[0])
    for action in (5.0 * signs.astype(float), np.inf * signs, (3 * signs).astype(int).tolist()):
        assert_same(wild.step(action), tame.step(signs))


@every_id
@pytest.mark.parametrize("task", ["refine", "oneshot", "track"])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_any_design_is_reachable(env_id, task, seed):
    still = {"correlation": 1.0, "horizon": 1} if task == "track" else {}
    envs = gym.make_vec(env_id, 2, task=task, observation="channels", **still)
    system, episodes, rng = envs.system, envs.task, np.random.default_rng(seed)
    envs.reset(seed=seed)
    target = {}
    for name, block in system.blocks.items():
        # Cubes give lopsided values, which are the farthest from a start.
        action = rng.uniform(-1, 1, (2, block.size, block.width)) ** 3
        target[name] = block.decode(action * (0.7 if isinstance(block, ris_gym.Shares) else 1))
    for time in range(envs.options.horizon):
        *_, info = envs.step(episodes.controls.toward(episodes.point, target, time))
    expected = system.assess(envs.instance, system.complete(envs.instance, target))
    np.testing.assert_allclose(info["score_db"], expected.score_db, atol=0.01)


# In the paper's uplink the powers start within 0.002 dB of the exact ones.
@pytest.mark.parametrize("env_id", [i for i in RIS_IDS if i != "ris_gym/MmWaveUplink-v0"])
def test_under_control_of_phases_the_rest_is_solved_for(env_id):
    scores = {}
    for control in ("all", "phases"):
        envs = gym.make_vec(env_id, 16, control=control)
        scores[control] = envs.reset(seed=0)[1]["score_db"]
    assert list(envs.layout.action) == list(envs.system.phase_blocks)
    assert scores["phases"].mean() < scores["all"].mean() - 3


@every_id
def test_following_the_observed_direction_lowers_the_cost(env_id):
    envs = gym.make_vec(env_id, 8)
    observation, start = envs.reset(seed=0)
    for _ in range(envs.options.horizon):
        parts = envs.layout.split_observation(observation)
        moves = {
            name: parts[f"{name}.direction"][:, 0] / 2
            if f"{name}.direction" in parts
            else parts[f"{name}.distance"]
            for name in envs.layout.action
        }
        observation, _, _, _, info = envs.step(envs.layout.join_action(moves))
    assert info["score_db"].mean() < start["score_db"].mean() - 2


@pytest.mark.parametrize("observation", ["gradient", "sensitivities"])
def test_observations_are_free_of_each_devices_phase_and_of_the_common_scale(observation):
    env = make("ris_gym/RISAirComp-v0", observation=observation)
    system, rng = env.unwrapped.system, np.random.default_rng(0)
    plain = system.sample(rng)
    factors = 1e6 * np.exp(1j * np.angle(complex_normal(rng, system.num_devices, 1)))
    turned = system.instance(
        direct=factors * plain.direct, device_ris=factors * plain.device_ris, ris_ap=plain.ris_ap
    )
    seen = [env.reset(seed=0, options={"instance": instance})[0] for instance in (plain, turned)]
    assert_same(*seen, tolerance=1e-5)


@every_id
def test_reset_takes_a_users_instance_and_a_copy_of_it(env_id):
    env = make(env_id)
    instance = env.unwrapped.system.sample(np.random.default_rng(7))
    kept = tree.copy(instance.arrays())
    env.reset(options={"instance": instance})
    instance.direct[...] = 0
    assert_same(env.unwrapped.instance.arrays(), kept)
    assert_same(env.unwrapped.estimate.arrays(), kept)


@every_id
@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 4, 2), (4, 1, 2), (2, 3, 1)])
def test_sizes_of_one_work(env_id, sizes):
    named = dict(zip(("num_devices", "num_antennas", "num_elements"), sizes, strict=True))
    for mode in modes(env_id):
        env = gym.make(env_id, **small(env_id, **named), **mode)
        env.reset(seed=0)
        observation, reward, *_ = env.step(random_actions(env, 1)[0])
        assert observation in env.observation_space
        assert np.isfinite(reward)


@every_id
def test_every_parameter_can_be_set_as_a_json_value(env_id):
    system, _ = configure_id(env_id)
    parameters = json.loads(json.dumps(dataclasses.asdict(system)))
    assert gym.make(env_id, **parameters).unwrapped.system == system
