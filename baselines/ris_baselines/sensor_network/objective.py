"""The compiled objective of the sensor network: the log of the Wiener MSE, which has one term."""

import math
from collections.abc import Sequence

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.objective import CompiledObjective
from ris_gym.arrays import Real
from ris_gym.compiled import kernel
from ris_gym.systems.records import Point
from ris_gym.systems.sensor_network import SensorInstance, SensorNetwork, kernels
from ris_gym.systems.sensor_network.kernels import scaled, squared


@kernel
def _evaluate(problem: tuple, pairs: Real, sharpness: float, gradient: Real) -> tuple[float, float]:
    network, direct, work, point, norms = problem
    vector, slope, firsts = pairs.view(np.complex128), gradient.view(np.complex128), network.firsts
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
    return math.log(mse), math.log(mse)


class WienerMSE(CompiledObjective):
    minimizer = lbfgs.compiled(_evaluate, memory=10)

    def __init__(
        self, system: SensorNetwork, instance: SensorInstance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        network = kernels.packed(system.fusion)
        work = kernels.workspace(network, system.num_antennas)
        room = np.empty(system.num_coordinates, complex), np.empty(system.num_devices)
        self.problem = network, instance.direct.copy(), work, *room
