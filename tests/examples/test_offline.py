"""Demonstrations, through the real Minari."""

import runpy
from pathlib import Path

import minari
import numpy as np
import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "offline_cloning.py"


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_a_recorded_episode_replays_and_its_clone_beats_random_phases(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    report = runpy.run_path(str(EXAMPLE))["main"](24, 150, 16)
    assert report.difference("clone, spread", "random-phases").high < -0.5

    dataset = minari.load_dataset("ris-gym/oracle-spread-24-v0")
    env, episode = dataset.recover_environment(), dataset[5]
    env.reset(seed=5)
    rewards = [env.step(action)[1] for action in episode.actions]
    np.testing.assert_allclose(rewards, episode.rewards, atol=1e-6)
