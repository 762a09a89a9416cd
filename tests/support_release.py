"""How the records in `data/v1` were made from 0.1.0, so that a later release can repeat them."""

from pathlib import Path

import gymnasium as gym
import numpy as np

RECORDS = Path(__file__).parent / "data" / "v1"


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
