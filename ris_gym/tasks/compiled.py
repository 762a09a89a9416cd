"""The numerical work of a step, by a system's kernel and the compiled blocks."""

from typing import Any

import numpy as np

from ris_gym.arrays import Real
from ris_gym.kernels import StepKernel, blocks
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Block, Phases, Shares, UnitBall, UnitVector
from ris_gym.systems.inner import Schedule
from ris_gym.systems.records import Assessment, Instance, Point
from ris_gym.tasks import observations
from ris_gym.tasks.arithmetic import Arithmetic
from ris_gym.tasks.controls import Controls, DiscreteControls
from ris_gym.tasks.layout import Layout, columns, total_size

_KERNELS: dict[type, tuple[Any, Any]] = {
    Phases: (blocks.move_phases, blocks.observe_phases),
    UnitVector: (blocks.move_unit_vector, blocks.observe_unit_vector),
    UnitBall: (blocks.move_unit_ball, blocks.observe_unit_ball),
    Shares: (blocks.move_shares, None),
}

_KEPT_STEPS = 1024


def _is_compiled(block: Block) -> bool:
    whole = len(block.parts) == 1 if isinstance(block, UnitBall) else len(block.shape) == 1
    return whole and type(block) in _KERNELS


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
        self._kernel: Any = None
        self._instance: Instance | None = None
        self._point: Point | None = None
        self._pooled: Any = None
        self._sharpness = np.array(() if kind == "sensitivities" else system.observed_sharpness)
        self.size, self._observed = total_size(layout.observation), columns(layout.observation)
        self._on_grid = any(block.bits for block in system.phase_blocks.values())
        self._is_continuous = not isinstance(controls, DiscreteControls)
        nudges = self._is_continuous and not controls.absolute
        self._steps: dict[int, dict[str, float | None]] = {}
        self._moves: list[tuple[str, Block, slice, Any]] = []
        self._views: list[tuple[str, Block, Any, int, int]] = []
        for name, span in columns(layout.action).items():
            block, direction = controls.blocks[name], f"{name}.direction"
            mover, observer = _KERNELS[type(block)] if _is_compiled(block) else (None, None)
            self._moves.append((name, block, span, mover if nudges else None))
            if observer is None or kind == "channels":
                self._views.append((name, block, None, 0, 0))
            else:
                column, width = self._observed[direction].start, layout.observation[direction][-1]
                self._views.append((name, block, observer, column, width))

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        usual = type(actions) is np.ndarray and actions.dtype.kind == "f" and self._is_continuous
        if usual and actions.shape == (*batch_shape, self.controls.size):
            checked = np.array(actions, float, order="C", ndmin=2)
            if blocks.clip(checked):
                return checked
        return super().check(actions, batch_shape)

    def apply(self, point: Point, actions: Real, time: int) -> Point:
        moved, controls = point.copy(), self.controls
        steps = self._steps.get(time) or self._steps_at(time)
        for name, block, span, mover in self._moves:
            value = point[name]
            if mover is None:
                move = actions[:, span].reshape(-1, block.size, block.width)
                moved[name] = controls.moved(name, value, move, time)
                continue
            new = moved[name] = np.empty(value.shape, value.dtype)
            if value.ndim > 2:
                value, new = block.flat(value), block.flat(new)
            if (step := steps[name]) is not None:
                mover(value, actions, span.start, step, new)
            else:
                mover(value, controls.offset(block, actions[:, span], time), 0, 1.0, new)
        return moved

    def respond(self, estimate: Instance, point: Point, schedule: Schedule) -> Point:
        return self._kernel_of(estimate).respond(point, schedule)

    def assess(self, truth: Instance, estimate: Instance, point: Point) -> Assessment:
        if truth is not estimate:
            return super().assess(truth, estimate, point)
        return self._evaluate(truth, point)

    def observe(
        self, estimate: Instance, point: Point, previous: Real, time: int, out: Real | None = None
    ) -> Real:
        if out is None:
            out = np.empty((len(previous), self.size), np.float32)
        kind, controls = self.kind, self.controls
        if kind == "channels":
            return observations.flatten(self.parts(estimate, point, previous, time), out)
        # One evaluation serves both the assessment of a step and its observation.
        if point is not self._point or estimate is not self._instance:
            self._evaluate(estimate, point)
        pooled = self._pooled
        parts = observations.terms(kind, pooled)
        for name, block, observer, column, width in self._views:
            value = point[name]
            if observer is not None:
                gradients = pooled.gradients[name]
                if self._on_grid and isinstance(block, Phases):
                    parts[f"{name}.state"], value = block.state(value), block.snap(value)
                if value.ndim > 2:
                    value, gradients = block.flat(value), block.flat(gradients)
                observer(value, gradients, out, column, width)
            elif type(block) is Shares and (step := controls.step_size(block, time)):
                column = self._observed[f"{name}.distance"].start
                blocks.observe_shares(value, pooled.best[name], out, column, step)
            else:
                parts |= observations.block_parts(kind, controls, name, pooled, value, time)
            if name in pooled.features:
                parts[f"{name}.features"] = pooled.features[name]
        for name, part in parts.items():
            if part.size:
                rows = np.array(part, float, order="C").reshape(len(part), -1)
                blocks.observe_rows(rows, out, self._observed[name].start)
        blocks.observe_last(previous, controls.timed, observations.time_left(controls, time), out)
        return out

    def _steps_at(self, time: int) -> dict[str, float | None]:
        """Each block's `step_size`. Those of an episode of usual length are kept."""
        steps = {
            k: self.controls.step_size(block, time) for k, block in self.controls.blocks.items()
        }
        if time < _KEPT_STEPS:
            self._steps[time] = steps
        return steps

    def _kernel_of(self, instance: Instance) -> StepKernel:
        if instance is not self._instance:
            # This frees their memory for the next to use.
            self._kernel = self._pooled = self._instance = self._point = None
            self._kernel, self._instance = self._kernel_class(self.system, instance), instance
        return self._kernel

    def _evaluate(self, instance: Instance, point: Point) -> Assessment:
        kernel = self._kernel if instance is self._instance else self._kernel_of(instance)
        actual = self.system.snap(point) if self._on_grid else point
        assessment, self._pooled = kernel.evaluate(actual, self._sharpness)
        self._point = point
        return assessment
