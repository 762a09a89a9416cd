"""`sca-mirror-prox` against alternating `sdr`, each with its defaults."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, speedup
from ris_baselines import SlowSolverWarning, solve
from ris_gym import RISAirComp


def against_sdr(label: str, system: RISAirComp, count: int, target: float) -> Iterator[Figure]:
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(count)]
    runs = [("sca-mirror-prox", {}), ("sdr", {}), ("sdr", {"backend": "interior-point"})]
    scores = {}

    def run(index: int) -> None:
        name, options = runs[index]
        scores[index] = np.mean([solve(system, one, name, **options).score_db for one in instances])

    with warnings.catch_warnings(action="ignore", category=SlowSolverWarning):
        for name, options in runs:  # Compiles the kernels and builds the SDPs.
            solve(system, instances[0], name, max_iterations=1, **options)
        works = (functools.partial(run, index) for index in range(len(runs)))
        fast, scs, interior = (seconds / count for seconds in cpu_seconds(*works, warm_up=False))
    yield speedup(label, "Alternating `sdr` (SCS, its default)", fast, scs, target)
    yield speedup(label, "The same with our interior-point backend", fast, interior)
    excess = float(scores[0] - scores[1])
    yield Figure(f"Mean cost of {label}", "Alternating `sdr`", excess, unit=" dB")


def measure() -> Iterator[Figure]:
    yield from against_sdr("`sca-mirror-prox` on `RISAirComp`", RISAirComp(), 8, 50)
    dense = RISAirComp(num_devices=200, num_antennas=30, num_elements=50)
    yield from against_sdr("`sca-mirror-prox` at K = 200, M = 30, N = 50", dense, 1, 100)
