"""The queue through training, comparisons, sweeps and the command line."""

import json

import numpy as np
import pytest
import torch

import ris_agents
from ris_agents.learners import LEARNERS
from ris_agents.plan import make_plan
from ris_experiments import Method, compare, sweep
from ris_experiments.cli import main
from support_queue import ID

TINY = {"num_elements": 5, "horizon": 4, "deadline_slots": 2}
WORDS = [word for name, value in TINY.items() for word in ("--set", f"{name}={value}")]
PPO = {"num_envs": 8, "n_steps": 4, "batch_size": 16}
OFF_POLICY = {"num_envs": 4, "learning_starts": 8, "batch_size": 8}


def learner(algorithm, policy, tuning, **settings):
    return LEARNERS[algorithm](make_plan(ID, TINY | settings, algorithm, policy, 32, 0, tuning))


@pytest.mark.parametrize(
    ("algorithm", "policy", "control", "users", "surface"),
    [
        ("ppo", "shared", "prices", 1, "ideal"),
        ("ppo", "shared", "rates", 4, "lossy"),
        ("ppo", "mlp", "all", 2, "ideal"),
        ("a2c", "shared", "all", 2, "star-coupled"),
        ("sac", "shared", "all", 2, "star"),
        ("td3", "shared", "prices", 3, "ideal"),
    ],
)
def test_every_model_free_algorithm_takes_updates(algorithm, policy, control, users, surface):
    tuning = {"ppo": PPO, "a2c": {"num_envs": 8, "n_steps": 4}}.get(algorithm, OFF_POLICY)
    run = learner(algorithm, policy, tuning, control=control, num_devices=users, surface=surface)
    before = torch.nn.utils.parameters_to_vector(run.network().parameters())
    run.advance(32, 0, lambda: None)
    after = torch.nn.utils.parameters_to_vector(run.network().parameters())
    assert after.isfinite().all()
    assert not torch.equal(before, after)


@pytest.mark.parametrize("algorithm", ["es", "backprop"])
def test_algorithms_that_need_a_design_s_gradient_refuse(algorithm):
    with pytest.raises(ValueError, match="queue"):
        learner(algorithm, "shared", {})


def test_replicas_play_the_same_episodes_and_are_each_other_s_baseline():
    run = learner("ppo", "shared", PPO | {"replicas": 2})
    run.advance(64, 0, lambda: None)
    fading = run.env.get_attr("instance")[0].origin.fading
    np.testing.assert_array_equal(fading[:4], fading[4:])
    assert len(np.unique(fading[:, 0])) == 4
    advantages = run.model.rollout_buffer.advantages.reshape(2, -1)
    np.testing.assert_allclose(advantages[0], -advantages[1], atol=1e-3)
    assert advantages.std() > 0.5
    with pytest.raises(ValueError, match="must divide num_envs"):
        learner("ppo", "shared", PPO | {"replicas": 3})


def test_a_report_has_the_zero_action_and_says_that_the_oracle_is_clairvoyant():
    methods = {
        "zeros": lambda observation: np.zeros(3),
        "eager": Method(lambda observation: np.ones(3), control="rates"),
        "ccmo": Method("at-once", options={"inner_solver": "ccmo"}),
    }
    report = compare(ID, methods, episodes=2, verbose=False, **TINY)
    np.testing.assert_allclose(report["zeros"].score_db, report["zero-action"].score_db)
    np.testing.assert_allclose(report["eager"].score_db, report["at-once"].score_db)
    assert np.isfinite(report["ccmo"].gap_db).all()
    for words in ("clairvoyant", "dB over 1 mJ", "zero-action (control=rates)", "scenario-mpc"):
        assert words in str(report)
    with pytest.raises(ValueError, match="Allowed: scenario-mpc"):
        compare(ID, ["admm"], verbose=False)


def test_a_sweep_varies_the_deadline_between_the_bound_and_a_rule():
    words, grid = ["lower-bound", "oracle", "evenly"], {"deadline_slots": [1, 3]}
    report = sweep(ID, words, grid, draws=2, workers=1, verbose=False, num_elements=5, horizon=6)
    scores = report.summary.pivot(index="deadline_slots", columns="method", values="score_db")
    assert (np.diff(scores[words].to_numpy()) >= -1e-9).all()
    assert "dB over 1 mJ" in report.to_markdown()


def test_the_demo_trains_stock_ppo_and_compares_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "MmWaveQueue", "--steps", "1", "--episodes", "1", "--json", *WORDS]) == 0
    rows = {row["name"]: row["kind"] for row in json.loads(capsys.readouterr().out)["rows"]}
    assert rows["agent"] == "PPO, stock MLP"
    assert {"lyapunov", "mpc", "zero-action"} <= rows.keys()
    agent = ris_agents.load("runs/demo-MmWaveQueue-v0/agent")
    assert agent.training["hyperparameters"]["replicas"] is None


def test_list_and_render_offer_the_queue_s_own_baselines(tmp_path, capsys):
    assert main(["list", "MmWaveQueue"]) == 0
    listed = capsys.readouterr().out
    assert "water-filling" in listed
    assert "admm" not in listed
    assert "'discrete'" not in listed  # The queue refuses that action.
    assert "no other" in next(line for line in listed.splitlines() if "power_cap_dbm" in line)
    assert main(["render", "MmWaveQueue", "--json", "--out", str(tmp_path / "a.gif"), *WORDS]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["score_db"] > result["oracle_db"] - 0.1
