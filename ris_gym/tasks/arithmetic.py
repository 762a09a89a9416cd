"""The numerical work of a step, on arrays or tensors. `compiled` overrides it where it can."""

from typing import Any

from ris_gym.arrays import Real
from ris_gym.systems import inner
from ris_gym.systems.base import System
from ris_gym.systems.records import Assessment, Instance, Linearization, Point
from ris_gym.tasks import observations
from ris_gym.tasks.controls import Controls


class Arithmetic:
    """Pure functions of a batch's state. The task decides when each is called."""

    def __init__(self, system: System, controls: Controls, kind: str) -> None:
        self.system, self.controls, self.kind = system, controls, kind

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        return self.controls.check(actions, batch_shape)

    def step(
        self,
        truth: Instance,
        estimate: Instance,
        point: Point,
        actions: Real | None,
        time: int,
        schedule: inner.Schedule | None,
    ) -> tuple[Point, Assessment]:
        """Apply any actions, let any inner method respond, and evaluate the design."""
        if actions is not None:
            point = self.apply(point, actions, time)
        if schedule is not None:
            point = self.respond(estimate, point, schedule)
        return point, self.assess(truth, estimate, point)

    def apply(self, point: Point, actions: Real, time: int) -> Point:
        return self.controls.apply(point, actions, time)

    def respond(self, estimate: Instance, point: Point, schedule: inner.Schedule) -> Point:
        return inner.respond(self.system, estimate, point, schedule)

    def assess(self, truth: Instance, estimate: Instance, point: Point) -> Assessment:
        return self.system.assess(truth, self.system.complete(estimate, self.system.snap(point)))

    def observe(self, estimate: Instance, point: Point, previous: Real, time: int) -> Real:
        return observations.flatten(self.parts(estimate, point, previous, time))

    def parts(
        self, estimate: Instance, point: Point, previous: Real, time: int
    ) -> observations.Parts:
        pooled = None if self.kind == "channels" else self.pooled(estimate, point)
        return observations.observe(
            self.kind, self.system, self.controls, estimate, pooled, point, previous, time
        )

    def pooled(self, estimate: Instance, point: Point) -> Linearization:
        found = self.system.linearize(estimate, self.system.snap(point))
        return observations.pooled(self.kind, self.system, found)
