import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_stable_baselines

import ris_agents
from ris_baselines import BaselinePolicy, OracleReward
from ris_baselines.pilots.costs import ChannelCost, channel_cost
from ris_baselines.running.evaluation import load_cases, play
from ris_gym.arrays import complex_normal
from support_policies import episode

ID = "ris_gym/DownlinkPilots-v0"
SMALL = {"num_devices": 2, "num_antennas": 3, "num_elements": 4, "ris_gain_db": -20}


@pytest.mark.filterwarnings("error")
def test_both_checkers_pass():
    check_env(gym.make(ID, **SMALL).unwrapped)
    check_for_stable_baselines(gym.make(ID, **SMALL))


def test_five_slots_are_fifteen_pilots_at_the_published_power_and_noise():
    envs = gym.make_vec(ID, 64)
    envs.reset(seed=0)
    assert envs.single_action_space.shape == (100 + 2 * 3 * 8,)
    for _ in range(5):
        *_, terminated, _, _ = envs.step(np.zeros(envs.action_space.shape))
    errors = envs.pilots - envs.instance.links.combined(np.zeros(100))[:, None]
    assert errors.shape == (64, 5, 3, 8)
    assert not terminated.any()
    assert (abs(errors) ** 2).mean() == pytest.approx(10**-11.5 / 3, rel=0.04)


@pytest.mark.parametrize("objective", ["sum", "min"])
def test_the_closed_form_has_the_terms_and_gradients_of_the_general_one(objective):
    sounding = gym.make_vec(ID, 1, objective=objective, weights=[1, 2], **SMALL).task.sounding
    rng = np.random.default_rng(0)
    channels, point = complex_normal(rng, 5, 2, 3), {"precoders": complex_normal(rng, 5, 2, 3) / 3}
    assert type(channel_cost(sounding)) is not ChannelCost
    (terms, pullback), (expected, general) = (
        cost.linearize({}, channels, point)
        for cost in (channel_cost(sounding), ChannelCost(sounding))
    )
    np.testing.assert_allclose(terms, expected)
    weights = rng.random(terms.shape)
    np.testing.assert_allclose(pullback(weights)[0], general(weights)[0])
    np.testing.assert_allclose(pullback(weights)[1]["precoders"], general(weights)[1]["precoders"])


@pytest.mark.parametrize("surface", ["ideal", "lossy", "star", "star-coupled"])
def test_with_enough_clean_pilots_lmmse_reaches_the_oracle_on_any_surface(surface):
    clean = {"pilot_slots": 12, "pilot_noise_dbm": -200, "surface": surface}
    env = OracleReward(gym.make(ID, **SMALL, **clean))
    _, infos = episode(env, BaselinePolicy(env, "lmmse", patterns="random"), seed=0)
    assert infos[-1]["gap_db"] == pytest.approx(0, abs=0.02)


def test_the_published_estimator_trails_ours_and_the_agent_passes_the_published_network():
    cases = load_cases(ID, split="validation", count=24)

    def share(make_policy):
        return play(cases, {}, make_policy).merit.mean() / cases.oracle_merit.mean()

    lmmse = functools.partial(BaselinePolicy, solver="lmmse")
    theirs = share(functools.partial(lmmse, patterns="random", pooled=True))
    # Jiang, Cheng and Yu reach 3.361 and 4.861 where the oracle has about 5.55.
    assert theirs == pytest.approx(3.361 / 5.55, abs=0.06)
    assert theirs + 0.08 < share(lmmse) < 4.861 / 5.55 < share(ris_agents.pretrained(ID).bind)
