"""The solvers of the sensor network.

Equation, algorithm and theorem numbers are those of Liu, Li, Lu and Yuen, "Joint Transceiver
Design for Wireless Sensor Networks through Block Coordinate Descent Optimization".
"""

from ris_baselines.registry import register_solvers
from ris_gym import register_parts
from ris_gym.systems.sensor_network import SensorNetwork

register_solvers(
    SensorNetwork,
    __name__,
    {
        "bcd": "bcd:bcd",
        "bcd-two-block": "two_block:two_block",
        "bcd-layered": "bcd:layered",
        "bcd-proximal": "bcd:proximal",
        "bcd-approximate": "bcd:approximate",
        "bcd-approximate-proximal": "bcd:approximate_proximal",
        "error-aware": "error_aware:error_aware",
    },
)
register_parts(
    SensorNetwork,
    objective=f"{__name__}.objective:WienerMSE",
    bound=f"{__name__}.bound:lower_bound",
)
