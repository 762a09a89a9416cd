"""Annotations of the parameters that systems share. `System` enforces their ranges."""

from typing import Annotated

from ris_gym import limits
from ris_gym.checks import Range

Devices = Annotated[int, Range(1, limits.MAX_DEVICES)]
Antennas = Annotated[int, Range(1, limits.MAX_ANTENNAS)]
Elements = Annotated[int, Range(1, limits.MAX_ELEMENTS)]
PhaseBits = Annotated[int, Range(1, limits.MAX_PHASE_BITS)] | None
Decibels = Annotated[float, Range(-300, 300)]
Exponent = Annotated[float, Range(0, 10)]
RicianFactor = Annotated[float, Range(0, 1e12)]
Length = Annotated[float, Range(0, 1e6)]
Coordinate = Annotated[float, Range(-1e6, 1e6)]
Position = tuple[Coordinate, Coordinate, Coordinate]
PlanePosition = tuple[Coordinate, Coordinate]
Amplitude = Annotated[float, Range(0, 1)]
DevicesBehind = tuple[Annotated[int, Range(0)], ...] | None
