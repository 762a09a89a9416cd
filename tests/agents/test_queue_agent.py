import numpy as np
import pytest

import ris_agents
from ris_baselines.running.evaluation import load_cases, plan_cases
from ris_baselines.running.playing import play_draws
from ris_baselines.running.references import baselines_of
from ris_experiments.statistics import mean_interval
from support_queue import ID, make, play


def minus(rule, cases):
    """The shipped agent's score less a rule's, with its interval."""
    agent = play_draws(cases, ris_agents.pretrained(ID).bind)
    rival = play_draws(cases.through(control="rates"), baselines_of(cases).policy(rule, {}))
    return mean_interval(agent.score_db, rival.score_db)


def test_the_shipped_agent_is_ppo_alone_and_beats_water_filling_on_the_test_suite():
    cases = load_cases(ID)
    assert ris_agents.pretrained(ID).label == "PPO, weight-shared"
    assert minus("water-filling", cases).high < 0


@pytest.mark.parametrize("users", [2, 5])
def test_it_beats_lyapunov_with_other_numbers_of_users(users):
    assert minus("lyapunov", plan_cases(ID, {"num_devices": users}, "test", 40)).high < 0


@pytest.mark.parametrize(("users", "deadline"), [(1, 1), (4, 3), (7, 11)])
def test_it_plays_any_number_of_users_and_any_deadline(users, deadline):
    env = make(num_devices=users, deadline_slots=deadline, packet_nats=2e6)
    infos, actions = play(env, ris_agents.pretrained(ID).bind(env))
    assert actions.shape == (12, users)
    assert infos[-1]["feasible"]


def test_it_does_not_depend_on_the_order_of_the_users():
    env, order = make(num_devices=4, arrival_probability=0.7), [2, 0, 3, 1]
    policy, observation = ris_agents.pretrained(ID).bind(env), env.reset(seed=0)[0]
    shuffled = observation.copy()
    for name, part in env.unwrapped.layout.split_observation(shuffled).items():
        if name != "common":
            part[...] = part[order][:, order] if name == "separation" else part[order]
    prices = policy.predict(observation)[0]
    assert np.ptp(prices) > 0.01
    np.testing.assert_allclose(policy.predict(shuffled)[0], prices[order], atol=1e-5)
