import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as sb3_make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import ris_agents
import ris_baselines

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 5, "horizon": 3}


@pytest.mark.parametrize("task", ["refine", "track"])
def test_slot_zero_matches_stable_baselines3s_own_adapter_across_resets(task):
    ours = ris_agents.make_vec_env(ID, 4, seed=7, task=task, **SMALL)
    theirs = sb3_make_vec_env(ID, 1, seed=7, env_kwargs=SMALL | {"task": task})
    np.testing.assert_array_equal(ours.reset()[0], theirs.reset()[0])
    rng = np.random.default_rng(0)
    for step in range(7):
        actions = rng.uniform(-1, 1, (4, *ours.action_space.shape))
        got, expected = ours.step(actions), theirs.step(actions[:1])
        for mine, other in zip(got[:3], expected[:3], strict=True):
            np.testing.assert_allclose(mine[0], other[0], rtol=1e-5, atol=1e-6)
        info, reference = got[3][0], expected[3][0]
        assert info["cost"] == pytest.approx(reference["cost"])
        assert ("terminal_observation" in info) == (step % 3 == 2)
        if step % 3 == 2:
            assert (
                info["TimeLimit.truncated"] == reference["TimeLimit.truncated"] == (task == "track")
            )
            np.testing.assert_allclose(
                info["terminal_observation"], reference["terminal_observation"], atol=1e-6
            )


def test_a_seed_takes_effect_at_the_next_reset_only():
    venv = ris_agents.make_vec_env(ID, 2, seed=1, **SMALL)
    first, second = venv.reset(), venv.reset()
    venv.seed(1)
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(venv.reset(), first)


def test_the_return_under_an_oracle_is_minus_the_final_gap():
    venv = ris_agents.make_vec_env("AirComp", 2, seed=0, oracle="bnb", num_devices=3, horizon=2)
    venv.reset()
    system, instances = venv.get_attr("system")[0], venv.get_attr("instance")[0]
    for _ in range(2):
        *_, infos = venv.step(np.full((2, *venv.action_space.shape), 0.3))
    for slot, info in enumerate(infos):
        optimum = ris_baselines.solve(system, instances[slot], "bnb").score_db
        assert info["episode"]["r"] == pytest.approx(optimum - info["cost_db"], abs=1e-4)


def test_a_baseline_policy_plays_through_evaluate_policy():
    venv = ris_agents.make_vec_env(ID, 2, seed=0, oracle="oracle", num_elements=4)
    mean, _ = evaluate_policy(ris_baselines.BaselinePolicy(venv, "oracle"), venv, 4)
    assert mean == pytest.approx(0, abs=0.01)


def test_the_shared_policy_works_in_plain_stable_baselines3_and_reloads(tmp_path):
    venv = ris_agents.make_vec_env(ID, 4, seed=0, **SMALL)
    layout = gym.make(ID, **SMALL).unwrapped.layout
    model = PPO(ris_agents.SharedPolicy, venv, n_steps=16, policy_kwargs={"layout": layout})
    model.learn(128).save(tmp_path / "model")
    observations = venv.reset()
    actions, _ = model.predict(observations, deterministic=True)
    again, _ = PPO.load(tmp_path / "model").predict(observations, deterministic=True)
    assert np.abs(actions).max() > 0
    np.testing.assert_array_equal(actions, again)


def test_threads_reach_the_steps_and_the_oracle_and_training_refuses_them():
    venv = ris_agents.make_vec_env(ID, 4, seed=0, oracle="oracle", threads=2, **SMALL)
    assert venv.get_attr("threads") == [2] * 4
    assert venv.unwrapped.env._referee._threads.count == 2
    with pytest.raises(ValueError, match="threads"):
        ris_agents.train(ID, steps=1, threads=2)
