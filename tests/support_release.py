"""How the records in `data/v1` and `data/v2` were made, so that a later release can repeat them."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np

V1, V2 = (Path(__file__).parent / "data" / name for name in ("v1", "v2"))
"""The records of releases 0.1.0 and 0.2.0."""


def read(path):
    text = path.read_text("utf-8")
    return list(map(json.loads, text.splitlines())) if path.suffix == ".jsonl" else json.loads(text)


def episode(env_id):
    """A whole episode of fixed actions, as plain numbers."""
    env = gym.make(env_id)
    observation, info = env.reset(seed=2026)
    scores, rewards = [info["score_db"]], []
    for step in range(min(32, env.unwrapped.options.horizon)):
        action = 0.5 * np.sin(np.arange(env.action_space.shape[0]) * 0.7 + step)
        observation, reward, *_, info = env.step(action.astype(np.float32))
        scores.append(info["score_db"])
        rewards.append(reward)
    return {"scores": scores, "rewards": rewards, "last_observation": observation.tolist()}


def fixed_action(space, step):
    wave = np.sin(np.arange(space.shape[-1]) * 0.7 + step + 0.3)
    if isinstance(space, gym.spaces.MultiDiscrete):
        return ((wave + 1) / 2 * space.nvec).astype(np.int64) % space.nvec
    return (0.5 * wave).astype(np.float32)


def transcript(env):
    """All that one episode of fixed actions returns, as arrays."""
    observation, info = env.reset(seed=2026)
    observations, scores, rewards, ends = [observation], [info["score_db"]], [], [(False, False)]
    while not any(ends[-1]):
        action = fixed_action(env.action_space, len(rewards))
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        scores.append(info["score_db"])
        rewards.append(reward)
        ends.append((terminated, truncated))
    found = {"observations": observations, "scores": scores, "rewards": rewards, "ends": ends}
    return {name: np.array(values) for name, values in found.items()}
