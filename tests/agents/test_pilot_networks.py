"""The differentiable episodes, and the three networks that are trained through them."""

import numpy as np
import pytest
import torch

import ris_agents
import ris_experiments
import ris_gym
from ris_agents import training
from ris_agents.learners import LEARNERS
from ris_agents.plan import make_plan
from ris_baselines.running.evaluation import load_cases, play
from ris_gym.arrays import to_numpy
from support_pilots import ID, OWN_ID, SMALL, SMALL_UPLINK, STRONG, UPLINK, Halves, make
from support_pilots import play as play_episode

NETWORKS = ["unfolded", "graph", "recurrent"]


@pytest.fixture(autouse=True)
def _few_validations(monkeypatch):
    monkeypatch.setattr(training, "VALIDATIONS", 2)


def tuning(algorithm, **changes):
    own = {"components": 32, "adaptive_share": 0.5} if algorithm == "unfolded" else {}
    return {"num_envs": 16, "hidden": [16]} | own | changes


def trained(algorithm, steps=160, env_id=ID, settings=STRONG, out=None, **changes):
    run = {"steps": steps, "hyperparameters": tuning(algorithm, **changes), "out": out}
    return ris_agents.train(env_id, algorithm=algorithm, validation_episodes=8, **run, **settings)


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (ID, STRONG | {"phase_bits": 2}),
        (ID, STRONG | {"surface": Halves(), "control": "all"}),
        (UPLINK, SMALL_UPLINK),
        (OWN_ID, {"control": "all", "coherence_symbols": 12}),
    ],
)
def test_the_simulator_gives_the_environment_s_observations_and_nearly_its_score(env_id, settings):
    settings = settings | {"pilot_noise_dbm": -300}
    episodes = ris_agents.DifferentiablePilots(env_id, 5, seed=3, **settings)
    env = make(5, env_id, **settings)
    truth = env.system.sample(np.random.default_rng(3), 5)
    env.action_space.seed(0)
    actions, returned = play_episode(
        env, lambda _: env.action_space.sample(), 0, {"instance": truth}
    )
    seen = [episodes.reset(), *(episodes.step(torch.from_numpy(a)) for a in actions[:-1])]
    np.testing.assert_allclose(
        to_numpy(torch.stack(seen)), [r[0] for r in returned[:-1]], atol=1e-4
    )
    excess = to_numpy(episodes.score(torch.from_numpy(actions[-1]))) + returned[-1][1]
    # A norm of order 16 is above the largest of three terms by at most 10·log₁₀(3)/16 = 0.3 dB.
    assert excess.min() > -0.01
    assert excess.mean() < (0.45 if env_id == ID else 0.01)


def test_the_score_s_gradient_reaches_the_patterns_and_is_that_of_finite_differences():
    episodes = ris_agents.DifferentiablePilots(OWN_ID, 4, control="all")

    def score(pattern):
        episodes.reset(seed=0)
        pilots = episodes.layout.split_observation(episodes.step(pattern))["pilots"][:, 0].flatten(
            1
        )
        return episodes.score(torch.cat([pilots, pilots, pilots[:, :1]], 1).tanh() / 2).sum()

    pattern, step = torch.linspace(-0.8, 0.8, 36).reshape(4, 9).requires_grad_(), torch.eye(4, 9)
    score(pattern).backward()
    expected = (score(pattern + 1e-3 * step) - score(pattern - 1e-3 * step)).item() / 2e-3
    assert abs(expected) > 0.1
    assert (pattern.grad * step).sum().item() == pytest.approx(expected, rel=0.03)


def test_the_simulator_refuses_what_would_mislead():
    episodes = ris_agents.DifferentiablePilots(ID, 2, **STRONG | {"pilot_slots": 1})
    with pytest.raises(ValueError, match="Call reset"):
        episodes.step(torch.zeros(2, 6))
    episodes.reset()
    for actions in (torch.zeros(6), np.zeros((2, 6)), torch.full((2, 6), torch.nan)):
        with pytest.raises(ValueError, match=r"^actions"):
            episodes.step(actions)
    episodes.step(torch.zeros(2, 6))
    with pytest.raises(ValueError, match="All 1 slots are used"):
        episodes.step(torch.zeros(2, 6))
    links = make().unwrapped.system.sample(np.random.default_rng(0), 10).links
    for settings in (
        {"task": "refine"},
        {"instance_seed": 1},
        {"split": "test", "channel_file": links},
    ):
        with pytest.raises(ValueError, match=next(iter(settings))):
            ris_agents.DifferentiablePilots(ID, 2, **settings)


@pytest.mark.parametrize("algorithm", NETWORKS)
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (ID, STRONG | {"surface": Halves(), "control": "all", "phase_bits": 3}),
        (ID, {"num_devices": 1, "num_antennas": 1, "num_elements": 1, "pilot_slots": 1}),
        (UPLINK, SMALL_UPLINK),
        (UPLINK, SMALL_UPLINK | {"num_device_antennas": 2}),
    ],
    ids=["two blocks", "sizes of one", "uplink", "uplink without a closed form"],
)
def test_every_network_gets_a_gradient_on_its_patterns_and_weights(algorithm, env_id, settings):
    learner = LEARNERS[algorithm](
        make_plan(env_id, settings, algorithm, None, 1, 0, tuning(algorithm))
    )
    before = {name: weights.clone() for name, weights in learner.network().named_parameters()}
    learner.advance(1, 0, lambda: None)
    moved = {k for k, v in learner.network().named_parameters() if not torch.equal(v, before[k])}
    assert "patterns.codes.phases" in moved
    assert len(moved) > 3


@pytest.mark.parametrize("algorithm", NETWORKS[1:])
def test_a_network_on_raw_pilots_learns_on_a_plain_numpy_system(algorithm):
    settings = {"control": "all", "pilot_slots": 2}
    agent = trained(
        algorithm, 12_000, OWN_ID, settings, num_envs=64, hidden=[32], learning_rate=0.01
    )
    untrained = trained(algorithm, 1, OWN_ID, settings, learning_rate=1e-12)
    cases = load_cases(OWN_ID, settings, count=16)
    assert (
        play(cases, {}, agent.bind).gap_db.mean()
        < play(cases, {}, untrained.bind).gap_db.mean() - 0.5
    )


@pytest.mark.parametrize("algorithm", NETWORKS)
def test_a_stored_agent_acts_as_it_did_whatever_it_was_last_asked(algorithm, tmp_path):
    agent, env = trained(algorithm, out=tmp_path), make(3)
    bound = agent.bind(env)
    actions, returned = play_episode(env, lambda observation: bound.predict(observation)[0])
    loaded = ris_agents.load(tmp_path).bind(env)
    assert agent.label == f"back-propagation through the pilots, {algorithm} network"
    # Out of order, alone, and in a batch whose rows are at different steps.
    np.testing.assert_allclose(loaded.predict(returned[4][0][1])[0], actions[4][1], atol=1e-5)
    mixed = np.stack([returned[step][0][2] for step in (3, 0, 4)])
    np.testing.assert_allclose(
        loaded.predict(mixed)[0], [actions[s][2] for s in (3, 0, 4)], atol=1e-5
    )


def test_an_interrupted_run_ends_as_an_unbroken_one_does(tmp_path, monkeypatch):
    whole, advance = trained("unfolded", 320, out=tmp_path / "whole"), LEARNERS["unfolded"].advance

    def interrupted(self, *arguments):
        if self.steps:
            raise KeyboardInterrupt
        advance(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(LEARNERS["unfolded"], "advance", interrupted)
        with pytest.raises(KeyboardInterrupt):
            trained("unfolded", 320, out=tmp_path / "broken")
    assert whole.weights.keys() == trained("unfolded", 320, out=tmp_path / "broken").weights.keys()
    logs = [
        np.loadtxt(tmp_path / run / "progress.csv", delimiter=",", skiprows=1)
        for run in ("whole", "broken")
    ]
    assert np.array_equal(logs[0][:, :2], logs[1][:, :2])


def test_the_unfolded_network_plays_other_slots_powers_and_devices_but_keeps_its_surface():
    agent = trained("unfolded")
    for change in (
        {"pilot_slots": 1},
        {"pilot_slots": 9, "pilot_power_dbm": 10},
        {"num_devices": 2},
    ):
        rows = ris_experiments.sweep(
            ID,
            {"mine": agent, "blind": "random-phases"},
            {k: [v] for k, v in (STRONG | change).items()},
            draws=8,
            workers=0,
        ).summary
        mine, blind = rows["gap_db"]
        assert mine < blind
    with pytest.raises(ValueError, match="trained with num_elements=6, not 7"):
        agent.bind(make(num_elements=7))


def test_it_trains_on_a_file(tmp_path):
    links = make().unwrapped.system.sample(np.random.default_rng(0), 200).links
    ris_gym.save_channels(tmp_path / "site.npz", links)
    settings = SMALL | {"channel_file": tmp_path / "site.npz"}
    agent = trained("unfolded", settings=settings)
    rows = ris_experiments.compare(ID, {"mine": agent}, episodes=8, **settings).summary()
    gaps = {row["method"]: row["gap_db"] for row in rows}
    assert gaps["mine"] < gaps["statistical"] - 0.5


@pytest.mark.parametrize(
    ("env_id", "keywords", "said"),
    [
        ("RISAirComp-v0", {"algorithm": "graph"}, "algorithm='graph': This needs task='pilots'"),
        (ID, {"algorithm": "graph", "policy": "mlp"}, "policy must be one of 'graph'"),
        (ID, {"algorithm": "ppo", "policy": "shared"}, "policy='shared'"),
        (ID, {"algorithm": "backprop"}, "algorithm='backprop'"),
        (ID, {"algorithm": "es"}, "algorithm='es'"),
        (
            OWN_ID,
            {"algorithm": "unfolded"},
            "algorithm='unfolded' needs a system that takes tensors",
        ),
    ],
)
def test_an_algorithm_that_does_not_fit_is_refused(env_id, keywords, said):
    with pytest.raises(ValueError, match=said):
        ris_agents.train(env_id, steps=1, validation_episodes=1, **keywords)


def test_stock_ppo_takes_updates_on_raw_pilots_and_under_the_wrapper():
    from stable_baselines3 import PPO

    from ris_baselines import VectorBeliefGradient

    changes = {"num_envs": 4, "n_steps": 5, "batch_size": 10}
    agent = ris_agents.train(ID, steps=40, hyperparameters=changes, validation_episodes=2, **STRONG)
    assert agent.label == "PPO, stock MLP"
    envs = ris_agents.make_vec_env(ID, 4, 0, wrapper=VectorBeliefGradient, **STRONG)
    model = PPO("MlpPolicy", envs, n_steps=4, batch_size=16, seed=0)
    before = model.policy.parameters_to_vector()
    assert not np.array_equal(before, model.learn(32).policy.parameters_to_vector())
    assert {episode["l"] for episode in model.ep_info_buffer} == {2}


def test_the_shipped_agent_meets_its_target_on_the_frozen_suite():
    assert play(load_cases(ID), {}, ris_agents.pretrained(ID).bind).gap_db.mean() < 0.78
