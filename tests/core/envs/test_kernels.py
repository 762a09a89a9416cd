import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_gym import tree
from ris_gym.arrays import complex_normal
from ris_gym.kernels.planar import cos_sin
from ris_gym.parts import find_part
from ris_gym.tasks.arithmetic import Arithmetic
from ris_gym.tasks.streams import Purpose, Streams
from support_envs import IDS, RIS_IDS, assert_same, modes, random_actions, short, small


def assert_paths_agree(env_id, reset_options=None, **settings):
    compiled, plain = (gym.make_vec(env_id, 3, **settings) for _ in range(2))
    episodes = plain.task
    if type(episodes.arithmetic) is Arithmetic:
        pytest.skip("This system has no compiled step.")
    episodes.arithmetic = Arithmetic(plain.system, episodes.controls, plain.options.observation)
    start = {"seed": 1, "options": reset_options}
    assert_same(compiled.reset(**start), plain.reset(**start), 1e-4)
    for action in random_actions(plain, plain.options.horizon + 2):
        ours, theirs = compiled.step(action), plain.step(action)
        assert_same(ours[0], theirs[0], 1e-4)
        assert_same(ours[1:], theirs[1:], 1e-6)
        np.testing.assert_allclose(ours[4]["cost"], theirs[4]["cost"], rtol=1e-6)
        assert_same(tree.named_arrays(compiled.design), tree.named_arrays(plain.design), 1e-6)


@pytest.mark.parametrize("env_id", IDS)
def test_compiled_steps_equal_numpy_in_every_mode(env_id):
    assert_paths_agree(env_id, horizon=4)
    for mode in modes(env_id):
        assert_paths_agree(env_id, **small(env_id), **short(mode))
    assert_paths_agree(env_id, **small(env_id), horizon=3, csi_error_db=-10)


@pytest.mark.parametrize("env_id", RIS_IDS)
def test_compiled_steps_equal_numpy_on_a_grid_of_phases(env_id):
    for mode in ({}, {"control": "phases"}, {"control": "phases", "action": "discrete"}):
        assert_paths_agree(env_id, **small(env_id), horizon=3, phase_bits=2, **mode)


@pytest.mark.parametrize("env_id", ["ris_gym/AirComp-v0", "ris_gym/RISAirComp-v0"])
def test_compiled_steps_equal_numpy_at_the_ceiling_of_the_mse(env_id):
    assert_paths_agree(env_id, **small(env_id), horizon=2, power_dbm=-300, noise_dbm=0)


def test_a_subclass_gets_its_own_formulas_and_not_its_parents_kernel():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class AirComp(ris_gym.AirComp):
        def cost(self, instance, design):
            return 2 * super().cost(instance, design)

    assert find_part("kernel", AirComp()) is None
    doubled, plain = (
        gym.make("ris_gym/AirComp-v0", system=system).reset(seed=0)[1]["cost"]
        for system in (AirComp(), ris_gym.AirComp())
    )
    assert doubled == pytest.approx(2 * plain)


def test_the_polynomial_cosine_and_sine_are_exact_to_rounding():
    angles = np.linspace(-4 * np.pi, 4 * np.pi, 2001)
    found = np.array([cos_sin(angle) for angle in angles])
    np.testing.assert_allclose(found.T, [np.cos(angles), np.sin(angles)], rtol=0, atol=3e-15)


@pytest.mark.parametrize("size", [7, 200_000])
def test_streams_draw_what_numpy_draws_to_the_last_bit(size):
    drawn = Streams(5, 2).normal(Purpose.AGEING, size)
    rng = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(Purpose.AGEING, 1)))
    np.testing.assert_array_equal(drawn[1], complex_normal(rng, size))
