"""Two threads against one, by the clock. It needs two idle cores."""

import time
from collections.abc import Iterator

import gymnasium as gym

from benchmarks.harness import Figure, Work, cpu_seconds, speedup
from benchmarks.speed_steps import MAIN, batched_episode
from ris_baselines import VectorOracleReward

BATCH = 1024


def solved_reset(threads: int) -> Work:
    envs = VectorOracleReward(gym.make_vec(MAIN, BATCH), threads=threads)
    return lambda: envs.reset(seed=0)


def figure(work: str, two: Work, one: Work, count: int) -> Figure:
    seconds = cpu_seconds(two, one, budget=1.5, clock=time.perf_counter)
    return speedup(f"{work}, `threads=2`", "One thread", *(s / count for s in seconds), target=1.6)


def measure() -> Iterator[Figure]:
    (two, steps), (one, _) = (batched_episode(MAIN, BATCH, threads=count) for count in (2, 1))
    yield figure(f"{BATCH:,} × `RISAirComp-v0`", two, one, steps)
    yield figure("Solves of `VectorOracleReward` on those", solved_reset(2), solved_reset(1), BATCH)
