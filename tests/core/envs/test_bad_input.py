"""A mistake gets an error that names it, and costs nothing."""

import types
import typing

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ris_gym
from ris_gym.checks import type_hints
from ris_gym.envs.registry import configure_id
from ris_gym.tasks.options import Options
from support_envs import IDS, assert_same, make, make_vec, modes, random_actions, short, small

every_id = pytest.mark.parametrize("env_id", IDS)


@every_id
@pytest.mark.parametrize("build", [make, lambda env_id: make_vec(env_id, 2)])
def test_a_bad_action_or_reset_leaves_the_episode_as_it_was(env_id, build):
    env, untouched = build(env_id), build(env_id)
    (good,) = random_actions(env, 1)
    env.reset(seed=0), untouched.reset(seed=0)
    with_nan = good.copy()
    with_nan.flat[-1] = np.nan
    for action in (with_nan, good[..., 1:], good[None], good * 1j, None, "up", [[0], [0, 0]]):
        with pytest.raises(ValueError, match=r"^action"):
            env.unwrapped.step(action)
    foreign = ris_gym.AirComp(num_devices=9).sample(np.random.default_rng(0))
    for arguments, culprit in [
        ({"seed": -1}, "seed"),
        ({"seed": [1, 2, 3]}, "seed"),
        ({"seed": 1, "options": {"instanse": None}}, "Did you mean 'instance'"),
        ({"seed": 1, "options": ["instance"]}, "options"),
        ({"seed": 1, "options": {"instance": 3}}, "instance"),
        ({"seed": 1, "options": {"instance": foreign}}, "instance|direct|device_ris"),
        ({"seed": 1, "options": {"sample": 0}}, "channel_file"),
    ]:
        with pytest.raises(ValueError, match=culprit):
            env.reset(**arguments)
    assert_same(env.step(good), untouched.step(good))
    assert_same(env.reset(), untouched.reset())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("RISAirComp", {"num_element": 4}, "Did you mean 'num_elements'"),
        ("RISAirComp", {"task": "refien"}, "Did you mean 'refine'"),
        ("RISAirComp", {"horizon": 0}, "horizon must be a whole number from 1"),
        ("RISAirComp", {"task": "oneshot", "observation": "gradient"}, "observation='gradient'"),
        ("RISAirComp", {"task": "oneshot", "horizon": 2}, "horizon=2"),
        ("RISAirComp", {"correlation": 0.9}, "correlation=0.9"),
        ("RISAirComp", {"task": "track", "speed_mps": 1}, "carrier_hz"),
        ("RISAirComp", {"split": "test"}, "split='test'"),
        ("RISAirComp", {"action": "discrete", "phase_bits": 1}, "control='all'"),
        ("RISAirComp", {"action": "discrete", "control": "phases"}, "phase_bits"),
        ("RISAirComp", {"channel_file": 3}, "channel_file must be"),
        ("RISAirComp", {"system": 3}, "system must be"),
        ("RISAirComp", {"system": "nowhere:Nothing"}, "system 'nowhere:Nothing'"),
        ("AirComp", {"control": "phases"}, "control='phases'.*no RIS"),
        ("SensorNetwork", {"control": "phases"}, "control='phases'.*no RIS"),
        ("SensorNetwork", {"observation": "sensitivities"}, "observation='sensitivities'"),
    ],
)
def test_an_unsupported_option_is_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(f"ris_gym/{name}-v0", **options)


@pytest.mark.parametrize(
    "options", [{"num_envs": 0}, {"autoreset_mode": "Disabled"}, {"render_mode": "gif"}]
)
def test_an_unsupported_setting_of_a_batch_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must be"):
        gym.make_vec(IDS[0], **options)


def assert_plays(env, actions):
    observation, info = env.reset(seed=0)
    assert observation in env.observation_space
    for action in actions:
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space
        assert np.isfinite([reward, info["cost"], info["cost_db"], info["score_db"]]).all()


@every_id
@given(data=st.data())
def test_any_actions_without_a_nan_give_finite_results(env_id, data):
    env = make(env_id, **short(data.draw(st.sampled_from(list(modes(env_id)))), horizon=2))
    shape = (env.unwrapped.options.horizon, *env.action_space.shape)
    assert_plays(env, data.draw(arrays(float, shape, elements=st.floats(allow_nan=False))))


def allowed_values(hint, low=-1e9, high=1e9):
    """What an annotation allows, with the ends of ranges favoured and sizes kept small."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return allowed_values(arguments[0], arguments[1].low, min(arguments[1].high, 1e300))
    if origin in (typing.Union, types.UnionType):
        return st.one_of([allowed_values(option) for option in arguments])
    if origin is typing.Literal:
        return st.sampled_from(arguments)
    if origin is tuple and arguments[-1] is ...:
        return st.lists(allowed_values(arguments[0]), max_size=3)
    if origin is tuple:
        return st.tuples(*map(allowed_values, arguments))
    if hint is int:
        return st.integers(int(low), int(min(high, 5)))
    return st.sampled_from([low, high]) | st.floats(low, high) if hint is float else st.none()


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.floats(-2, 2)
    | st.sampled_from(["", "x", np.nan, np.inf, 10**30]),
    st.lists,
    max_leaves=4,
)


@every_id
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=60)
@given(data=st.data())
def test_any_settings_give_finite_results_or_an_error_that_names_one(env_id, data):
    system, _ = configure_id(env_id)
    hints = type_hints(type(system)) | type_hints(Options)
    names = [name for name in system.parameter_names() + Options.names() if "file" not in name]
    chosen = data.draw(st.lists(st.sampled_from(names), min_size=1, max_size=5, unique=True))
    drawn = {name: data.draw(allowed_values(hints[name]), label=name) for name in chosen}
    if data.draw(st.integers(0, 4)) == 4:
        drawn[chosen[0]] = data.draw(JUNK)
    drawn = small(env_id) | data.draw(st.sampled_from(list(modes(env_id)))) | drawn
    try:
        env = gym.make(env_id, **drawn)
    except ValueError as error:
        message = str(error)
    else:
        assert_plays(env, random_actions(env, min(2, env.unwrapped.options.horizon)))
        return
    assert any(name in message for name in drawn)
