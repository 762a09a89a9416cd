"""Block coordinate descent that updates one sensor at a time in closed form (Section IV).

Each solver starts from Gaussian precoders at full power: zero precoders are a fixed point. Its
history has the MSE at the start and after each outer iteration.
"""

import functools
from typing import Annotated, Literal

import numpy as np

from ris_baselines import descent, stalling
from ris_baselines.sensor_network import update
from ris_baselines.solution import Result, Status
from ris_gym.arrays import Complex, Real, as_pairs
from ris_gym.checks import Count, Range, Tolerance
from ris_gym.systems.sensor_network import SensorDesign, SensorInstance, SensorNetwork, kernels
from ris_gym.systems.sensor_network.fusion import Fusion, adjoint

MAX_ITERATIONS = 1000
TOLERANCE = 1e-6
"""By default a run ends when an outer iteration changes the MSE by a smaller relative amount."""

Kappa = Annotated[float, Range(0, 1e12)]
Multiplier = Literal["newton", "bisection"]
Order = tuple[Annotated[int, Range(0)] | Literal["G"], ...]
"""One period of an essentially cyclic rule: sensors, counted from 0, and "G" for the receiver."""

_MOST_SWEEPS = 10_000


def bcd(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    order: Order | None = None,
    multiplier: Multiplier = "newton",
    max_iterations: Count = MAX_ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """The paper's (L+1)B-FG: F_1, G, F_2, G, …, each the exact minimiser. Or in any `order`."""
    run = Run(system, instance, rng, start, order, multiplier)
    run.iterate(max_iterations, tolerance)
    return run.result()


def layered(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    sweeps: Annotated[int, Range(1, _MOST_SWEEPS)] | None = 2,
    multiplier: Multiplier = "newton",
    max_iterations: Count = MAX_ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """Algorithm 3: `sweeps` rounds of exact updates of every F_i, then G.

    The paper's experiments take two. With `None` they go on, as its box has it, until one lowers
    the MSE by a smaller fraction than `tolerance`.
    """
    run = Run(system, instance, rng, start, (*range(system.num_devices), "G"), multiplier)
    run.iterate(max_iterations, tolerance, sweeps=sweeps)
    return run.result()


def proximal(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    kappa: Kappa = 1.0,
    order: Order | None = None,
    multiplier: Multiplier = "newton",
    max_iterations: Count = MAX_ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """`bcd` with κ‖F_i − F_i(old)‖² added to each update (eq. 24)."""
    run = Run(system, instance, rng, start, order, multiplier)
    run.iterate(max_iterations, tolerance, kappa=kappa)
    return run.result()


def approximate(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    order: Order | None = None,
    multiplier: Multiplier = "newton",
    max_iterations: Count = MAX_ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """`bcd` with the sensor's own signal frozen in its update (eq. 25). The MSE may rise."""
    run = Run(system, instance, rng, start, order, multiplier)
    run.iterate(max_iterations, tolerance, approximate=True)
    return run.result()


def approximate_proximal(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    approximate_iterations: Count = 10,
    kappa: Kappa = 1.0,
    order: Order | None = None,
    multiplier: Multiplier = "newton",
    max_iterations: Count = MAX_ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """Approximate iterations for speed, then proximal ones for their guarantee (Section IV-D)."""
    run, first = (
        Run(system, instance, rng, start, order, multiplier),
        min(approximate_iterations, max_iterations),
    )
    run.iterate(first, 0.0, approximate=True)
    run.iterate(max_iterations - first, tolerance, kappa=kappa)
    return run.result()


def starting_point(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
) -> Complex:
    """Random whitened precoders, or those of `start` brought within the power limits."""
    point = descent.starting_points(system, instance, rng, 1, start)["precoders"][0]
    return system.blocks["precoders"].decode(as_pairs(point))


class Run:
    """The whitened precoders of one descent, and its costs so far.

    Attributes:
        point: The rows of every X_i, end to end.
        costs: The MSE at the start and after each outer iteration.
        settled: Whether the last iterations ended before their limit.
    """

    def __init__(
        self,
        system: SensorNetwork,
        instance: SensorInstance,
        rng: np.random.Generator,
        start: SensorDesign | None,
        order: Order | None,
        multiplier: Multiplier,
    ) -> None:
        self._system, self._instance = system, instance
        self._order, self._bisect = _steps(order, system.num_devices), multiplier == "bisection"
        self.point = starting_point(system, instance, rng, start)
        self.costs: Real = np.empty(0)
        self.settled = False

    def iterate(
        self,
        count: int,
        tolerance: float,
        *,
        sweeps: int | None = 1,
        kappa: float = 0.0,
        approximate: bool = False,
    ) -> None:
        fusion, direct = self._system.fusion, self._instance.direct.copy()
        network, rule, bases = diagonalized(fusion, kappa, approximate)
        work = kernels.workspace(network, self._system.num_antennas)
        point = fusion.turned(self.point, bases)
        rule = rule._replace(bisect=self._bisect)
        inner = (_MOST_SWEEPS, max(tolerance, 1e-15)) if sweeps is None else (sweeps, 0.0)
        outer = min(count, 2**62), float(tolerance)
        costs, self.settled = update.iterate(
            network, rule, direct, point, work, self._order, *inner, *outer
        )
        self.point = fusion.turned(point, [adjoint(basis) for basis in bases])
        self.costs = np.concatenate([self.costs[:-1], costs])

    def result(self) -> Result:
        design = self._system.complete(self._instance, {"precoders": self.point})
        status = Status.CONVERGED if self.settled else Status.ITERATION_LIMIT
        result = Result(design, status, {"cost": self.costs})
        return stalling.checked(self._system, self._instance, result)


def _steps(order: Order | None, sensors: int) -> np.ndarray:
    """An order as the kernel takes it, which supplies the last update of G itself."""
    if order is None:
        steps = np.full(2 * sensors - 1, update.RECEIVER)
        steps[::2] = range(sensors)
        return steps
    if set(order) != {*range(sensors), "G"} or order[-1] != "G":
        raise ValueError(
            f"order must name each sensor from 0 to {sensors - 1}, and no other, and end with 'G'. "
            f"Got {list(order)}."
        )
    return np.array([update.RECEIVER if step == "G" else step for step in order[:-1]])


@functools.lru_cache(maxsize=8)
def diagonalized(
    fusion: Fusion, kappa: float, approximate: bool
) -> tuple[kernels.Network, update.Rule, list[Complex]]:
    """An update's quadratic term, and for each X_i the basis of columns that makes it diagonal."""
    bases, curvature, damping = [], [], []
    for sensor in fusion.sensors:
        basis, roots = sensor.spectrum
        own = np.full(len(roots), sensor.power)
        if approximate:
            basis, noise_roots, _ = np.linalg.svd(sensor.to_physical @ sensor.noise)
            own = noise_roots**2
        bases.append(basis)
        curvature.append(own)
        damping.append(kappa * sensor.power / roots**2)
    rule = update.Rule(np.concatenate(curvature), np.concatenate(damping), approximate, False)
    return kernels.pack(fusion, bases), rule, bases
