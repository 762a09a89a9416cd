"""The compiled step of `SensorNetwork`."""

import numpy as np

from ris_gym.arrays import Complex, Real, to_db
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.systems.records import Assessment, Linearization, Point
from ris_gym.systems.sensor_network import SensorInstance, SensorNetwork, kernels
from ris_gym.systems.sensor_network.kernels import Network, Work

_LARGEST_SIDE = 14
"""With larger matrices NumPy's linear algebra is the quicker."""


class Kernel(StepKernel):
    """One Wiener receiver serves both the cost and the gradient."""

    def __init__(self, system: SensorNetwork, instance: SensorInstance) -> None:
        super().__init__(system, instance)
        self._network, self._direct = kernels.packed(system.fusion), instance.direct.copy()
        self._work = kernels.workspace(self._network, system.num_antennas)
        self._gradients = np.empty((len(self._direct), 1, system.num_coordinates), dtype=complex)

    @classmethod
    def fits(cls, system: SensorNetwork) -> bool:
        return max(system.num_antennas, system.source_dimension) <= _LARGEST_SIDE

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        points, cost = np.ascontiguousarray(point["precoders"]), np.empty(len(self._direct))
        _evaluate(self._network, self._direct, points, self._work, cost, self._gradients)
        cost_db = to_db(cost)
        return (
            Assessment(cost, cost_db, cost_db, np.full(len(cost), True)),
            Linearization(np.log(cost)[:, None], {"precoders": self._gradients}),
        )


@kernel
def _evaluate(
    network: Network, direct: Complex, points: Complex, work: Work, cost: Real, gradients: Complex
) -> None:
    for slot in range(len(points)):
        cost[slot] = kernels.evaluate(network, direct[slot], points[slot], work)
        kernels.gradient(network, direct[slot], work, 1 / cost[slot], gradients[slot, 0])
