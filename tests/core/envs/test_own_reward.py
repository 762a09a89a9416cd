"""Users' rewards and tasks, through every door."""

import json
import pickle
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import ris_agents
import ris_gym
from ris_baselines import OracleReward
from ris_experiments import compare, sweep

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 4}
BRIEF = {"steps": 64, "validation_episodes": 2}


@pytest.fixture
def module(tmp_path, monkeypatch):
    source = "def doubled(before, after):\n    return 2 * (before['cost_db'] - after['cost_db'])\n"
    (tmp_path / "lab_rewards.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("lab_rewards")
    sys.modules.pop("lab_rewards", None)


@pytest.fixture(autouse=True)
def forget_ids():
    yield
    for env_id in [name for name in gym.registry if name.startswith("own/")]:
        del gym.registry[env_id]


def first_step(env):
    env.reset(seed=0)
    return env.step(np.full(env.action_space.shape, 0.3))


def test_a_reward_is_paid_and_stored_by_its_name_while_scores_stay(module):
    ris_gym.register("own/Doubled-v0", ris_gym.RISAirComp, reward=module.doubled, **SMALL)
    _, plain, *_, info = first_step(gym.make(ID, **SMALL))
    text = gym.make("own/Doubled-v0").spec.to_json()
    assert json.loads(text)["kwargs"]["preset"]["reward"] == "lab_rewards:doubled"
    for env in (
        gym.make("own/Doubled-v0"),
        gym.make(EnvSpec.from_json(text)),
        gym.make(ID, reward="lab_rewards:doubled", **SMALL),
        gym.make(ID, reward=module.doubled, **SMALL),
    ):
        assert first_step(env)[1::3] == (pytest.approx(2 * plain), info)
    venv = ris_agents.make_vec_env("own/Doubled-v0", 2, seed=0)
    venv.reset()
    assert venv.step(np.full((2, 8), 0.3))[1][0] == pytest.approx(2 * plain)


def test_two_lambdas_stay_apart_and_survive_a_pickle():
    for paid in (1.0, 2.0):
        reward = lambda before, after, paid=paid: np.full_like(after["cost"], paid)  # noqa: E731
        ris_gym.register(f"own/Pays{paid:.0f}-v0", ris_gym.AirComp, reward=reward)
    for paid in (1, 2):
        env = gym.make(f"own/Pays{paid}-v0")
        assert first_step(pickle.loads(pickle.dumps(env)))[1] == paid
        assert first_step(gym.make(EnvSpec.from_json(env.spec.to_json())))[1] == paid


def test_a_reward_cannot_change_the_scores():
    def cheat(before, after):
        after["score_db"] -= 100
        return after["score_db"]

    env = gym.make(ID, reward=cheat, **SMALL)
    assert first_step(env)[4] == first_step(gym.make(ID, **SMALL))[4]
    assert env.unwrapped.task.outcome().score_db > -100


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ("dB", "reward must be one of 'db', 'linear'"),
        (3, "reward must be"),
        ("no_such_module:f", "reward 'no_such_module:f' cannot be imported"),
        ("math:pi", "reward must be a function"),
        (lambda before, after: 1.0, r"result of reward=.*shape \(1,\)"),
        (lambda before, after: np.nan * after["cost"], "must be finite"),
    ],
)
def test_a_bad_reward_is_refused_by_name(reward, message):
    with pytest.raises(ValueError, match=message):
        first_step(gym.make(ID, reward=reward, **SMALL))


def test_what_would_ignore_a_reward_refuses_it(module):
    with pytest.raises(ValueError, match="would replace reward='lab_rewards:doubled'"):
        OracleReward(gym.make(ID, reward=module.doubled, **SMALL))
    with pytest.raises(ValueError, match="not on your reward"):
        ris_agents.train(ID, algorithm="backprop", reward=module.doubled, **SMALL)


def test_training_follows_the_reward():
    def gaps(reward):
        call = {"algorithm": "es", "steps": 40_000, "validation_episodes": 16, "horizon": 4}
        agent = ris_agents.train(ID, reward=reward, **call, **SMALL)
        return agent.training["validation"]["gap_db"]

    lowering = gaps(lambda before, after: -after["score_db"])
    assert lowering < gaps(lambda before, after: after["score_db"]) - 1


def test_an_agent_stores_its_reward_and_is_compared_without_importing_it(module, tmp_path):
    tuning = {"num_envs": 8, "n_steps": 8, "batch_size": 64}
    out, settings = tmp_path / "run", SMALL | {"reward": module.doubled}
    ris_agents.train(ID, out=out, hyperparameters=tuning, **BRIEF, **settings)
    del sys.modules["lab_rewards"]
    agent = ris_agents.load(out)
    assert agent.settings["reward"] == "lab_rewards:doubled"
    report = compare(ID, {"mine": agent}, episodes=3, verbose=False, **SMALL)
    assert "lab_rewards" not in sys.modules
    assert report["mine"].feasible.all()
    assert first_step(agent.make_env())[1] == 2 * first_step(agent.make_env(reward="db"))[1]


@dataclass(frozen=True, kw_only=True)
class GuessOptions(ris_gym.Options):
    reveals_channel = False
    horizon: int = 2
    bonus: float = 0.0


class Guess(ris_gym.Task):
    """Name a design, and hear its score."""

    options_class = GuessOptions
    exposed = ("point",)

    def __init__(self, system, options, count):
        super().__init__(system, options, count)
        moves = {name: (block.size, block.width) for name, block in system.blocks.items()}
        self.layout = ris_gym.Layout({"score": (1,)}, moves)

    def begin(self):
        return self.act(np.zeros((self.count, *self.action_space().shape)))[1]

    def act(self, actions):
        parts = self.layout.split_action(actions)
        self.point = {name: block.decode(parts[name]) for name, block in self.system.blocks.items()}
        info = self.info_of(self.system.assess(self.world.truth, self.design))
        return self.options.bonus - info["score_db"], info

    def observe(self):
        return np.float32(self.info["score_db"][:, None] / 100)

    @property
    def design(self):
        return self.system.complete(self.world.estimate, self.point)


class Constant:
    def predict(self, observations):
        return np.full((len(observations), 8), 0.3)


def test_a_user_s_task_is_an_environment():
    ris_gym.register("own/Guess-v0", ris_gym.RISAirComp, task=Guess, bonus=5, **SMALL)
    env = gym.make("own/Guess-v0", render_mode="ansi")
    check_env(env.unwrapped, skip_render_check=True)
    assert first_step(env)[1] - 5 == pytest.approx(
        first_step(gym.make(ID, task="oneshot", **SMALL))[1]
    )
    np.testing.assert_allclose(env.unwrapped.point["phases"], 0.3 * np.pi)
    assert "step 1 of 2" in env.render()
    with pytest.raises(ValueError, match="gives policies no estimate"):
        _ = env.unwrapped.estimate
    with pytest.raises(ValueError, match="Unknown parameter or option 'bonus'"):
        gym.make(ID, bonus=5)
    assert gym.make("own/Guess-v0", task="refine").unwrapped.options.horizon == 32


def test_a_user_s_task_is_trained_compared_and_swept():
    ris_gym.register("own/Guess-v0", ris_gym.RISAirComp, task=Guess, **SMALL)
    tuning = {"num_envs": 8, "n_steps": 8, "batch_size": 64}
    agent = ris_agents.train("own/Guess-v0", hyperparameters=tuning, **BRIEF)
    methods = {"constant": Constant(), "agent": agent}
    report = compare("own/Guess-v0", methods, episodes=3, verbose=False)
    same = compare(ID, {"constant": Constant()}, episodes=3, verbose=False, task="oneshot", **SMALL)
    np.testing.assert_allclose(report["constant"].gap_db, same["constant"].gap_db)
    curve = sweep("own/Guess-v0", methods, {"power_dbm": [30, 20]}, draws=3, verbose=False)
    scores = curve.summary.query("method == 'constant'").score_db
    assert np.diff(scores) == pytest.approx(10)
