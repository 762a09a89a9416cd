"""An outer iteration in closed form against one by a cone program."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, Work, cpu_seconds, speedup
from ris_baselines import solve
from ris_gym.systems.sensor_network import SensorNetwork

COUNT = 3
ITERATIONS = 50


def measure() -> Iterator[Figure]:
    system = SensorNetwork()
    instances = system.sample(np.random.default_rng(0), COUNT)

    def work(solver: str) -> Work:
        options = {"max_iterations": ITERATIONS, "tolerance": 0}
        return lambda: [solve(system, instances[i], solver, **options) for i in range(COUNT)]

    ours, theirs = cpu_seconds(work("bcd"), work("bcd-two-block"))
    iterations = COUNT * ITERATIONS
    against = "`bcd-two-block` in cached CVXPY"
    yield speedup(
        "`bcd`, per outer iteration", against, ours / iterations, theirs / iterations, 200
    )
