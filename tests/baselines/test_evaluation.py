import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_baselines import BaselinePolicy, solve
from ris_baselines.running.evaluation import load_cases, play

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 4}
TRACK = {"task": "track", "horizon": 4, "switching_cost": 2.0, "csi_delay": 1, "correlation": 0.9}


def rule(env):
    return BaselinePolicy(env, "gradient-rule")


@pytest.mark.parametrize("extra", [{}, {"csi_error_db": -10}, {"control": "phases"}, TRACK])
def test_batched_play_equals_single_episodes_played_by_hand(extra):
    settings = SMALL | extra
    cases = load_cases(ID, settings, count=3)
    outcomes = play(cases, settings, rule)
    for case, seed in enumerate(cases.seeds.tolist()):
        env = gym.make(ID, **settings)
        policy, (observation, _) = rule(env), env.reset(seed=seed)
        rewards, oracles = [], []
        for _ in range(env.unwrapped.options.horizon):
            if "task" in extra or not oracles:
                oracles.append(solve(cases.system, env.unwrapped.instance, seed=seed).score_db)
            observation, reward, _, _, info = env.step(policy.predict(observation)[0])
            rewards.append(reward)
        expected = -np.mean(rewards) if "task" in extra else info["score_db"]
        assert outcomes.score_db[case] == pytest.approx(expected, abs=1e-6)
        assert outcomes.gap_db[case] == pytest.approx(expected - np.mean(oracles), abs=1e-6)
    assert (outcomes.score_db > outcomes.cost_db).all() == ("task" in extra)


def test_results_do_not_depend_on_the_chunks():
    settings = SMALL | TRACK | {"csi_error_db": -15}
    cases = load_cases(ID, settings, count=5)
    parts = [play(chunk, settings, rule).gap_db for chunk in cases.chunks(2)]
    np.testing.assert_allclose(np.concatenate(parts), play(cases, settings, rule).gap_db, atol=1e-6)


def test_the_oracle_knows_the_truth_whatever_the_estimate():
    exact, noisy = (load_cases(ID, SMALL | s, count=3) for s in ({}, {"csi_error_db": 0}))
    assert np.array_equal(exact.oracle_db, noisy.oracle_db)


def test_play_refuses_settings_that_change_what_is_evaluated_or_known():
    cases = load_cases(ID, SMALL, count=1)
    for name in ("noise_dbm", "csi_error_db"):
        with pytest.raises(ValueError, match=f"{name} differs"):
            play(cases, SMALL | {name: -20}, rule)


def test_a_file_is_cut_by_the_split_that_is_asked_for():
    file = {"channel_file": ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 10).links}
    assert load_cases(ID, file).samples.tolist() == [8, 9]
    assert load_cases(ID, file, "validation").samples.tolist() == [7]
    whole = load_cases(ID, file | {"split": "all"})
    assert whole.samples.tolist() == list(range(10))
    assert "from sample 0 to 9" in whole.source


def test_a_recurrent_policy_gets_its_state_back():
    seen = []

    class Counter:
        def predict(self, observations, state=None, episode_start=None):
            seen.append((state, episode_start.all()))
            return np.zeros((len(observations), 8)), (state or 0) + 1

    play(load_cases(ID, SMALL, count=2), {"horizon": 3}, lambda env: Counter())
    assert seen == [(None, True), (1, False), (2, False)]
