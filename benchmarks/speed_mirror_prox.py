"""`sca-mirror-prox` against alternating `sdr`, each with its defaults."""

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, speedup
from ris_baselines import SlowSolverWarning, solve
from ris_gym import RISAirComp


def against_sdr(label: str, system: RISAirComp, count: int, target: float) -> Iterator[Figure]:
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(count)]
    scores = {}

    def run(name: str) -> None:
        scores[name] = np.mean([solve(system, instance, name).score_db for instance in instances])

    with warnings.catch_warnings(action="ignore", category=SlowSolverWarning):
        for name in ("sca-mirror-prox", "sdr"):  # Compiles the kernels and builds the SDPs.
            solve(system, instances[0], name, max_iterations=1)
        fast, slow = cpu_seconds(lambda: run("sca-mirror-prox"), lambda: run("sdr"), warm_up=False)
    yield speedup(label, "Alternating `sdr`", fast / count, slow / count, target)
    excess = float(scores["sca-mirror-prox"] - scores["sdr"])
    yield Figure(f"Mean cost of {label}", "Alternating `sdr`", excess, unit=" dB")


def measure() -> Iterator[Figure]:
    yield from against_sdr("`sca-mirror-prox` on `RISAirComp`", RISAirComp(), 8, 50)
    dense = RISAirComp(num_devices=200, num_antennas=30, num_elements=50)
    yield from against_sdr("`sca-mirror-prox` at K = 200, M = 30, N = 50", dense, 1, 100)
