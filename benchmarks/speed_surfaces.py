"""The oracle's time on each surface, over that on the ideal one."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, Work, cpu_seconds, duration
from ris_baselines import solve
from ris_gym import Downlink, MmWaveUplink, PoweredAirComp, RISAirComp, System
from ris_gym.systems.surfaces import SURFACES

COUNT = 8


def solving(system: System) -> Work:
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(COUNT)]
    return lambda: [solve(system, instance) for instance in instances]


def measure() -> Iterator[Figure]:
    for kind in (RISAirComp, PoweredAirComp, MmWaveUplink, Downlink):
        works = [solving(kind(surface=name)) for name in SURFACES]
        ideal, *others = cpu_seconds(*works, budget=0.3)
        ratios = dict(zip(list(SURFACES)[1:], np.divide(others, ideal), strict=True))
        detail = ", ".join(f"{name} {ratio:.1f}×" for name, ratio in ratios.items())
        work = f"Time of `oracle` on `{kind.__name__}`, on the slowest surface"
        against = f"The ideal surface ({duration(ideal / COUNT)})"
        yield Figure(work, against, float(max(ratios.values())), 5, at_most=True, detail=detail)
