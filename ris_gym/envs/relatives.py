"""The stored parts of an id, such as its agent, which ids of the same system inherit."""

import functools
from typing import Any

import gymnasium as gym

from ris_gym import parts
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.systems.base import System


def id_part(role: str, env_id: str, inherit: bool = True) -> Any:
    """An id's own "suite", "agent", "recipe" or "tuning", or the `nearest_part` to inherit."""
    env_id = full_id(env_id)
    own = parts.registered(role).get(env_id)
    if own is not None or not inherit:
        return own
    system, options = configure_id(env_id)
    return nearest_part(role, system, options.task)


def nearest_part(role: str, system: System, task: str) -> Any:
    """The part of the most similar id whose formulas the system keeps, or `None`.

    The same task counts first, then the nearer class, then the fewer parameters that differ.
    """
    ranked = []
    for env_id, part in parts.registered(role).items():
        if env_id in gym.registry:
            other, options = _configured(env_id, repr(gym.spec(env_id).kwargs))
            if parts.keeps(role, system, type(other)):
                differences = sum(v != getattr(system, k) for k, v in other.parameters().items())
                distance = type(system).__mro__.index(type(other))
                ranked.append(((options.task != task, distance, differences), part))
    return min(ranked, key=lambda entry: entry[0], default=(None, None))[1]


@functools.cache
def _configured(env_id: str, registration: str) -> tuple[System, Any]:
    """`registration` only keys the cache, since an id may be registered again."""
    return configure_id(env_id)
