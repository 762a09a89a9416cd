"""Users' surfaces through every system, task, control and oracle. Their pullbacks need torch."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec

import ris_agents
import ris_baselines
import ris_experiments
import ris_gym
from ris_gym import tree
from ris_gym.arrays import complex_normal
from ris_gym.parts import find_part
from support_surfaces import Dipping, DippingByHand, Pairs, TwoSided

SIZES = {"num_devices": 2, "num_antennas": 2, "num_elements": 4}
SURFACES = [Dipping(floor=0.2), TwoSided(), Pairs()]
KINDS = [ris_gym.RISAirComp, ris_gym.PoweredAirComp, ris_gym.MmWaveUplink]
every_surface = pytest.mark.parametrize("surface", SURFACES, ids=lambda s: type(s).__name__)


def draw(system, count=3):
    rng = np.random.default_rng(0)
    return system.sample(rng, count), system.start(
        complex_normal(rng, count, system.num_coordinates)
    )


@every_surface
@pytest.mark.parametrize("kind", KINDS)
def test_a_surface_fits_every_system_in_numpy_and_in_torch(kind, surface):
    extra = {"num_device_antennas": 2} if kind is ris_gym.MmWaveUplink else {}
    system = kind(surface=surface, **SIZES, **extra)
    ris_gym.check_system(system)
    given = draw(system)
    for method in (system.complete, system.linearize):
        expected = tree.named_arrays(method(*given))
        found = tree.named_arrays(method(*ris_agents.to_torch(given, dtype=torch.complex128)))
        for path, array in expected.items():
            np.testing.assert_allclose(found[path], array, 1e-6, 1e-8 * abs(array).max())
    assert system.linearize(*ris_agents.to_torch(given, "meta")).log_terms.is_meta
    assert not any(find_part(role, system) for role in ("kernel", "objective", "bound"))


def test_a_surface_that_repeats_the_links_gives_the_channel_of_its_scattering_matrix():
    system = ris_gym.RISAirComp(surface=Pairs(), **SIZES)
    instance, point = tree.take(draw(system), 0)
    matrix = np.zeros((4, 4), complex)
    matrix[:2, :2], matrix[2:, 2:] = point["mixers"].reshape(2, 2, 2) / np.sqrt(2)
    channels = instance.direct + instance.device_ris @ (instance.ris_ap @ matrix).T
    weakest = (abs(channels @ point["beamformer"].conj()) ** 2).min()
    cost = system.cost(instance, system.design(instance, **point))
    assert cost == pytest.approx(1 / (system.snr * weakest))


def test_the_automatic_pullback_is_the_one_derived_by_hand():
    systems = [ris_gym.RISAirComp(surface=kind(), **SIZES) for kind in (Dipping, DippingByHand)]
    found, expected = (s.linearize(*draw(s)).gradients["phases"] for s in systems)
    np.testing.assert_allclose(found, expected, 1e-10)


def test_the_oracle_finds_the_best_setting_of_a_surface_that_absorbs():
    sizes = {"num_devices": 1, "num_antennas": 1, "num_elements": 5, "direct_exponent": 5.0}
    system = ris_gym.RISAirComp(surface=DippingByHand(), **sizes)
    instance = system.sample(np.random.default_rng(1))
    # For each phase of the sum, every element maximises its own share of it.
    angles = np.linspace(-np.pi, np.pi, 720)
    offered = (0.3 + 0.7 * np.cos(angles / 2) ** 2) * np.exp(1j * angles)
    paths, against = instance.device_ris[0] * instance.ris_ap[0], np.exp(-1j * angles)
    shares = (against[:, None, None] * paths[:, None] * offered).real.max(-1).sum(-1)
    best = (shares + (against * instance.direct[0, 0]).real).max()
    found = ris_baselines.solve(system, instance, "oracle")
    assert found.cost == pytest.approx(1 / (system.snr * best**2), rel=1e-3)
    ideal = ris_baselines.solve(ris_gym.RISAirComp(**sizes), instance, "oracle")
    assert ideal.cost < 0.9 * found.cost


@every_surface
@pytest.mark.parametrize("kind", KINDS)
def test_the_oracle_beats_a_random_setting_and_no_surface(kind, surface):
    system = kind(surface=surface, **SIZES)
    instance = system.sample(np.random.default_rng(0))
    oracle, random, without = (
        ris_baselines.solve(system, instance, name, starts=2, max_iterations=15)
        for name in ("oracle", "random-phases", "no-ris")
    )
    assert oracle.score_db < min(random.score_db, without.score_db)
    assert all(getattr(without.design, field) is None for field in system.surface_fields)


@every_surface
@pytest.mark.parametrize(
    "settings",
    [
        {"observation": "sensitivities"},
        {"task": "oneshot", "phase_bits": 1},
        {"task": "track", "switching_cost": 1.0, "csi_error_db": -20},
        {"control": "phases"},
    ],
    ids=str,
)
def test_every_task_scores_the_design_on_the_real_surface(surface, settings):
    env = gym.make("ris_gym/RISAirComp-v0", surface=surface, **SIZES, **settings).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    assert set(env.layout.action) >= set(env.system.surface_blocks)
    truth, estimate = env.instance, env.estimate
    info = env.step(env.action_space.sample())[-1]
    design = env.system.complete(estimate, env.system.point(env.estimate, env.design))
    assert info["cost"] == pytest.approx(env.system.cost(truth, design))
    assert env.task.scene(0).values.shape == (2,)


@every_surface
def test_an_agent_is_trained_stored_and_compared_on_a_surface(surface, tmp_path):
    settings = SIZES | {"surface": surface, "horizon": 3}
    arguments = {"steps": 12, "validation_episodes": 1, "hyperparameters": {"num_envs": 4}}
    ris_agents.train("RISAirComp", algorithm="backprop", out=tmp_path, **arguments, **settings)
    agent = ris_agents.load(tmp_path)
    assert ris_gym.RISAirComp(surface=agent.settings["surface"]).mount.surface == surface
    report = ris_experiments.compare(
        "RISAirComp", {"mine": agent}, episodes=2, verbose=False, **settings
    )
    assert report["mine"].gap.mean > 0


def test_a_surface_is_text_in_specs_and_an_object_through_pickle():
    system = ris_gym.RISAirComp(surface=Dipping(floor=0.5), **SIZES)
    assert system.surface == "support_surfaces:Dipping(floor=0.5)"
    assert ris_gym.RISAirComp(**json.loads(json.dumps(system.parameters()))) == system
    assert pickle.loads(pickle.dumps(system)).mount.surface == Dipping(floor=0.5)
    spec = gym.make("ris_gym/RISAirComp-v0", surface=system.surface).unwrapped.spec
    assert gym.make(EnvSpec.from_json(spec.to_json())).unwrapped.system.surface == system.surface
    assert "surface" in system.stored_parameters()
    assert "surface" not in ris_gym.RISAirComp(surface="ideal").stored_parameters()


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        ("idael", "Did you mean 'ideal'"),
        (3, "surface must be text or a Surface"),
        (Dipping, "surface must be text or a Surface"),
        ("json:dumps", "not a subclass of ris_gym.Surface"),
        ("no_such_module:Mine", "cannot be imported"),
        ("support_surfaces:Dipping(0.5)", "need names"),
        ("support_surfaces:Dipping(depth=1)", "depth"),
        ("support_surfaces:Dipping(floor=x", "cannot be built"),
    ],
)
def test_a_bad_surface_is_refused(surface, message):
    with pytest.raises(ValueError, match=message):
        ris_gym.RISAirComp(surface=surface)


def test_part_of_a_surface_cannot_be_taken_away_or_put_on_a_grid():
    system = ris_gym.RISAirComp(surface=TwoSided(), phase_bits=1, **SIZES)
    batch, point = draw(system)
    with pytest.raises(ValueError, match="must be None"):
        system.design(batch, **point | {"splits": None})
    with pytest.raises(ValueError, match="all of the surface's blocks"):
        gym.make("ris_gym/RISAirComp-v0", system=system, control="phases", action="discrete")
