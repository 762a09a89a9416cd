import dataclasses
import json

import gymnasium as gym
import pytest

import ris_gym
from ris_gym.envs.registry import full_id
from support_envs import assert_same


@pytest.fixture(autouse=True)
def _restore_the_registry():
    known = set(gym.registry)
    yield
    for env_id in set(gym.registry) - known:
        del gym.registry[env_id]


def test_a_registered_preset_is_single_and_batched_and_can_be_overridden():
    ris_gym.register("my_lab/Big-v0", ris_gym.RISAirComp(num_elements=64), control="phases")
    env, envs = gym.make("my_lab/Big-v0"), gym.make_vec("my_lab/Big-v0", 2, num_elements=5)
    assert (env.action_space.shape, envs.action_space.shape) == ((64,), (2, 5))
    spelled_out = gym.make("ris_gym/RISAirComp-v0", num_elements=64, control="phases")
    assert_same(env.reset(seed=0), spelled_out.reset(seed=0))
    assert json.loads(env.spec.to_json())["kwargs"] == env.spec.kwargs


def test_a_presets_options_give_way_to_another_task():
    ris_gym.register("my_lab/Long-v0", ris_gym.AirComp, horizon=64, observation="sensitivities")
    assert gym.make("my_lab/Long-v0", task="oneshot").unwrapped.options.horizon == 1


def test_a_class_defined_anywhere_can_be_registered():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Quiet(ris_gym.AirComp):
        noise_dbm: float = -110.0

    ris_gym.register("my_lab/Quiet-v0", Quiet)
    quiet, usual = (gym.make(i).reset(seed=0)[1] for i in ("my_lab/Quiet-v0", full_id("AirComp")))
    assert quiet["cost_db"] == pytest.approx(usual["cost_db"] - 10)


@pytest.mark.parametrize(
    ("env_id", "system", "settings", "message"),
    [
        ("my_lab/Bad-v0", "AirComp", {}, "system must be"),
        ("my_lab/Bad-v0", ris_gym.System, {}, "must define .*cost"),
        ("my_lab/Bad-v0", ris_gym.AirComp, {"num_device": 2}, "Did you mean 'num_devices'"),
        ("my_lab/Bad-v0", ris_gym.AirComp, {"control": "phases"}, "no RIS"),
        ("my lab/Bad v0", ris_gym.AirComp, {}, "env_id"),
        (None, ris_gym.AirComp, {}, "env_id"),
        ("ris_gym/AirComp-v0", ris_gym.AirComp, {"num_devices": 2}, "env_id.*ships"),
    ],
)
def test_a_bad_registration_is_refused_at_once(env_id, system, settings, message):
    before = dict(gym.registry)
    with pytest.raises(ValueError, match=message):
        ris_gym.register(env_id, system, **settings)
    assert gym.registry == before


def test_a_short_name_is_the_newest_version():
    for version in (0, 1):
        ris_gym.register(f"my_lab/Big-v{version}", ris_gym.AirComp)
    assert full_id("my_lab/Big") == "my_lab/Big-v1"
    for name in ("RISAirComp", "RISAirComp-v0", "ris_gym:ris_gym/RISAirComp-v0"):
        assert full_id(name) == "ris_gym/RISAirComp-v0"
    with pytest.raises(ValueError, match="Did you mean 'RISAirComp'"):
        full_id("risaircmp")


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("ris_gym/")])
def test_a_shipped_id_is_what_register_would_check_and_store(env_id):
    kwargs = gym.spec(env_id).kwargs
    # Any other settings would be refused for an id that ships.
    ris_gym.register(env_id, kwargs["system"].target, **kwargs["preset"])
    assert gym.spec(env_id).kwargs == kwargs
