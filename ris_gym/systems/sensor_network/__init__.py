"""Sensors that precode noisy views of one source for a fusion centre.

Liu, Li, Lu and Yuen, "Joint Transceiver Design for Wireless Sensor Networks through Block
Coordinate Descent Optimization". Equation numbers in this package are that paper's.
"""

from ris_gym.systems.sensor_network.system import SensorDesign, SensorInstance, SensorNetwork

__all__ = ["SensorDesign", "SensorInstance", "SensorNetwork"]
