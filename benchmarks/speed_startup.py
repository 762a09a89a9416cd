"""The CPU time that a fresh process takes to import, to answer, and to reach its first step."""

import resource
import statistics
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Figure, duration

REPEATS = 3
FIRST_STEP = """
import gymnasium as gym
env = gym.make("ris_gym:ris_gym/RISAirComp-v0")
env.reset()
env.step(env.action_space.sample())
"""


def process_seconds(*arguments: str) -> float:
    """The median, after a first run that fills the caches."""
    used = []
    for _ in range(1 + REPEATS):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        used.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return statistics.median(used[1:])


def measure() -> Iterator[Figure]:
    base, ours = (process_seconds("-c", f"import {name}") for name in ("gymnasium", "ris_gym"))
    against, detail = "`import gymnasium`", f"{duration(ours)} against {duration(base)}"
    yield Figure("Time added by `import ris_gym`", against, ours - base, 0.5, " s", True, detail)
    answer = process_seconds("-m", "ris_experiments.cli", "--help")
    yield Figure("`ris-gym --help`", "", answer, 1, " s", at_most=True)
    first_step = process_seconds("-c", FIRST_STEP)
    yield Figure("A process's first step, with cached kernels", "", first_step, unit=" s")
