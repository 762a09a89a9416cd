"""Episodes and files that were recorded with each release. Add to the records; change none."""

import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

import ris_agents
from ris_experiments import Report, sweep, verify
from ris_experiments.cli import main
from ris_experiments.figures import verdicts
from support_release import V1, V2, read, transcript

MODES = [(r, *each) for r in (V1, V2) for each in enumerate(read(r / "modes.jsonl"))]


def named(value):
    return f"{value.parent.name}/{value.name}" if hasattr(value, "parent") else None


@pytest.mark.parametrize(("records", "index", "mode"), MODES, ids=named)
def test_each_task_control_and_observation_replays_its_episode(records, index, mode):
    with np.load(records / "modes-observations.npz") as archive:
        recorded = mode | {"observations": archive[str(index)]}
    for name, values in transcript(gym.make(mode["id"], **mode["settings"])).items():
        tolerance = {"atol": 1e-4} if name == "observations" else {"rtol": 1e-6, "atol": 1e-9}
        message = f"{name} of {mode['id']} with {mode['settings']}"
        np.testing.assert_allclose(values, recorded[name], **tolerance, err_msg=message)


@pytest.mark.parametrize("record", read(V1 / "specs.jsonl") + read(V2 / "specs.jsonl"))
def test_a_saved_spec_makes_the_same_environment(record):
    spec = EnvSpec.from_json(record["spec"])
    played = transcript(gym.make(spec))
    np.testing.assert_allclose(played["scores"], record["scores"], atol=1e-6)
    np.testing.assert_allclose(played["rewards"], record["rewards"], atol=1e-3)
    if not spec.additional_wrappers:
        _, info = gym.make_vec(spec, 2).reset(seed=2026)
        assert info["score_db"][0] == pytest.approx(record["scores"][0])


@pytest.mark.parametrize("records", [V1, V2], ids=named)
def test_a_saved_model_with_the_shared_policy_acts_as_it_did_and_trains_on(records):
    record = read(records / "ppo-shared.json")
    venv = ris_agents.make_vec_env(record.get("id", "RISAirComp"), 8, **record["settings"])
    model = PPO.load(records / "ppo-shared.zip", venv, device="cpu")
    observations = np.array(record["observations"], dtype=np.float32)
    actions, _ = model.predict(observations, deterministic=True)
    np.testing.assert_allclose(actions, record["actions"], atol=1e-5)
    model.learn(64)
    assert not np.allclose(model.predict(observations, deterministic=True)[0], actions)


@pytest.mark.parametrize("stored", sorted(V1.parent.glob("v*/checkpoint-*")), ids=named)
def test_a_half_finished_training_goes_on_from_its_checkpoint(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    record = read(folder / "recorded.json")
    ris_agents.train(record.get("id", "RISAirComp"), out=folder, **record["call"])
    log = pd.read_csv(folder / "progress.csv")
    assert log.steps.tolist() == record["steps"]
    assert log.cpu_seconds.tolist()[:3] == record["cpu_seconds"]
    np.testing.assert_allclose(log.gap_db, record["gap_db"], atol=0.02)


def test_a_sweep_file_gives_the_scores_that_it_gave(tmp_path):
    main(["sweep", str(V1 / "sweep.toml"), "--out", str(tmp_path), "--workers", "1"])
    recorded, found = pd.read_csv(V1 / "sweep-toml.csv"), pd.read_csv(tmp_path / "summary.csv")
    keys = ["num_elements", "cell", "method"]
    assert set(recorded) <= set(found)
    assert found[keys].equals(recorded[keys])
    np.testing.assert_allclose(found.score_db, recorded.score_db, atol=1e-3)


def test_a_sweep_of_version_2_extends_without_running_its_rows_again(tmp_path):
    out = shutil.copytree(V2 / "sweep", tmp_path / "sweep")
    stored, call = pd.DataFrame(read(out / "rows.jsonl")), read(V2 / "sweep-call.json")
    rows = sweep(**call, draws=3, out=out, workers=0, verbose=False).rows
    assert (len(stored), len(rows)) == (4, 6)
    assert set(stored.cpu_seconds) < set(rows.cpu_seconds)


def test_a_report_of_version_2_opens_whole_and_verifies():
    assert Report.load(V2 / "report").summary() == read(V2 / "report" / "report.json")["summary"]
    assert verify(V2 / "report").differences == ()


def test_verdicts_of_version_2_open_whole():
    assert verdicts.read(V2 / "aircomp-fig2c.json") == read(V2 / "aircomp-fig2c.json")
