import pickle

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

from support_envs import IDS, assert_same, make, make_vec, random_actions

MAIN = "ris_gym/RISAirComp-v0"


@pytest.mark.parametrize("env_id", IDS)
def test_text_shows_the_score_and_each_devices_readout_and_changes_nothing(env_id):
    env, unseen = make(env_id, render_mode="ansi"), make(env_id)
    env.reset(seed=0), unseen.reset(seed=0)
    for time, action in enumerate(random_actions(env, 2), 1):
        results = env.step(action)
        assert_same(results, unseen.step(action))
        core, text = env.unwrapped, env.render()
        label, values = core.system.readout(core.instance, core.design)
        name, key = ("rate", "rate") if "Downlink" in env_id else ("score", "score_db")
        assert f"step {time} of 32, {name} {results[4][key]:.2f}" in text
        assert ("infeasible" in text) != results[4]["feasible"]
        assert f"{label}: {' '.join(f'{value:.1f}' for value in values)}" in text


def test_phases_are_arrows_and_a_users_instance_has_no_map():
    env = gym.make(MAIN, render_mode="ansi", task="oneshot", control="phases", num_elements=4)
    env.reset(seed=0)
    assert "surface (m): (100, 0)" in env.render()
    core = env.unwrapped
    env.reset(options={"instance": core.system.instance(**vars(core.instance.links))})
    env.step([0, 0.5, 1, -0.5])
    assert "phases: →↑←↓" in env.render()
    assert "(m)" not in env.render()


def test_a_batch_gives_the_picture_of_each_slot():
    envs, env = make_vec(MAIN, 2, render_mode="rgb_array"), make(MAIN, render_mode="rgb_array")
    envs.reset(seed=[0, 1]), env.reset(seed=1)
    first, second = envs.render()
    assert (second.shape, second.dtype) == ((480, 720, 3), np.uint8)
    np.testing.assert_array_equal(second, env.render())
    assert (first != second).any()


def test_human_mode_keeps_one_window_until_it_is_closed(monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "a desktop")

    monkeypatch.setattr(pyplot, "pause", lambda seconds: None)
    before = pyplot.get_fignums()
    env = make(MAIN, render_mode="human")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    (number,) = set(pyplot.get_fignums()) - set(before)
    twin = pickle.loads(pickle.dumps(env)).unwrapped
    twin.render_mode = "rgb_array"
    (axes,) = pyplot.figure(number).axes
    np.testing.assert_array_equal(axes.images[0].get_array(), twin.render())
    env.close()
    assert pyplot.get_fignums() == before


def test_without_a_display_human_mode_prints_each_step(capsys):
    envs = make_vec(MAIN, 2, render_mode="human")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    printed = capsys.readouterr().out
    assert [printed.count(f"step {time} of 32") for time in range(3)] == [1, 1, 0]
