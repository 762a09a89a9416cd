import dataclasses

import numpy as np
import pytest
import torch

import ris_agents
import ris_gym
from ris_agents import training
from ris_agents.learners import LEARNERS
from ris_agents.plan import make_plan
from ris_agents.variety import mixture, varied
from ris_baselines import BaselinePolicy
from ris_gym.parts import find_part

SYSTEMS = ["AirComp", "RISAirComp", "PoweredAirComp", "SensorNetwork", "MmWaveUplink", "Downlink"]


def gains(link):
    return (abs(link) ** 2).mean((-2, -1))


def test_the_family_spans_sparse_and_rich_links_and_every_strength_of_direct_link():
    links = varied(ris_gym.RISAirComp()).sample(np.random.default_rng(0), 400).links
    ratios = gains(links.direct) / (gains(links.device_ris) * gains(links.ris_ap) * 40**2)
    for chosen in (ratios == 0, (ratios > 0) & (ratios < 0.01), ratios > 1000):
        assert chosen.mean() > 0.1
    powers = np.linalg.svd(links.ris_ap, compute_uv=False) ** 2
    strongest = powers[:, 0] / powers.sum(1)
    # In a 10 by 40 Gaussian matrix the strongest mode has (1 + √¼)² / 10 of the power, or less.
    assert (strongest < 0.25).mean() > 0.1
    assert (strongest > 0.9).mean() > 0.1


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_varied_system_changes_the_links_of_its_share_and_nothing_else(name):
    system = getattr(ris_gym, name)()
    other = varied(system, 0.3)
    drawn = other.check(other.sample(np.random.default_rng(0), 100))
    slow, fading = system.draw_sizes
    own = system.realize(drawn.origin.slow[:, :slow], drawn.origin.fading[:, :fading])
    for path, array in own.arrays().items():
        changed = (array != drawn.arrays()[path]).reshape(100, -1).any(1).mean()
        assert 0.15 < changed < 0.45 if "link" in path else changed == 0
    assert find_part("kernel", other) is find_part("kernel", system)


def test_sizes_that_a_system_refuses_are_left_out():
    systems, shares = zip(*mixture(ris_gym.Downlink(weights=(1, 2, 3)), 0.5), strict=True)
    assert [system.num_elements for system in systems] == [100, 24]
    assert sum(shares) == pytest.approx(1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weaker(ris_gym.RISAirComp):
    def realize(self, slow, fading):
        return super().realize(slow, fading / 2)


@pytest.mark.parametrize(
    ("algorithm", "more", "settings"),
    [
        ("backprop", {}, {"task": "track"}),
        ("es", {"population": 4}, {}),
        ("a2c", {"n_steps": 2}, {"observation": "gradient"}),
    ],
)
def test_variety_changes_what_is_learned_on_a_users_system(algorithm, more, settings):
    ris_gym.register("lab/Weaker-v0", Weaker, num_elements=4, horizon=2)
    learned = []
    for variety in (None, 1.0):
        torch.manual_seed(0)
        tuning = {"num_envs": 4, "learning_rate": 0.01} | more
        plan = make_plan("lab/Weaker-v0", settings, algorithm, None, 24, 0, tuning, variety)
        learner = LEARNERS[algorithm](plan)
        learner.advance(24, 0, lambda: None)
        learned.append(torch.nn.utils.parameters_to_vector(learner.network().parameters()))
    assert learned[1].isfinite().all()
    assert not torch.equal(*learned)


@pytest.mark.parametrize(
    ("env_id", "changes", "message"),
    [
        ("RISAirComp", {"variety": 2}, "variety must be"),
        ("RISAirComp", {"instance_seed": 1}, "instance_seed=1 is not supported: variety"),
        ("MmWaveQueue", {}, "not task='queue'"),
        ("AirComp", {"algorithm": "es", "hyperparameters": {"best_powers": True}}, "best_powers"),
    ],
)
def test_a_setting_that_cannot_act_is_refused(env_id, changes, message):
    with pytest.raises(ValueError, match=message):
        ris_agents.train(env_id, **{"variety": 0.5} | changes)


def test_with_best_powers_an_agent_sets_them_as_the_gradient_rule_does(monkeypatch):
    monkeypatch.setattr(training, "VALIDATIONS", 1)
    tuning = {"num_envs": 4, "population": 2, "best_powers": True}
    agent = ris_agents.train(
        "MmWaveUplinkCrowded",
        algorithm="es",
        steps=256,
        validation_episodes=1,
        hyperparameters=tuning,
    )
    env = agent.make_env()
    observation, _ = env.reset(seed=0)
    ours, rules = (
        env.unwrapped.layout.split_action(policy.predict(observation)[0])["powers"]
        for policy in (agent.bind(env), BaselinePolicy(env, "gradient-rule"))
    )
    assert rules.any()
    np.testing.assert_allclose(ours, rules, atol=1e-6)
    assert agent.label.endswith("powers by rule")
