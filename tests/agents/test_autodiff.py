"""A user's system that has no `linearize`."""

import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
import torch

import ris_agents
import ris_baselines
import ris_gym
from ris_gym.arrays import complex_normal
from ris_gym.systems.base import linearize_by_autodiff
from support_surfaces import Multicast, SplitMulticast


def draw(system):
    rng = np.random.default_rng(0)
    return system.sample(rng, 3), system.start(complex_normal(rng, 3, system.num_coordinates))


@pytest.mark.parametrize("system", [Multicast(), SplitMulticast(num_devices=3)])
def test_it_passes_the_check(system):
    ris_gym.check_system(system)
    assert system.linearize(*draw(system)).log_terms.shape == (3, system.num_devices)


def test_its_oracle_turns_every_path_into_line():
    system = Multicast()
    instance = system.sample(np.random.default_rng(0))
    best = abs(instance.direct).sum() + abs(instance.device_ris * instance.ris_ap).sum()
    with torch.inference_mode():
        assert ris_baselines.solve(system, instance).cost == pytest.approx(best**-2, rel=1e-5)


def test_torch_finds_the_gradient_that_was_derived_by_hand():
    system = ris_gym.SensorNetwork()
    found, expected = linearize_by_autodiff(system, *draw(system)), system.linearize(*draw(system))
    np.testing.assert_allclose(found.log_terms, expected.log_terms)
    np.testing.assert_allclose(found.gradients["precoders"], expected.gradients["precoders"], 1e-8)


def test_backprop_teaches_an_agent_to_improve_it():
    ris_gym.register("autodiff/Multicast-v0", Multicast, horizon=6)
    agent = ris_agents.train(
        "autodiff/Multicast-v0",
        algorithm="backprop",
        steps=2400,
        validation_episodes=4,
        hyperparameters={"num_envs": 16},
    )
    env = gym.make_vec("autodiff/Multicast-v0", 64)
    policy, (observations, first) = agent.bind(env), env.reset(seed=1)
    for _ in range(6):
        observations, *_, last = env.step(policy.predict(observations)[0])
    assert last["cost_db"].mean() < first["cost_db"].mean() - 6


@dataclass(frozen=True, kw_only=True)
class InNumpy(Multicast):
    def cost(self, instance, design):
        return 1 / np.abs(np.asarray(instance.links.combined(design.phases))[..., 0, 0]) ** 2


@dataclass(frozen=True, kw_only=True)
class InNumpyByHand(InNumpy):
    def linearize(self, instance, point):
        channel = np.asarray(instance.links.combined(point["phases"]))
        gradient = -2 * (instance.device_ris * instance.ris_ap / channel).conj()
        return ris_gym.Linearization(-2 * np.log(np.abs(channel[..., 0])), {"phases": gradient})


def test_plain_numpy_needs_a_linearize_and_cannot_be_back_propagated():
    with pytest.raises(ValueError, match=r"InNumpy has no linearize.*ris_gym.namespace"):
        ris_gym.check_system(InNumpy())
    ris_gym.check_system(InNumpyByHand())
    ris_gym.register("autodiff/InNumpy-v0", InNumpyByHand)
    with pytest.raises(ValueError, match=r"differentiable model.*ris_gym.namespace"):
        ris_agents.train("autodiff/InNumpy-v0", algorithm="backprop", steps=32)


def test_without_torch_it_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ValueError, match=r"Multicast has no linearize.*install torch"):
        ris_baselines.solve(Multicast(), Multicast().template)


def test_shares_need_a_linearize_for_their_best_value():
    system = ris_gym.PoweredAirComp()
    with pytest.raises(ValueError, match="best value of 'power_shares'"):
        linearize_by_autodiff(system, *draw(system))
