"""Environment steps against CartPole's, with resets included on both sides."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from benchmarks.harness import Figure, Work, cpu_seconds, speedup
from ris_gym.envs.registry import env_ids

MAIN = "ris_gym/RISAirComp-v0"
BATCH = 256
SINGLE_STEPS = 1024

TARGETS = {
    "RISAirComp-v0": 2.5,
    "PoweredAirComp-v0": 0.4,
    "MmWaveQueue-v0": 0.4,
    "RISAirCompDense-v0": None,
    "RISAirCompPilots-v0": None,  # Its last step solves for the beamformer.
}
"""Any other id's is 0.5."""

MODES = [("control", "phases", 0.5), ("observation", "sensitivities", 0.8), ("task", "track", 0.35)]


def single_steps(env_id: str, **settings: Any) -> Work:
    """`SINGLE_STEPS` random steps through the wrappers of `gym.make`."""
    env = gym.make(env_id, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(SINGLE_STEPS)]

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return play


def batched_episode(env_id: str, count: int, **settings: Any) -> tuple[Work, int]:
    """A reset and an episode of random actions in each slot, and the steps that this makes."""
    envs: Any = gym.make_vec(env_id, count, **settings)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(envs.options.horizon)]

    def play() -> None:
        envs.reset()
        for action in actions:
            envs.step(action)

    return play, count * len(actions)


def against_cartpole(label: str, work: Work, steps: int, target: float | None) -> Figure:
    ours, theirs = cpu_seconds(work, single_steps("CartPole-v1"))
    return speedup(label, "Single `CartPole-v1`", ours / steps, theirs / SINGLE_STEPS, target)


def measure() -> Iterator[Figure]:
    yield against_cartpole("Single `RISAirComp-v0`", single_steps(MAIN), SINGLE_STEPS, 0.3)
    for env_id in env_ids():
        name = env_id.removeprefix("ris_gym/")
        label = f"{BATCH} × `{name}`"
        yield against_cartpole(label, *batched_episode(env_id, BATCH), TARGETS.get(name, 0.5))
    for name, value, target in MODES:
        label = f'{BATCH} × `RISAirComp-v0`, `{name}="{value}"`'
        yield against_cartpole(label, *batched_episode(MAIN, BATCH, **{name: value}), target)
