import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import VecNormalize

import ris_agents
import ris_gym
from ris_agents import Agent, training
from ris_experiments import compare
from ris_experiments.cli import main

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 5, "horizon": 4}
IDLE = {"num_envs": 4, "learning_rate": 1e-12}


@pytest.fixture(autouse=True)
def _few_validations(monkeypatch):
    monkeypatch.setattr(training, "VALIDATIONS", 1)


def tuned(start, algorithm="backprop", hyperparameters=IDLE, settings=SMALL, **changes):
    arguments = {"steps": 16, "validation_episodes": 2, "hyperparameters": hyperparameters}
    return ris_agents.train(ID, algorithm=algorithm, start=start, **arguments | settings | changes)


def model_of(algorithm, policy, **settings):
    venv = ris_agents.make_vec_env(ID, 2, seed=0, **SMALL | settings)
    keywords = {} if policy == "MlpPolicy" else {"layout": venv.get_attr("layout")[0]}
    buffer = {"buffer_size": 10} if algorithm in (sb3.SAC, sb3.TD3) else {}
    model = algorithm(policy, venv, policy_kwargs=keywords, seed=0, **buffer)
    for weight in model.policy.parameters():  # An untrained shared policy does nothing.
        weight.data += 0.05 * torch.randn_like(weight)
    return model


def actions(agent, **settings):
    env = agent.make_env(**settings)
    return agent.bind(env).predict(env.reset(seed=0)[0])[0]


@pytest.mark.parametrize(
    ("algorithm", "policy", "settings"),
    [
        (sb3.PPO, ris_agents.SharedPolicy, {}),
        (sb3.A2C, "MlpPolicy", {"task": "oneshot", "horizon": 1}),
        (sb3.PPO, "MlpPolicy", {"control": "phases", "phase_bits": 1, "action": "discrete"}),
        (sb3.SAC, ris_agents.SharedSACPolicy, {"observation": "sensitivities"}),
        (sb3.TD3, "MlpPolicy", {}),
    ],
)
def test_a_model_becomes_an_agent_that_acts_alike(algorithm, policy, settings, tmp_path):
    model = model_of(algorithm, policy, **settings)
    Agent.from_model(model).save(tmp_path)
    agent = ris_agents.load(tmp_path)
    expected, _ = model.predict(agent.make_env().reset(seed=0)[0], deterministic=True)
    assert expected.any()
    np.testing.assert_allclose(actions(agent), expected, atol=1e-5)
    assert agent.label.startswith(algorithm.__name__)


def test_a_weight_shared_model_from_a_file_runs_at_another_size(tmp_path):
    model_of(sb3.PPO, ris_agents.SharedPolicy).save(tmp_path / "model")
    model = sb3.PPO.load(tmp_path / "model")
    with pytest.raises(ValueError, match="Give env"):
        Agent.from_model(model)
    with pytest.raises(ValueError, match="observation_space"):
        Agent.from_model(model, gym.make(ID))
    agent = Agent.from_model(model, gym.make(ID, **SMALL))
    assert actions(agent, num_elements=9).shape == (9 + 2 * 2,)


def test_a_model_that_an_agent_would_not_copy_is_refused():
    venv = ris_agents.make_vec_env(ID, 2, **SMALL)
    with pytest.raises(ValueError, match="VecNormalize"):
        Agent.from_model(sb3.PPO("MlpPolicy", VecNormalize(venv)))
    with pytest.raises(ValueError, match="tanh or ReLU"):
        Agent.from_model(
            sb3.SAC("MlpPolicy", venv, 1e-3, 9, policy_kwargs={"activation_fn": torch.nn.ELU})
        )
    with pytest.raises(ValueError, match=r"Agent\.from_model"):
        tuned(sb3.PPO("MlpPolicy", venv))


@pytest.mark.parametrize(
    ("algorithm", "more"), [("backprop", {}), ("es", {"population": 2}), ("a2c", {"n_steps": 4})]
)
def test_training_begins_with_the_actions_of_its_start(algorithm, more):
    start = ris_agents.pretrained(ID)
    agent = tuned(start, algorithm, IDLE | more)
    np.testing.assert_allclose(actions(agent), actions(start, **SMALL), atol=1e-5)
    assert agent.label.count("uses the model's gradient") == 1


def test_a_stock_model_is_fine_tuned_with_its_own_layers():
    start = Agent.from_model(model_of(sb3.TD3, "MlpPolicy"))
    np.testing.assert_allclose(actions(tuned(start, "td3")), actions(start), atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observation": "gradient"}, "observation='sensitivities', not 'gradient'"),
        ({"hyperparameters": {"hidden": [8]}}, r"hidden=\(32,\)"),
        ({"algorithm": "sac"}, "output='clip'"),
        ({"algorithm": "graph"}, "does not train"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        tuned(ris_agents.pretrained(ID), **changes)


def test_a_run_is_known_by_its_start(tmp_path):
    start = ris_agents.pretrained(ID, version=1)
    first = tuned(start, out=tmp_path / "run")
    start.save(tmp_path / "start")
    assert (
        tuned(tmp_path / "start", out=tmp_path / "run").training["start"] == first.training["start"]
    )
    halved = dataclasses.replace(start, weights={k: v / 2 for k, v in start.weights.items()})
    with pytest.raises(ValueError, match="its start is"):
        tuned(halved, out=tmp_path / "run")


def test_the_samples_that_a_start_has_met_are_not_forgotten(tmp_path):
    system = ris_gym.RISAirComp(num_devices=3, num_antennas=2, num_elements=5)
    file = tmp_path / "channels.npz"
    ris_gym.save_channels(file, system.sample(np.random.default_rng(0), 10).links)
    model = model_of(sb3.PPO, ris_agents.SharedPolicy, channel_file=file, split="all")
    agent = tuned(tuned(Agent.from_model(model)))
    assert "channel_file" not in agent.settings
    with pytest.warns(UserWarning, match="trained on 2 of the 2 test samples"):
        compare(ID, {"mine": agent}, channel_file=file, horizon=4, verbose=False)


def test_the_command_starts_from_a_version_of_the_shipped_agent(tmp_path):
    words = ["--algorithm", "backprop", "--steps", "8", "--validation-episodes", "1"]
    words += ["--set", "horizon=2", "--hyperparameters", "num_envs=4", "--out", str(tmp_path)]
    assert main(["train", "AirComp", "--start", "pretrained:1", "--variety", "0.5", *words]) == 0
    record = ris_agents.load(tmp_path).training
    assert (record["variety"], record["earlier_stages"][0]["steps"]) == (0.5, 400_000)
    with pytest.raises(ValueError, match="version must be at most 1"):
        ris_agents.pretrained("AirComp", version=2)


def test_the_word_pretrained_is_a_start_in_python_too():
    first = ris_agents.pretrained(ID, 1)
    assert tuned("pretrained:1").training["earlier_stages"][-1]["steps"] == first.training["steps"]


def test_a_start_of_another_task_is_named_as_the_cause():
    with pytest.raises(ValueError, match=f"start, an agent for {ID}, does not fit: observation"):
        ris_agents.train("MmWaveQueue", start=ris_agents.pretrained(ID))
