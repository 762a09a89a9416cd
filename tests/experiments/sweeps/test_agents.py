"""Agents in a sweep."""

import gymnasium as gym
import pytest
import torch

from ris_agents import Agent
from ris_agents.networks.actor import Actor, Architecture

SETTINGS = {"control": "phases", "horizon": 4, "num_devices": 3}


def untrained(seed):
    layout = gym.make("ris_gym/RISAirComp-v0", **SETTINGS).unwrapped.layout
    architecture = Architecture(policy="shared", hidden=(8,))
    rng = torch.Generator().manual_seed(seed)
    shapes = Actor(architecture, layout).state_dict().items()
    weights = {name: 0.3 * torch.randn(like.shape, generator=rng) for name, like in shapes}
    training = {"algorithm": "ppo"}
    return Agent("ris_gym/RISAirComp-v0", SETTINGS, training, architecture, layout, weights)


def test_an_agent_plays_each_size_with_its_own_options_and_no_other_continues_it(run, tmp_path):
    agent, grid = untrained(0), {"num_elements": [4, 9]}
    agent.save(tmp_path / "agent")
    usual = {"grid": grid, "num_devices": 3, "draws": 2, "out": tmp_path / "out"}
    for row in run("RISAirComp", {"mine": tmp_path / "agent"}, **usual).rows.itertuples():
        env = agent.make_env(num_elements=row.num_elements)
        observation, _ = env.reset(seed=int(row.seed))
        for _ in range(4):
            observation, *_, info = env.step(agent.bind(env).predict(observation)[0])
        assert row.score_db == pytest.approx(info["score_db"])

    assert len(run("RISAirComp", {"mine": agent}, **usual).rows) == 4
    untrained(1).save(tmp_path / "agent")
    with pytest.raises(ValueError, match=r"methods\.mine\.first_action"):
        run("RISAirComp", {"mine": tmp_path / "agent"}, **usual)
