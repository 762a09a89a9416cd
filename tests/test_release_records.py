"""Episodes and files that were recorded with 0.1.0. Add to the records; change none."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

import ris_agents
from ris_experiments.cli import main
from support_release import RECORDS, transcript


def lines(name):
    return [json.loads(line) for line in (RECORDS / name).read_text("utf-8").splitlines()]


MODES = lines("modes.jsonl")


@pytest.mark.parametrize("index", range(len(MODES)))
def test_each_task_control_and_observation_replays_its_episode(index):
    mode = MODES[index]
    with np.load(RECORDS / "modes-observations.npz") as archive:
        recorded = mode | {"observations": archive[str(index)]}
    for name, values in transcript(gym.make(mode["id"], **mode["settings"])).items():
        tolerance = {"atol": 1e-4} if name == "observations" else {"rtol": 1e-6, "atol": 1e-9}
        message = f"{name} of {mode['id']} with {mode['settings']}"
        np.testing.assert_allclose(values, recorded[name], **tolerance, err_msg=message)


@pytest.mark.parametrize("record", lines("specs.jsonl"))
def test_a_saved_spec_makes_the_same_environment(record):
    spec = EnvSpec.from_json(record["spec"])
    played = transcript(gym.make(spec))
    np.testing.assert_allclose(played["scores"], record["scores"], atol=1e-6)
    np.testing.assert_allclose(played["rewards"], record["rewards"], atol=1e-3)
    if not spec.additional_wrappers:
        _, info = gym.make_vec(spec, 2).reset(seed=2026)
        assert info["score_db"][0] == pytest.approx(record["scores"][0])


def test_a_saved_model_with_the_shared_policy_acts_as_it_did_and_trains_on():
    record = json.loads((RECORDS / "ppo-shared.json").read_text("utf-8"))
    venv = ris_agents.make_vec_env("RISAirComp", 8, **record["settings"])
    model = PPO.load(RECORDS / "ppo-shared.zip", venv, device="cpu")
    observations = np.array(record["observations"], dtype=np.float32)
    actions, _ = model.predict(observations, deterministic=True)
    np.testing.assert_allclose(actions, record["actions"], atol=1e-5)
    model.learn(64)
    assert not np.allclose(model.predict(observations, deterministic=True)[0], actions)


@pytest.mark.parametrize("algorithm", ["ppo", "backprop"])
def test_a_half_finished_training_goes_on_from_its_checkpoint(algorithm, tmp_path):
    folder = shutil.copytree(RECORDS / f"checkpoint-{algorithm}", tmp_path / "run")
    record = json.loads((folder / "recorded.json").read_text("utf-8"))
    ris_agents.train("RISAirComp", out=folder, **record["call"])
    log = pd.read_csv(folder / "progress.csv")
    assert log.steps.tolist() == record["steps"]
    assert log.cpu_seconds.tolist()[:3] == record["cpu_seconds"]
    np.testing.assert_allclose(log.gap_db, record["gap_db"], atol=0.02)


def test_a_sweep_file_gives_the_scores_that_it_gave(tmp_path):
    main(["sweep", str(RECORDS / "sweep.toml"), "--out", str(tmp_path), "--workers", "1"])
    recorded, found = pd.read_csv(RECORDS / "sweep-toml.csv"), pd.read_csv(tmp_path / "summary.csv")
    keys = ["num_elements", "cell", "method"]
    assert set(recorded) <= set(found)
    assert found[keys].equals(recorded[keys])
    np.testing.assert_allclose(found.score_db, recorded.score_db, atol=1e-3)
