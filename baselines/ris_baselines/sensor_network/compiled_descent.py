"""`descent.descend` for the sensor network: compiled L-BFGS on the log of the Wiener MSE."""

import math
from collections.abc import Sequence

import numpy as np

from ris_baselines.descent import Descent
from ris_baselines.numerics import lbfgs_stepper
from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.systems.records import Point
from ris_gym.systems.sensor_network import SensorInstance, SensorNetwork, kernels
from ris_gym.systems.sensor_network.kernels import Network, Work, scaled, squared

_MEMORY = 10


def descend(
    system: SensorNetwork,
    instance: SensorInstance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int,
    tolerance: float,
) -> Descent:
    """The cost has one term, so there is nothing to sharpen and one stage does."""
    block, network = system.steered_blocks["precoders"], kernels.packed(system.fusion)
    direct, work = instance.direct.copy(), kernels.workspace(network, system.num_antennas)
    vectors, limit = block.pack(starts["precoders"]), min(max_iterations, 2**62) if free else 0
    traces, converged = [], True
    for vector in vectors:
        trace, settled = _minimize(network, direct, work, vector, limit, float(tolerance))
        traces.append(trace)
        converged &= settled
    longest = max(map(len, traces))
    lowest = np.min([np.pad(trace, (0, longest - len(trace)), "edge") for trace in traces], axis=0)
    return Descent({"precoders": block.unpack(vectors)}, np.exp(lowest), converged)


@kernel
def _minimize(
    network: Network, direct: Complex, work: Work, start: Real, limit: int, tolerance: float
) -> tuple[Real, bool]:
    """The log MSE at the start and after each evaluation, and whether the search settled."""
    search, gradient, value = lbfgs_stepper.begin(start, _MEMORY), np.empty(len(start)), np.inf
    vector, slope = search.trial.view(np.complex128), gradient.view(np.complex128)
    point, firsts = np.empty_like(vector), network.firsts
    norms, trace = np.empty(len(firsts) - 1), []
    for _ in range(limit + 1):
        # As `UnitBall.unpack` and `UnitBall.chain` do.
        for i in range(len(norms)):
            energy = 1e-300
            for at in range(firsts[i, 2], firsts[i + 1, 2]):
                energy += squared(vector[at])
            norms[i] = math.sqrt(energy)
            shrink = math.sin(norms[i]) / norms[i]
            for at in range(firsts[i, 2], firsts[i + 1, 2]):
                point[at] = scaled(vector[at], shrink)
        mse = kernels.evaluate(network, direct, point, work)
        kernels.gradient(network, direct, work, 1 / mse, slope)
        for i in range(len(norms)):
            shrink, radial = math.sin(norms[i]) / norms[i], 0.0
            for at in range(firsts[i, 2], firsts[i + 1, 2]):
                radial += (vector[at].conjugate() * slope[at]).real
            radial *= (math.cos(norms[i]) - shrink) / norms[i] ** 2
            for at in range(firsts[i, 2], firsts[i + 1, 2]):
                slope[at] = scaled(slope[at], shrink) + scaled(vector[at], radial)
        accepted, settled = lbfgs_stepper.advance(search, math.log(mse), gradient, tolerance)
        value = math.log(mse) if accepted else value
        trace.append(value)
        if settled:
            return np.array(trace), True
    return np.array(trace), False
