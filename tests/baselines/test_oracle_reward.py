import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ris_baselines import BaselinePolicy, OracleReward, VectorOracleReward, oracle_reward, solve
from support_policies import IDS, episode, small

ID = "ris_gym/RISAirComp-v0"
SMALL = small(ID)
TASKS = [
    {"horizon": 3},
    {"task": "oneshot"},
    {"task": "track", "horizon": 3, "correlation": 0.8, "switching_cost": 1.0},
]


class Wandering:
    def __init__(self, env):
        self.space = copy.deepcopy(env.action_space)
        self.space.seed(0)

    def predict(self, observation):
        return self.space.sample(), None


@pytest.mark.parametrize("scale", ["db", "ratio"])
@pytest.mark.parametrize("env_id", IDS)
def test_in_refine_the_rewards_add_up_to_each_step_s_score(env_id, scale):
    env = OracleReward(gym.make(env_id, **small(env_id), horizon=4), scale=scale)
    rewards, infos = episode(env, Wandering(env), seed=0)
    oracle = solve(env.unwrapped.system, env.unwrapped.instance, "oracle")
    gaps = np.array([info["score_db"] - oracle.score_db for info in infos])
    np.testing.assert_allclose([info["gap_db"] for info in infos], gaps)
    np.testing.assert_allclose(np.cumsum(rewards), -gaps if scale == "db" else 10 ** (-gaps / 10))


@pytest.mark.parametrize("reward", ["db", "linear"])
@pytest.mark.filterwarnings("ignore:reward=.linear. has no effect")
def test_the_ratio_is_the_oracle_s_cost_over_the_agent_s(reward):
    env = OracleReward(gym.make(ID, **SMALL, task="oneshot", reward=reward), scale="ratio")
    (paid,), (info,) = episode(env, Wandering(env), seed=0)
    oracle = solve(env.unwrapped.system, env.unwrapped.instance)
    assert paid == pytest.approx(oracle.cost / info["cost"])


@pytest.mark.parametrize("env_id", IDS)
def test_the_oracle_s_own_policy_earns_nothing(env_id):
    env = OracleReward(gym.make(env_id, **small(env_id)))
    rewards, _ = episode(env, BaselinePolicy(env, "oracle"), seed=0)
    assert sum(rewards) == pytest.approx(0, abs=0.01)


def test_in_track_each_step_is_measured_on_its_own_true_channel():
    env = OracleReward(gym.make(ID, **SMALL, **TASKS[2], csi_error_db=-5, csi_delay=1))
    env.reset(seed=0)
    for step in range(3):
        best = solve(env.unwrapped.system, env.unwrapped.instance).score_db
        _, reward, _, _, info = env.step(np.full(env.action_space.shape, 0.5))
        assert (info["switching_db"] > 0) == (step > 0)
        assert info["gap_db"] == pytest.approx(info["score_db"] - best)
        assert reward == pytest.approx(-info["gap_db"] - info["switching_db"])


def test_any_solver_can_be_the_oracle_and_beating_it_shows_as_a_negative_gap():
    env = OracleReward(gym.make(ID, **SMALL), "no-ris", starts=4)
    rewards, infos = episode(env, BaselinePolicy(env, "oracle"), seed=0)
    weak = solve(env.unwrapped.system, env.unwrapped.instance, "no-ris", starts=4)
    assert infos[-1]["gap_db"] == pytest.approx(infos[-1]["score_db"] - weak.score_db)
    assert infos[-1]["gap_db"] < 0 < sum(rewards)


def test_it_solves_once_at_reset(monkeypatch):
    calls, scores = [], oracle_reward._Referee._scores
    monkeypatch.setattr(
        oracle_reward._Referee, "_scores", lambda *given: calls.append(1) or scores(*given)
    )
    env = OracleReward(gym.make(ID, **SMALL))
    _, info = env.reset(seed=0)
    assert (len(calls), info["gap_db"] > 0) == (1, True)
    episode(env, Wandering(env))
    assert len(calls) == 2


def test_a_refused_action_leaves_the_account_as_it_was():
    env = OracleReward(gym.make(ID, **SMALL))
    env.reset(seed=0)
    _, first, *_ = env.step(np.ones(env.action_space.shape))
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
    _, second, _, _, info = env.step(np.ones(env.action_space.shape))
    assert first + second == pytest.approx(-info["gap_db"])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("task", TASKS)
def test_the_vector_wrapper_pays_what_single_ones_do_across_resets(task, mode):
    native = VectorOracleReward(gym.make_vec(ID, 2, autoreset_mode=mode, **SMALL, **task))
    singles = gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, [OracleReward], **SMALL, **task)
    ours, theirs = (envs.reset(seed=[5, 6])[1]["gap_db"] for envs in (native, singles))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    for actions in np.random.default_rng(0).uniform(-1, 1, (8, *native.action_space.shape)):
        (_, paid, _, _, info), (_, due, _, _, expected) = (
            native.step(actions),
            singles.step(actions),
        )
        np.testing.assert_allclose(paid, due, atol=1e-6)
        np.testing.assert_allclose(info["gap_db"], expected["gap_db"], atol=1e-6)
        last, wanted = (each.get("final_info", each)["gap_db"] for each in (info, expected))
        np.testing.assert_allclose(last, wanted, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapper_passes_gymnasium_s_checker_and_is_rebuilt_from_its_spec():
    env = OracleReward(gym.make(ID, **SMALL), "quasi-newton", "ratio", starts=2)
    check_env(env, skip_render_check=True)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert episode(again, Wandering(env), seed=1)[0] == episode(env, Wandering(env), seed=1)[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: OracleReward(gym.make_vec(ID, 2)), "VectorOracleReward"),
        (lambda: VectorOracleReward(gym.make(ID)), "in OracleReward"),
        (lambda: OracleReward(gym.make(ID), "orakle"), "Did you mean 'oracle'"),
        (lambda: OracleReward(gym.make(ID), scale="ration"), "Did you mean 'ratio'"),
        (lambda: OracleReward(gym.make(ID), starts=0), "starts must be"),
    ],
)
def test_a_mistake_is_named_when_the_wrapper_is_made(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("settings", [{}, {"num_devices": 21}, {"phase_bits": 1}])
def test_a_batch_gets_the_scores_of_solve_on_any_number_of_threads(settings):
    gaps = []
    for own, given in ((1, None), (1, 3), (2, None)):
        envs = gym.make_vec("ris_gym/RISAirComp-v0", 17, num_elements=5, threads=own, **settings)
        wrapped = VectorOracleReward(envs, threads=given)
        assert wrapped._referee._threads.count == (given or own)
        info = wrapped.reset(seed=0)[1]
        gaps.append(info["gap_db"].tolist())
    assert gaps[0] == gaps[1] == gaps[2]
    alone = [solve(envs.system, envs.instance[slot]).score_db for slot in range(17)]
    np.testing.assert_allclose(info["score_db"] - info["gap_db"], alone, atol=1e-9)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("RISAirComp", {"threads": 0}),
        ("RISAirComp", {"threads": 3}),
        ("RISAirComp", {"threads": 2, "oracle": "sdr"}),
        ("MmWaveQueue", {"threads": 2}),
    ],
)
def test_threads_that_the_oracle_could_not_use_are_refused(env_id, options):
    with pytest.raises(ValueError, match="threads"):
        VectorOracleReward(gym.make_vec(f"ris_gym/{env_id}-v0", 2), **options)
    with pytest.raises(ValueError, match="threads"):
        OracleReward(gym.make(f"ris_gym/{env_id}-v0"), **options)
