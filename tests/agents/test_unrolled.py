"""Episodes and policies on tensors."""

import weakref

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC

from ris_agents import SharedPolicy, SharedSACPolicy
from ris_agents.learners.backprop import Backprop
from ris_agents.learners.unrolled import UnrolledEpisode
from ris_agents.networks.shared import SharedActor
from ris_agents.plan import make_plan
from ris_gym.tasks.layout import total_size
from support_tensors import OnlyOnMeta

SIZES = {"num_devices": 3, "num_antennas": 4}
TRACK = {"task": "track", "csi_delay": 1, "switching_cost": 2.0}


@pytest.mark.parametrize("observation", ["gradient", "sensitivities"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("AirComp", {}),
        ("AirComp", {"csi_error_db": -15}),
        ("RISAirComp", {}),
        ("RISAirComp", {"phase_bits": 2}),
        ("RISAirComp", TRACK),
        ("PoweredAirComp", {}),
        ("PoweredAirComp", {"csi_error_db": -15}),
        ("PoweredAirComp", TRACK),
        ("MmWaveUplink", {"csi_error_db": -15}),
        ("MmWaveUplinkCrowded", TRACK | {"num_device_antennas": 2}),
    ],
)
def test_the_twin_observes_and_scores_as_the_environment_does(name, settings, observation):
    env, source = (
        gym.make_vec(f"ris_gym/{name}-v0", 2, observation=observation, **SIZES, **settings)
        for _ in range(2)
    )
    env.reset(seed=3)
    source.reset(seed=3)
    observations, _ = env.reset()
    twin, rng = UnrolledEpisode(source.task), np.random.default_rng(0)
    for _ in range(4):
        expected, seen = env.layout.split_observation(observations), twin.observe()
        assert seen.keys() == expected.keys()
        for part, values in seen.items():
            np.testing.assert_allclose(values, expected[part], atol=2e-3, err_msg=part)
        actions = rng.uniform(-0.6, 0.6, env.action_space.shape).astype(np.float32)
        observations, _, _, _, info = env.step(actions)
        scores = twin.step(torch.tensor(actions))
        np.testing.assert_allclose(
            scores, info["score_db"] + info.get("switching_db", 0), atol=2e-3
        )


def test_an_update_leaves_no_tensor_behind():
    plan = make_plan("AirComp", {"horizon": 3}, "backprop", None, 64, 0, {"num_envs": 2})
    learner, guard, states = Backprop(plan), Backprop._guard, []

    def watched(value):
        states.append(weakref.ref(value))
        return guard(learner, value)

    learner._guard = watched
    learner.find_gradient()
    assert len(states) == 3
    assert all(state() is None for state in states)


@pytest.mark.parametrize("settings", [{}, {"task": "track", "observation": "sensitivities"}])
def test_the_shared_actor_makes_no_tensor_on_another_device(settings):
    layout = gym.make("ris_gym/PoweredAirComp-v0", **SIZES, **settings).unwrapped.layout
    actor = SharedActor(layout).to("meta")
    with OnlyOnMeta():
        assert actor(torch.zeros(2, total_size(layout.observation), device="meta")).is_meta


@pytest.mark.parametrize(("algorithm", "policy"), [(PPO, SharedPolicy), (SAC, SharedSACPolicy)])
def test_state_dependent_exploration_is_refused(algorithm, policy):
    env = gym.make("ris_gym/AirComp-v0")
    with pytest.raises(ValueError, match="use_sde=True needs a stock policy"):
        algorithm(policy, env, use_sde=True, policy_kwargs={"layout": env.unwrapped.layout})
