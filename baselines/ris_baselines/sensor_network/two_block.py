"""Algorithm 1, 2-BCD: all precoders at once by a cone program, then the receiver."""

import functools
import threading
import warnings

import cvxpy as cp
import numpy as np

from ris_baselines import stalling
from ris_baselines.sensor_network.bcd import TOLERANCE, starting_point
from ris_baselines.solution import Result, SlowSolverWarning, Status
from ris_gym.arrays import Complex, as_pairs
from ris_gym.checks import Count, Tolerance
from ris_gym.systems.sensor_network import SensorDesign, SensorInstance, SensorNetwork
from ris_gym.systems.sensor_network.fusion import Fusion, adjoint, energy

SLOW_SIZE = 600
"""From this many precoder entries on, one solve takes minutes."""
MAX_SIZE = 2500
"""With more, one solve would take hours."""
_MAX_CACHE = 4e6
"""CVXPY's cache takes some 120 bytes per sensor and pair of entries. Past this it is not used."""


def two_block(
    system: SensorNetwork,
    instance: SensorInstance,
    rng: np.random.Generator,
    start: SensorDesign | None,
    *,
    max_iterations: Count = 200,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """Where a power limit is slack the program has many minimisers, and Clarabel picks one."""
    _check_size(system.num_coordinates)
    program = cone_program(system.fusion, threading.get_ident())
    block = system.blocks["precoders"]
    design = system.complete(instance, {"precoders": starting_point(system, instance, rng, start)})
    costs, status = [float(system.cost(instance, design))], Status.ITERATION_LIMIT
    for _ in range(max_iterations):
        found = program.solve(instance, design.receiver)
        if found is None:
            status = Status.FAILED
            break
        trial = system.complete(instance, {"precoders": block.decode(as_pairs(found))})
        cost = float(system.cost(instance, trial))
        # Near the end the cone solver's own error can outweigh the gain. Such a step is not taken.
        if cost < costs[-1]:
            design = trial
        costs.append(min(cost, costs[-1]))
        if costs[-2] - costs[-1] < tolerance * costs[-1]:
            status = Status.CONVERGED
            break
    return stalling.checked(system, instance, Result(design, status, {"cost": costs}))


class ConeProgram:
    """Problem (P2) in the whitened precoders, compiled once. Its data are the matrices GᴴH_i."""

    def __init__(self, fusion: Fusion) -> None:
        size = len(fusion.source)
        self._paths = [cp.Parameter((size, s.antennas), complex=True) for s in fusion.sensors]
        self._precoders = [cp.Variable(sensor.shape, complex=True) for sensor in fusion.sensors]
        # The MSE is at most ‖Σ_s^½‖², so in that unit the data are of order one.
        self._unit = np.sqrt(energy(fusion.source))
        signal: cp.Expression = cp.Constant(-fusion.source / self._unit)
        noises, limits = [], []
        for path, precoder, sensor in zip(
            self._paths, self._precoders, fusion.sensors, strict=True
        ):
            received, physical = (
                cp.Variable((size, sensor.shape[1]), complex=True),
                sensor.to_physical,
            )
            limits += [received == path @ precoder, cp.norm(_real_vector(precoder)) <= 1]
            signal = signal + received @ (physical @ sensor.signal / np.sqrt(sensor.power))
            noises.append(received @ (physical @ sensor.noise / np.sqrt(sensor.power)))
        errors = cp.hstack([_real_vector(part) for part in (signal, *noises)])
        self._problem = cp.Problem(cp.Minimize(cp.sum_squares(errors)), limits)
        entries = sum(precoder.size for precoder in self._precoders)
        self._cached = len(fusion.sensors) * entries**2 <= _MAX_CACHE
        self._amplitudes = [np.sqrt(sensor.power) for sensor in fusion.sensors]

    def solve(self, instance: SensorInstance, receiver: Complex) -> Complex | None:
        """The best point for a receiver, or `None` if the cone solver fails."""
        for path, channel, amplitude in zip(
            self._paths, instance.channels, self._amplitudes, strict=True
        ):
            path.value = adjoint(receiver) @ channel * (amplitude / self._unit)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(
                    solver=cp.CLARABEL,
                    warm_start=False,
                    direct_solve_method="qdldl",
                    ignore_dpp=not self._cached,
                )
        except cp.SolverError:
            return None
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        return np.concatenate([np.asarray(precoder.value).ravel() for precoder in self._precoders])


@functools.lru_cache(maxsize=8)
def cone_program(fusion: Fusion, thread: int) -> ConeProgram:
    """A program holds its data while it solves, so each thread has its own."""
    return ConeProgram(fusion)


def _check_size(entries: int) -> None:
    what = f"bcd-two-block solves cone programs in {entries:,} precoder entries"
    if entries > MAX_SIZE:
        raise ValueError(f"{what}; the limit is {MAX_SIZE:,}. Use the solver 'bcd'.")
    if entries >= SLOW_SIZE:
        message = f"{what}. Each instance may take minutes; 'bcd' is far quicker."
        warnings.warn(message, SlowSolverWarning, stacklevel=4)


def _real_vector(matrix: cp.Expression) -> cp.Expression:
    return cp.hstack([cp.vec(cp.real(matrix), "C"), cp.vec(cp.imag(matrix), "C")])
