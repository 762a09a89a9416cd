"""The wrappers that show a belief's gradient."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ris_experiments
from ris_baselines import BeliefAgent, BeliefGradient, VectorBeliefGradient
from ris_baselines.running.evaluation import load_cases
from support_envs import assert_same, random_actions
from support_pilots import ID, OWN_ID, STRONG, UPLINK, make, twin


class Follower:
    def __init__(self, gain):
        self.gain = gain

    def predict(self, observations, deterministic=True):
        return np.full_like(observations, self.gain / 1.5), None


def episode(env, policy, seed=0, options=None):
    returned = [env.reset(seed=seed, options=options)]
    while len(returned) == 1 or not np.any(returned[-1][2]):
        returned.append(env.step(policy.predict(returned[-1][0])[0]))
    return returned


@pytest.mark.parametrize("settings", [{}, {"env_id": OWN_ID, "control": "all"}, {"env_id": UPLINK}])
def test_following_the_gradient_beats_going_against_it_and_earns_the_difference(settings):
    env = VectorBeliefGradient(make(16, **settings), fixed_slots=2)
    along, against = (episode(env, Follower(gain)) for gain in (0.5, -0.5))
    gained = against[-1][4]["score_db"] - along[-1][4]["score_db"]
    assert len(along) == env.unwrapped.options.pilot_slots
    assert gained.mean() > 0.2
    returns = [sum(step[1] for step in steps[1:]) for steps in (along, against)]
    np.testing.assert_allclose(returns[0] - returns[1], gained, atol=1e-9)


def test_it_reveals_nothing_beyond_the_pilots():
    env = BeliefGradient(make(num_elements=24), fixed_slots=2)
    first = episode(env, Follower(0.5))
    received = env.unwrapped.task.sounding.read(env.unwrapped.episodes.observation[:1])
    turns = np.exp(1j * received.patterns["phases"][0])
    other = twin(env.unwrapped.instance, turns, np.random.default_rng(0))
    assert_same(first[:-1], episode(env, Follower(0.5), options={"instance": other})[:-1], 1e-3)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker():
    check_env(BeliefGradient(make()), skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_agrees_with_single_environments_across_resets(mode):
    batch = VectorBeliefGradient(make(2, autoreset_mode=mode))
    singles = gym.vector.SyncVectorEnv([lambda: BeliefGradient(make())] * 2, autoreset_mode=mode)
    assert_same(batch.reset(seed=[4, 5]), singles.reset(seed=[4, 5]), 1e-3)
    for action in random_actions(batch, 5):
        assert_same(batch.step(action)[:4], singles.step(action)[:4], 1e-3)


def test_in_compare_a_model_scores_what_it_does_under_the_wrapper():
    agent = BeliefAgent(Follower(0.5), ID, **STRONG)
    report = ris_experiments.compare(ID, {"mine": agent}, episodes=3, **STRONG)
    cases = load_cases(ID, STRONG, count=3)
    steps = episode(VectorBeliefGradient(make(3)), Follower(0.5), cases.seeds.tolist())
    gap_db = np.mean(steps[-1][4]["score_db"] - cases.oracle_db)
    assert report.summary()[1]["gap_db"] == pytest.approx(gap_db, abs=1e-3)


def test_another_task_or_kind_of_environment_is_refused():
    with pytest.raises(ValueError, match="needs task='pilots'"):
        BeliefGradient(gym.make("ris_gym/RISAirComp-v0"))
    with pytest.raises(ValueError, match="Use VectorBeliefGradient"):
        BeliefGradient(make(2))
    with pytest.raises(ValueError, match="its own observations"):
        BeliefGradient(gym.wrappers.NormalizeObservation(make()))
