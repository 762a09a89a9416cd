"""Another cost on a system's own designs, for solvers that minimise a surrogate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ris_gym import Design, Instance, System
from ris_gym.arrays import Complex, Real
from ris_gym.systems.blocks import Block
from ris_gym.systems.records import Point
from ris_gym.systems.surfaces import Mount


@dataclass(frozen=True, kw_only=True)
class Surrogate(System):
    """A subclass supplies `cost` and `linearize`. All else is that of `system`."""

    system: Any

    @cached_property
    def blocks(self) -> dict[str, Block]:
        return self.system.blocks

    @cached_property
    def mounts(self) -> dict[str, Mount]:
        return self.system.mounts

    @property
    def draw_sizes(self) -> tuple[int, int]:
        return self.system.draw_sizes

    @property
    def sharpness_schedule(self) -> tuple[float, ...]:
        return self.system.sharpness_schedule

    def realize(self, slow: Real, fading: Complex) -> Instance:
        return self.system.realize(slow, fading)

    def complete(self, instance: Instance, point: Point) -> Design:
        return self.system.complete(instance, point)

    def point(self, instance: Instance, design: Design) -> Point:
        return self.system.point(instance, design)
