import copy
import dataclasses
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_gym import tree
from ris_gym.arrays import complex_normal
from ris_gym.compiled import kernel
from ris_gym.kernels import products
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


def test_an_ageing_channel_is_what_its_draws_give_also_where_a_subclass_realizes_it():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Faint(ris_gym.RISAirComp):
        def realize(self, slow, fading):
            return super().realize(slow, fading / 2)

    for system in (ris_gym.RISAirComp(), Faint()):
        envs = gym.make_vec("ris_gym/RISAirComp-v0", 2, system=system, task="track", horizon=2)
        envs.reset(seed=0)
        for action in random_actions(envs, 5):
            envs.step(action)
            aged = envs.instance
            assert_same(aged.arrays(), system.from_origin(aged.origin).arrays())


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


@kernel
def all_products(left, matrix, right, mode, outs):
    products.vector_matrix(left, matrix, outs[0], mode)
    products.matrix_vector(matrix, right, outs[1], mode)
    products.elementwise(right, outs[0], outs[2], mode)


@pytest.mark.parametrize("mode", [products.SET, products.ADD, products.CONJUGATE])
def test_compiled_products_equal_numpy_at_every_size_and_write_nothing_else(mode):
    rng = np.random.default_rng(0)
    for rows, columns in itertools.product(range(13), range(25)):
        given = [complex_normal(rng, *shape) for shape in ([rows], [rows, columns], [columns])]
        found = complex_normal(rng, 3, 30)
        expected = found.copy()
        for function, room in ((all_products, found), (all_products.py_func, expected)):
            function(*given, mode, (room[0, :columns], room[1, :rows], room[2, :columns]))
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("size", [7, 200_000])
def test_streams_draw_what_numpy_draws_to_the_last_bit_and_so_do_their_copies(size):
    streams = Streams(5, 2)
    rng = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(Purpose.AGEING, 1)))
    drawn = streams.origins(Purpose.AGEING, 9, size)
    np.testing.assert_array_equal(drawn.slow[1], rng.random(9))
    np.testing.assert_array_equal(drawn.fading[1], complex_normal(rng, size))
    later = complex_normal(rng, size)
    for own in (copy.deepcopy(streams), pickle.loads(pickle.dumps(streams)), streams):
        np.testing.assert_array_equal(own.normal(Purpose.AGEING, size)[1], later)
    assert streams[Purpose.AGEING][1].random() == rng.random()
