"""The numerical work of a step, by a system's kernel and the compiled blocks."""

import numpy as np

from ris_gym.arrays import Real
from ris_gym.kernels import StepKernel, blocks
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Block, Phases, UnitBall, UnitVector
from ris_gym.systems.inner import Schedule
from ris_gym.systems.records import Assessment, Instance, Linearization, Point
from ris_gym.tasks import observations
from ris_gym.tasks.arithmetic import Arithmetic
from ris_gym.tasks.controls import Controls
from ris_gym.tasks.layout import Layout, columns, total_size

_MOVERS = {
    Phases: blocks.move_phases,
    UnitVector: blocks.move_unit_vector,
    UnitBall: blocks.move_unit_ball,
}
_OBSERVERS = {
    Phases: blocks.observe_phases,
    UnitVector: blocks.observe_unit_vector,
    UnitBall: blocks.observe_unit_ball,
}


def _is_compiled(block: Block) -> bool:
    whole = len(block.parts) == 1 if isinstance(block, UnitBall) else len(block.shape) == 1
    return whole and type(block) in _MOVERS


class CompiledArithmetic(Arithmetic):
    """Whatever has no compiled form, be it a block or an option, falls back to NumPy."""

    def __init__(
        self,
        system: System,
        controls: Controls,
        kind: str,
        layout: Layout,
        kernel: type[StepKernel],
    ) -> None:
        super().__init__(system, controls, kind)
        self._kernel_class = kernel
        self._kernel: StepKernel | None = None
        self._latest: tuple[Point, Instance, tuple[Assessment, Linearization]] | None = None
        self._sharpness = np.array(() if kind == "sensitivities" else system.observed_sharpness)
        self._size, self._observed = total_size(layout.observation), columns(layout.observation)
        self._acted = columns(layout.action)
        self._movable = {name for name, block in controls.blocks.items() if _is_compiled(block)}
        self._observable = {
            name: self._observed[f"{name}.direction"].start
            for name in self._movable
            if layout.observation.get(f"{name}.direction", (0,))[-1] == controls.blocks[name].width
        }
        self._on_grid = any(block.bits for block in system.phase_blocks.values())

    def apply(self, point: Point, actions: Real, time: int) -> Point:
        moved = dict(point)
        for name, block in self.controls.blocks.items():
            step, span = self.controls.step_size(block, time), self._acted[name]
            if step is not None and name in self._movable:
                value = point[name]
                new = moved[name] = np.empty(value.shape, value.dtype)
                if value.ndim > 2:
                    value, new = block.flat(value), block.flat(new)
                _MOVERS[type(block)](value, actions, span.start, step, new)
            else:
                move = actions[:, span].reshape(-1, block.size, block.width)
                moved[name] = self.controls.moved(name, point[name], move, time)
        return moved

    def respond(self, estimate: Instance, point: Point, schedule: Schedule) -> Point:
        return self._kernel_of(estimate).respond(point, schedule)

    def assess(self, truth: Instance, estimate: Instance, point: Point) -> Assessment:
        if truth is not estimate:
            return super().assess(truth, estimate, point)
        return self._evaluate(truth, point)[0]

    def observe(self, estimate: Instance, point: Point, previous: Real, time: int) -> Real:
        if self.kind == "channels":
            return super().observe(estimate, point, previous, time)
        pooled = self._evaluate(estimate, point)[1]
        out = np.empty((len(previous), self._size), dtype=np.float32)
        parts = observations.terms(self.kind, pooled)
        for name, block in self.controls.blocks.items():
            if name in self._observable:
                value, gradients = point[name], pooled.gradients[name]
                if value.ndim > 2:
                    value, gradients = block.flat(value), block.flat(gradients)
                _OBSERVERS[type(block)](value, gradients, out, self._observable[name])
                if name in pooled.features:
                    parts[f"{name}.features"] = pooled.features[name]
            else:
                parts |= observations.block_parts(
                    self.kind, self.controls, name, pooled, point[name], time
                )
        for name, part in parts.items():
            if part.size:
                out[:, self._observed[name]] = observations.clipped(part)
        # The previous action comes last, but for the time left.
        end = self._size
        if self.controls.timed:
            end -= 1
            out[:, end] = observations.time_left(self.controls, time)
        out[:, end - self.controls.size : end] = previous
        return out

    def _kernel_of(self, instance: Instance) -> StepKernel:
        if self._kernel is None or self._kernel.instance is not instance:
            self._kernel = self._latest = None  # Frees their memory for the next to use.
            self._kernel = self._kernel_class(self.system, instance)
        return self._kernel

    def _evaluate(self, instance: Instance, point: Point) -> tuple[Assessment, Linearization]:
        """One call serves both the assessment of a step and its observation."""
        if self._latest is None or self._latest[0] is not point or self._latest[1] is not instance:
            actual = self.system.snap(point) if self._on_grid else point
            self._latest = (
                point,
                instance,
                self._kernel_of(instance).evaluate(actual, self._sharpness),
            )
        return self._latest[2]
