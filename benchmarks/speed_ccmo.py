"""The uplink's `ccmo` against its `sdr`, both with default options, on the same instances."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, speedup
from ris_baselines import solve, solve_batch
from ris_gym.systems.mmwave_uplink import MmWaveUplink

COUNT = 10


def measure() -> Iterator[Figure]:
    system = MmWaveUplink()
    instances = system.sample(np.random.default_rng(0), COUNT)
    names = ("ccmo", "sdr")
    for name in names:
        solve(system, instances[0], name, max_iterations=1)
    runs = (functools.partial(solve_batch, system, instances, name) for name in names)
    ours, theirs = cpu_seconds(*runs, warm_up=False)
    yield speedup("`ccmo`", "The uplink's `sdr`", ours / COUNT, theirs / COUNT, target=100)
