"""What the tests over the whole registry share."""

import itertools

import gymnasium as gym
import numpy as np

from ris_gym.envs.registry import configure_id, env_ids

ALL_IDS = [env_id for env_id in env_ids() if env_id.startswith("ris_gym/")]
IDS = [env_id for env_id in ALL_IDS if configure_id(env_id)[1].task == "refine"]
"""Those whose agent moves a design, and which can play each of the three tasks that do."""

RIS_IDS = [env_id for env_id in IDS if configure_id(env_id)[0].phase_blocks]


def small(env_id, **sizes):
    """Unequal, odd sizes that keep a test quick, as far as the id's system has them."""
    system, _ = configure_id(env_id)
    if "num_devices" not in system.parameter_names():
        return {}
    sizes = {"num_devices": 3, "num_antennas": 5, "num_elements": 7} | sizes
    return {name: size for name, size in sizes.items() if name in system.parameter_names()}


def modes(env_id):
    """Every supported combination of task, control and observation."""
    system, _ = configure_id(env_id)
    controls = ["all", "phases"] if system.phase_blocks else ["all"]
    observations = ["gradient", "channels"] + ["sensitivities"] * system.has_device_terms
    for task, control, observation in itertools.product(
        ["refine", "oneshot", "track"], controls, observations
    ):
        if task != "oneshot" or observation == "channels":
            yield {"task": task, "control": control, "observation": observation}


def short(mode, horizon=3):
    return mode if mode.get("task") == "oneshot" else mode | {"horizon": horizon}


def make(env_id, **settings):
    return gym.make(env_id, **small(env_id) | settings)


def make_vec(env_id, count, **settings):
    return gym.make_vec(env_id, count, **small(env_id) | settings)


def random_actions(env, count, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


def assert_same(first, second, tolerance=0.0):
    """Compare the results of `reset` or `step`, or any other nest of dicts, tuples and arrays."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), [second[key] for key in first]
    if isinstance(first, tuple | list):
        for one, other in zip(first, second, strict=True):
            assert_same(one, other, tolerance)
    else:
        assert np.shape(first) == np.shape(second)
        np.testing.assert_allclose(first, second, tolerance, tolerance, equal_nan=False)
