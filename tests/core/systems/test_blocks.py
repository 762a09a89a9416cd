import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ris_gym import Phases, Powers, Shares, UnitBall, UnitVector
from ris_gym.arrays import complex_normal

STEERED = [Phases(5), UnitVector(1), UnitVector(4), UnitVector((2, 3)), UnitBall((5,), (2, 3))]
BLOCKS = [*STEERED, Shares(1), Shares(4), Powers(3)]
every_block = pytest.mark.parametrize("block", BLOCKS, ids=lambda block: type(block).__name__)
steered = pytest.mark.parametrize("block", STEERED, ids=lambda block: type(block).__name__)


def actions(block):
    return arrays(float, (block.size, block.width), elements=st.floats(-1, 1))


def assert_feasible(block, value):
    assert value.shape == block.shape
    if isinstance(block, Phases):
        assert np.abs(value).max() <= np.pi + 1e-12
    elif isinstance(block, UnitVector):
        np.testing.assert_allclose(np.linalg.norm(value, axis=-1), 1)
    elif isinstance(block, UnitBall):
        assert max(np.linalg.norm(value[:2]), np.linalg.norm(value[2:])) <= 1 + 1e-12
    elif isinstance(block, Shares):
        assert value.min() > 0
        assert value.sum() == pytest.approx(1)
    else:
        assert -3 <= value.min() <= value.max() <= 60


def assert_equivalent(block, value, target):
    if isinstance(block, Phases):
        value, target = np.exp(1j * value), np.exp(1j * target)
    elif isinstance(block, UnitVector):
        value, target = np.abs((value.conj() * target).sum(-1)), 1
    elif isinstance(block, Shares):
        value, target = np.log(value), np.log(target)
    np.testing.assert_allclose(value, target, atol=1e-7)


@every_block
@given(data=st.data())
def test_every_action_gives_a_feasible_value(block, data):
    value = block.decode(data.draw(actions(block)))
    assert_feasible(block, value)
    assert_feasible(block, block.move(value, block.expand(data.draw(actions(block)))))


@every_block
@given(data=st.data())
def test_one_action_reaches_any_value_as_a_design_or_as_a_jump(block, data):
    value, target = (block.decode(data.draw(actions(block))) for _ in range(2))
    assert_equivalent(block, block.decode(block.encode(target).clip(-1, 1)), target)
    jump = block.compress(block.offset(value, target)).clip(-1, 1)
    assert_equivalent(block, block.move(value, block.expand(jump)), target)


def test_a_precoder_can_use_less_than_its_full_power():
    half = UnitBall((2,)).decode(np.array([[0.3, 0.0], [0.0, 0.4]]))
    np.testing.assert_allclose(half, [0.3, 0.4j])


def test_a_unit_vector_moves_in_each_entrys_own_frame():
    moved = UnitVector(2).move(np.array([0.6j, -0.8]), np.array([[0.2, 0.0], [-0.2, 0.0]]))
    np.testing.assert_allclose(moved, [0.8j, -0.6])


def test_phases_snap_to_the_nearest_level():
    snapped = Phases(3, bits=2).snap(np.array([0.7, 0.9, -3.0]))
    np.testing.assert_allclose(snapped, [0, np.pi / 2, -np.pi])


def linear_function(block, rng):
    """Re⟨g, value⟩, whose gradient is g. For phases the value is the reflection coefficients."""
    gradient = complex_normal(rng, *block.shape)

    def function(value):
        return np.vdot(gradient, np.exp(1j * value) if isinstance(block, Phases) else value).real

    return function, gradient


def slopes(function, at):
    nudges = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + d) - function(at - d)) / 2e-6 for d in nudges], at.shape)


@steered
def test_descent_is_minus_the_slope_of_a_move(block):
    rng = np.random.default_rng(0)
    function, gradient = linear_function(block, rng)
    value = block.decode(rng.uniform(-0.3, 0.3, (block.size, block.width)))
    expected = slopes(lambda move: function(block.move(value, move)), 0 * block.encode(value))
    found = block.descent(value, gradient)[:, : block.width]
    np.testing.assert_allclose(found, -expected, atol=1e-7)


@steered
def test_chain_is_the_slope_by_the_packed_vector(block):
    rng = np.random.default_rng(1)
    function, gradient = linear_function(block, rng)
    value = block.decode(rng.uniform(-0.3, 0.3, (block.size, block.width)))
    vector = block.pack(value)
    np.testing.assert_allclose(block.unpack(vector), value)
    expected = slopes(lambda vector: function(block.unpack(vector)), vector)
    np.testing.assert_allclose(block.chain(vector, gradient), expected, atol=1e-7)
