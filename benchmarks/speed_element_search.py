"""The compiled search over one-bit phases, against the one that any system gets."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, speedup
from ris_baselines import descent, grid
from ris_baselines.aircomp import element_search
from ris_gym import RISAirComp


def measure() -> Iterator[Figure]:
    system, rng = RISAirComp(phase_bits=1), np.random.default_rng(0)
    instance = system.sample(rng)
    points = descent.starting_points(system, instance, rng, 64, None)
    ours, theirs = cpu_seconds(
        lambda: element_search.search(system, instance, points, rng),
        lambda: grid.search_in_numpy(system, instance, points, rng),
    )
    yield speedup("Element search, one bit", "The search in NumPy", ours, theirs, target=5)
