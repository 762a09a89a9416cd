"""The examples that join ris-gym to other libraries, run for real."""

import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_eval_callback_reports_the_gap_through_vec_normalize():
    # An untrained policy leaves the phases random, which costs 2 to 3 dB.
    assert 1 < example("stock_ppo")["main"](4096) < 4


def test_episodes_finish_in_subprocesses():
    returns = example("subprocesses")["main"]()
    assert len(returns) == 4
    assert np.isfinite(returns).all()


def test_vector_wrappers_record_the_fall_in_cost():
    wrappers, envs = example("gymnasium_wrappers"), gym.make_vec("ris_gym:ris_gym/RISAirComp-v0", 8)
    fall = envs.reset(seed=0)[1]["cost_db"] - wrappers["play"](envs, 32)["cost_db"]
    np.testing.assert_allclose(wrappers["returns"](), fall)


def test_record_video_writes_a_frame_for_each_step(tmp_path):
    from moviepy import VideoFileClip

    example("gymnasium_wrappers")["record"](str(tmp_path / "videos"), horizon=3)
    (file,) = (tmp_path / "videos").glob("*.mp4")
    with VideoFileClip(file) as clip:
        assert clip.duration * clip.fps == pytest.approx(4, abs=0.1)


def test_a_plain_pytorch_loop_learns():
    costs = example("pytorch_loop")["main"](8)
    assert costs[-1] < costs[0] - 10


def test_rl_zoo_trains_and_saves_a_model(tmp_path):
    command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--gym-packages", "ris_gym"]
    command += ["--env", "ris_gym/RISAirComp-v0", "--conf-file", EXAMPLES / "rl_zoo.yml"]
    command += ["--n-timesteps", "128", "--eval-freq", "-1", "--hyperparams", "n_envs:2"]
    subprocess.run([*command, "n_steps:64", "batch_size:64"], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("logs/ppo/*/ris_gym-RISAirComp-v0.zip"))) == 1


def test_a_network_learns_without_labels_and_is_swept_with_three_seeds():
    report = example("label_free_network")["main"](8, [8, 40], draws=16, workers=0, verbose=False)
    own, untrained = (report.summary[report.summary.method == k] for k in ("network", "untrained"))
    assert (list(own.training_seeds), list(own.no_result)) == ([3, 3], [0, 0])
    assert 0 < own.gap_db.mean() < untrained.gap_db.mean()


def test_a_user_s_network_learns_through_the_pilots_to_beat_the_best_blind_pattern():
    rows = example("pilots_network")["main"](200, 40).summary()
    gaps = {row["method"]: row["gap_db"] for row in rows}
    assert gaps["mine"] < gaps["statistical"] - 1
