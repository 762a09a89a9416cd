"""The resident memory of a large batch, and whether it grows. Each is read in a fresh process."""

import multiprocessing
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import gymnasium as gym
import numpy as np

from benchmarks.harness import Figure
from benchmarks.speed_steps import MAIN

BATCH = 1024
SINGLE_STEPS = 50_000


def peak_megabytes() -> float:
    """The most that this process has held. A leak would raise it."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def peaks(count: int, steps: int) -> list[float]:
    """With one environment and its kernels loaded, then after `steps`, and after as many again."""
    found = []
    for size, rounds in [(1, [100]), (count, 2 * [-(-steps // count)])]:
        envs = gym.make_vec(MAIN, size)
        envs.reset(seed=0)
        actions = np.random.default_rng(0).uniform(-1, 1, envs.action_space.shape)
        for length in rounds:
            for _ in range(length):
                envs.step(actions)
            found.append(peak_megabytes())
    return found


def in_fresh_process(count: int, steps: int) -> list[float]:
    # A spawned process would inherit this one's peak; a child of the fork server does not.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(peaks, count, steps).result()


def measure() -> Iterator[Figure]:
    in_fresh_process(1, 1)  # Compiling kernels would set a peak of its own.
    one, warm, last = in_fresh_process(BATCH, 1_000_000)
    work, detail = f"{BATCH:,} × `RISAirComp-v0`", f"{warm:.0f} MB against {one:.0f} MB"
    yield Figure(f"Memory added by {work}", "One", warm - one, 200, " MB", True, detail)
    against = "The peak after as many earlier steps"
    yield Figure("Growth over a million steps of those", against, last - warm, 2, " MB", True)
    _, warm, last = in_fresh_process(1, SINGLE_STEPS)
    yield Figure(f"Growth over {SINGLE_STEPS:,} steps of one", against, last - warm, 2, " MB", True)
