import gymnasium as gym
import numpy as np
import pytest

import support_uplink as plain
from ris_baselines import BaselinePolicy, OracleReward, Status, solve
from ris_gym import Links
from ris_gym.arrays import complex_normal
from ris_gym.tasks.arithmetic import Arithmetic

PAPER, CROWDED = "ris_gym/MmWaveUplink-v0", "ris_gym/MmWaveUplinkCrowded-v0"


def play(env, act, seed=0, **options):
    observation, _ = env.reset(seed=seed, options=options)
    steps, over = [], False
    while not over:
        observation, reward, terminated, truncated, info = env.step(act(observation))
        steps.append((observation, reward, info))
        over = terminated or truncated
    return steps


@pytest.mark.parametrize("env_id", [PAPER, CROWDED])
@pytest.mark.parametrize("name", ["oracle", "ccmo"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"task": "oneshot"}, {"num_device_antennas": 2}, {"phase_bits": 2, "num_elements": 5}],
    ids=str,
)
def test_a_baseline_policy_ends_on_its_solvers_score_and_deadlines(env_id, name, settings):
    env = gym.make(env_id, **settings)
    policy = BaselinePolicy(env, name)
    for seed in range(2):
        info = play(env, lambda seen: policy.predict(seen)[0], seed)[-1][2]
        system, instance = env.unwrapped.system, env.unwrapped.instance
        solution = solve(system, instance, name)
        assert info["score_db"] == pytest.approx(solution.score_db, abs=0.01)
        assert info["feasible"] == (solution.status is not Status.INFEASIBLE)
        latencies = plain.latencies(system, instance, env.unwrapped.design)
        np.testing.assert_allclose(info["latency_s"], latencies, rtol=1e-8)


@pytest.mark.parametrize("nats", [5e7, 1e18])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"power_cap_dbm": None, "reward": "linear"},
        {"control": "phases", "num_device_antennas": 2},
        {"task": "track", "csi_error_db": -10},
        {"observation": "sensitivities"},
    ],
    ids=str,
)
def test_impossible_demands_break_no_episode(nats, settings):
    env = gym.make(CROWDED, data_range_nats=[nats, nats], horizon=3, **settings)
    env = env if "reward" in settings else OracleReward(env)
    env.action_space.seed(0)
    for observation, reward, info in play(env, lambda _: env.action_space.sample()):
        assert observation in env.observation_space
        assert np.isfinite([reward, info["cost_db"], info["score_db"], *info["latency_s"]]).all()
        assert not info["feasible"]


@pytest.mark.parametrize("nats", [1e7, 5e7])
def test_compiled_steps_equal_numpy_on_channels_of_full_rank(nats):
    compiled, numpy = (gym.make(CROWDED, data_range_nats=[nats, nats], horizon=2) for _ in range(2))
    system, episodes = numpy.unwrapped.system, numpy.unwrapped.task
    episodes.arithmetic = Arithmetic(system, episodes.controls, "gradient")
    action, instance = np.linspace(-1, 1, 46), plain.scattered(system)
    runs = (play(env, lambda _: action, instance=instance) for env in (compiled, numpy))
    for ours, theirs in zip(*runs, strict=True):
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-4)
        assert ours[1] == pytest.approx(theirs[1], abs=1e-6)


def test_with_control_of_the_phases_alone_every_deadline_is_met_exactly():
    env = gym.make(CROWDED, control="phases", power_cap_dbm=None, horizon=3)
    for _, _, info in play(env, lambda _: np.linspace(-1, 1, 40)):
        assert info["feasible"]
        np.testing.assert_allclose(info["latency_s"], 0.05, rtol=1e-6)


def test_powers_that_suit_an_estimate_miss_deadlines_on_the_truth():
    env = gym.make(CROWDED, control="phases", power_cap_dbm=None, horizon=1, csi_error_db=-10)
    info = play(env, lambda _: np.zeros(40))[-1][2]
    system, design = env.unwrapped.system, env.unwrapped.design
    assert system.assess(env.unwrapped.estimate, design).feasible
    assert not info["feasible"]


def test_a_channel_files_rows_are_the_users_antennas():
    rng = np.random.default_rng(0)
    links = Links(*(1e-4 * complex_normal(rng, 1, *shape) for shape in [(6, 5), (6, 7), (5, 7)]))
    env = gym.make(PAPER, channel_file=links, num_device_antennas=2)
    env.reset(seed=0)
    instance = env.unwrapped.instance
    assert instance.direct.shape == (3, 5, 2)
    np.testing.assert_array_equal(instance.direct[1, :, 1], links.direct[0, 3])
    assert ((instance.data_nats > 5000) & (instance.data_nats < 8000)).all()
    with pytest.raises(ValueError, match="num_device_antennas=4 must divide channel_file's 6 rows"):
        gym.make(PAPER, channel_file=links, num_device_antennas=4)
