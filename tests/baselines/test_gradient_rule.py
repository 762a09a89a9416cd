import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest

from ris_baselines import BaselinePolicy, gradient_rule, tuning
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.running.playing import play_draws
from support_policies import IDS, RIS_IDS, episode, small

ID = "ris_gym/RISAirComp-v0"
PLAIN = dataclasses.asdict(gradient_rule.GradientRule())


def mean_score(draws, **options):
    played = play_draws(draws, lambda env: BaselinePolicy(env, "gradient-rule", **options))
    return played.score_db.mean()


def test_an_action_is_the_weighted_gradient_plus_momentum():
    env = gym.make(ID, **small(ID), horizon=3)
    options = {
        "gain": 0.1,
        "phase_boost": 2,
        "decay": 0.25,
        "momentum": 0.3,
        "row": 0,
        "last_row": 1,
    }
    policy, layout = BaselinePolicy(env, "gradient-rule", **options), env.unwrapped.layout
    first, _ = policy.predict(env.reset(seed=0)[0])
    observation, *_ = env.step(first)
    seen, action = layout.split_observation(observation), policy.predict(observation)[0]
    for name, gain in {"phases": 0.1, "beamformer": 0.05}.items():
        expected = gain * seen[f"{name}.direction"][:2].mean(0) + 0.3 * seen[f"{name}.previous"]
        np.testing.assert_allclose(layout.split_action(action)[name], expected, atol=1e-6)


def test_it_acts_alike_whatever_the_environment_shows():
    envs = [
        gym.make(ID, **small(ID), horizon=4, observation=kind) for kind in ("gradient", "channels")
    ]
    first, second = (episode(env, BaselinePolicy(env, "gradient-rule"), seed=0)[0] for env in envs)
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize("env_id", IDS)
def test_the_shipped_settings_cover_every_mode_and_beat_the_untuned_rule_on_unseen_cases(env_id):
    controls = ["all", "phases"] if env_id in RIS_IDS else ["all"]
    modes = {f"{task}/{control}" for task in ("refine", "track") for control in controls}
    assert set(gradient_rule.stored_settings()[env_id]) == modes
    draws = plan_cases(env_id, {}, "test", 64)
    assert mean_score(draws) < mean_score(draws, **PLAIN)


def test_other_sizes_take_the_settings_of_the_nearest_id():
    env = gym.make("ris_gym/RISAirCompDense-v0", num_antennas=3).unwrapped
    expected = gradient_rule.stored_settings()["ris_gym/RISAirCompDense-v0"]["refine/all"]
    assert gradient_rule.tuned_settings(env.task) == expected


def test_tuning_plays_only_validation_cases_and_keeps_the_file_s_other_entries(
    tmp_path, monkeypatch
):
    met, out = set(), tmp_path / "rule.json"
    out.write_text(json.dumps({"version": 1, "settings": {"other": {}}}))
    monkeypatch.setattr(
        tuning, "play_draws", lambda d, make: met.update(d.seeds) or play_draws(d, make)
    )
    tuning.main(["AirComp", "--tasks", "refine", "--trials", "6", "--out", str(out)])
    stored, draws = json.loads(out.read_text())["settings"], plan_cases("AirComp", {}, "validation")
    assert met == set(draws.seeds)
    assert "other" in stored
    assert mean_score(draws, **stored["ris_gym/AirComp-v0"]["refine/all"]) < mean_score(
        draws, **PLAIN
    )


@pytest.mark.parametrize("mode", [{}, {"task": "track", "correlation": 1.0}])
def test_a_margin_raises_the_powers_by_that_many_db(mode):
    draws = plan_cases("MmWaveUplink", mode | {"horizon": 64}, "validation", 4)
    finals = []
    for margin_db in (0.0, 1.5):
        env = draws.make_env()
        policy = BaselinePolicy(env, "gradient-rule", gain=0, margin_db=margin_db)
        observations, _ = draws.reset(env)
        for _ in range(64):
            observations, *_, info = env.step(policy.predict(observations)[0])
        finals.append(info["cost_db"])
    np.testing.assert_allclose(finals[1] - finals[0], 1.5, atol=1e-3)


def test_a_margin_leaves_shares_alone():
    env_id = "ris_gym/PoweredAirComp-v0"
    draws = plan_cases(env_id, small(env_id), "validation", 2)
    assert mean_score(draws, margin_db=3) == mean_score(draws)
