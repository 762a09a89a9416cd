"""What a plan's names stood for when its run began: a path or an id may come to mean otherwise."""

from typing import Any

import gymnasium as gym
import numpy as np

from ris_agents.learners.base import Plan
from ris_baselines.running.marks import data_hashes
from ris_gym.envs.registry import configure_id
from ris_gym.tasks.options import names_file

_PROBED_STEPS = 64


def file_digests(plan: Plan) -> dict[str, str]:
    return data_hashes(configure_id(plan.env_id, **plan.settings)[1])


def describe(plan: Plan, validation_episodes: int) -> dict[str, Any]:
    """Every parameter and option, with files by their content, and the course of one episode."""
    system, options = configure_id(plan.env_id, **plan.settings)
    values = vars(options) | system.parameters() | file_digests(plan)
    plain = {k: v for k, v in values.items() if isinstance(v, str | int | float | tuple | None)}
    episode = _probe(plan)
    return {
        "values": plain | {"validation_episodes": validation_episodes},
        # A user's reward may be random, and then says nothing.
        "episode": episode if _agree(episode, _probe(plan)) else None,
    }


def difference(stored: dict[str, Any], present: dict[str, Any]) -> str | None:
    """A clause on how two descriptions differ. A later release may add or drop a parameter."""
    for name in sorted(stored["values"].keys() & present["values"].keys(), key=_files_first):
        old, new = stored["values"][name], present["values"][name]
        if old != new and names_file(name):
            return f"its {name} had other content"
        if old != new:
            return f"its {name} is {old!r}, not {new!r}"
    episodes = stored["episode"], present["episode"]
    if None not in episodes and not _agree(*episodes):
        return "the code of its system, task or reward has changed, and gives other episodes"
    return None


def _files_first(name: str) -> tuple[bool, str]:
    return not names_file(name), name


def _probe(plan: Plan) -> list[list[float]]:
    """Rewards and a projection of the observations, under fixed actions.

    Unlike a hash of the code, these ignore comments, and the last bits of another machine.
    """
    env: Any = gym.make_vec(plan.env_id, 2, **plan.settings)
    space, course = env.action_space, []
    env.reset(seed=0)
    for step in range(min(env.options.horizon, _PROBED_STEPS)):
        wave = np.sin(step + np.arange(np.prod(space.shape)) ** 1.5).reshape(space.shape)
        if isinstance(space, gym.spaces.Box):
            action = np.clip(wave, space.low, space.high)
        else:
            action = (wave + 1) / 2 * (space.nvec - 0.5)
        observations, rewards, *_ = env.step(action.astype(space.dtype))
        weights = 2 + np.cos(np.arange(observations.shape[-1]))
        course.append([float(rewards.sum()), float((observations @ weights).sum())])
    env.close()
    return course


def _agree(first: list[list[float]], second: list[list[float]]) -> bool:
    if len(first) != len(second):
        return False
    scales = np.abs(first).max(0)
    return bool((np.abs(np.subtract(first, second)) <= 1e-4 * scales).all())
