"""Agents in a sweep."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch

import ris_gym
from ris_agents import Agent
from ris_agents.networks.actor import Actor, Architecture
from ris_experiments import Method

SETTINGS = {"control": "phases", "horizon": 4, "num_devices": 3}


def untrained(seed):
    layout = gym.make("ris_gym/RISAirComp-v0", **SETTINGS).unwrapped.layout
    architecture = Architecture(policy="shared", hidden=(8,))
    rng = torch.Generator().manual_seed(seed)
    shapes = Actor(architecture, layout).state_dict().items()
    weights = {name: 0.3 * torch.randn(like.shape, generator=rng) for name, like in shapes}
    training = {"algorithm": "ppo"}
    return Agent("ris_gym/RISAirComp-v0", SETTINGS, training, architecture, layout, weights)


def replayed(agent, seed, steps, **changes):
    env = agent.make_env(**changes)
    observation, _ = env.reset(seed=int(seed))
    for _ in range(steps):
        observation, *_, info = env.step(agent.bind(env).predict(observation)[0])
    return info["score_db"]


def test_an_agent_plays_each_size_with_its_own_options_and_no_other_continues_it(run, tmp_path):
    agent, grid = untrained(0), {"num_elements": [4, 9]}
    agent.save(tmp_path / "agent")
    usual = {"grid": grid, "num_devices": 3, "draws": 2, "out": tmp_path / "out"}
    for row in run("RISAirComp", {"mine": tmp_path / "agent"}, **usual).rows.itertuples():
        expected = replayed(agent, row.seed, 4, num_elements=row.num_elements)
        assert row.score_db == pytest.approx(expected)

    assert len(run("RISAirComp", {"mine": agent}, **usual).rows) == 4
    untrained(1).save(tmp_path / "agent")
    with pytest.raises(ValueError, match=r"methods\.mine\.weights"):
        run("RISAirComp", {"mine": tmp_path / "agent"}, **usual)


@pytest.mark.parametrize(
    ("given", "horizons"),
    [
        ({"grid": {"horizon": [2, 7]}}, [2, 7]),
        ({"grid": {"length": {"short": {"horizon": 2}, "usual": {}}}}, [2, 4]),
        ({"horizon": 32}, [32]),
    ],
)
def test_an_agent_plays_the_horizon_that_is_swept_or_set(run, given, horizons):
    agent = untrained(0)
    rows = run("RISAirComp", {"mine": agent}, num_devices=3, num_elements=4, draws=1, **given).rows
    expected = [replayed(agent, rows.seed[0], h, horizon=h, num_elements=4) for h in horizons]
    assert list(rows.score_db) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("method", "grid", "message"),
    [
        (untrained(0), {"control": ["phases", "all"]}, "control='phases', not 'all'"),
        (untrained(0), {"observation": ["gradient", "channels"]}, "not 'channels'"),
        (untrained(0), {"task": ["refine", "oneshot"]}, "oneshot"),
        (Method(untrained(0), horizon=2), {"horizon": [2, 3]}, "horizon is swept"),
        (Method("oracle", control="all"), {"control": ["all", "phases"]}, "control is swept"),
        ("gradient-rule", {"task": ["refine", "oneshot"]}, "oneshot"),
    ],
)
def test_a_swept_option_that_cannot_apply_is_refused_first(run, tmp_path, method, grid, message):
    with pytest.raises(ValueError, match=f"Method 'mine'.*{message}"):
        run("RISAirComp", {"mine": method}, grid, num_elements=4, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_tracking_solver_takes_the_swept_control(run):
    usual = {"task": "track", "horizon": 2, "num_devices": 3, "num_elements": 4, "draws": 1}
    swept = run("RISAirComp", ["oracle"], {"control": ["all", "phases"]}, **usual).rows.score_db
    own = run("RISAirComp", {"own": Method("oracle", control="phases")}, **usual).rows.score_db
    assert swept[1] == own[0] != swept[0]


def test_an_agent_is_marked_only_where_it_meets_its_training_samples(run, tmp_path):
    file, system = str(tmp_path / "links.npz"), ris_gym.RISAirComp(num_devices=3, num_elements=4)
    ris_gym.save_channels(file, system.sample(np.random.default_rng(0), 20).links)
    trained_on = SETTINGS | {"channel_file": file, "split": "train"}
    methods = {"mine": dataclasses.replace(untrained(0), settings=trained_on), "no": "no-ris"}
    with pytest.warns(UserWarning, match="mine is NOT UNSEEN.*3 of the 3"):
        report = run("RISAirComp", methods, {"split": ["all", "test"]}, channel_file=file)
    marked = report.rows[report.rows.message == "NOT UNSEEN"]
    assert list(zip(marked.method, marked.split, strict=True)) == [("mine", "all")] * 3
    (line,) = (line for line in str(report).splitlines() if "(NOT UNSEEN)" in line)
    assert line.split()[:2] == ["all", "mine"]
