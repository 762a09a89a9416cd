"""Compiled steps: private, optional overrides of the systems' NumPy, and tested against it."""

from abc import ABC, abstractmethod
from typing import Any

from ris_gym.arrays import Real
from ris_gym.systems import inner
from ris_gym.systems.records import Assessment, Linearization, Point


class StepKernel(ABC):
    """A system's arithmetic on one batch of instances, which it may repack as it is built."""

    def __init__(self, system: Any, instance: Any) -> None:
        self.system, self.instance = system, instance

    @classmethod
    def fits(cls, system: Any) -> bool:
        """Whether the kernel covers these parameters. If not, NumPy does the work."""
        return True

    @abstractmethod
    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        """What `assess` gives for the completed point, and what `linearize` gives, pooled.

        The next call may overwrite the linearization, but not the assessment. Where the gradients
        are pooled, its terms need not be filled in.

        Args:
            point: A batch, its phases already on the hardware's grid.
            sharpness: The gradients have a row for each of these settings of `System.pool`.
                If there are none, they have a row for each term. They are the same in every call.
        """

    def respond(self, point: Point, schedule: inner.Schedule) -> Point:
        """The inner method of `control="phases"`."""
        return inner.respond(self.system, self.instance, point, schedule)
