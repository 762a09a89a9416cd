"""What an action does to a design under each task, and which action has a wanted effect."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ris_gym.arrays import Real
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Block
from ris_gym.systems.records import Point
from ris_gym.tasks.layout import Shapes, split, total_size
from ris_gym.tasks.options import Options

Moves = dict[str, Real]
"""For each controlled block, numbers in [−1, 1] of shape (slots, size, width)."""

_RANGE = np.array(-1.0), np.array(1.0)


class Controls:
    """Actions in [−1, 1]: a step that shrinks over `refine`, a jump in `track`, or a design."""

    def __init__(self, system: System, options: Options) -> None:
        self.task, self.horizon = options.task, options.horizon
        chosen = system.blocks if options.control == "all" else system.phase_blocks
        self.blocks: dict[str, Block] = dict(chosen)
        self.shapes: Shapes = {name: (b.size, b.width) for name, b in self.blocks.items()}
        self.size = total_size(self.shapes)

    def space(self) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        """The actions clipped to their range, shape (slots, size)."""
        return self._numbers(actions, batch_shape, *_RANGE)

    def step_size(self, block: Block, time: int) -> float:
        first, last = block.steps
        final = self.horizon - 1
        return first * (last / first) ** ((time if time < final else final) / (final or 1))

    def apply(self, point: Point, actions: Real, time: int) -> Point:
        """The point after checked actions."""
        moved = dict(point)
        for name, move in split(actions, self.shapes).items():
            block = self.blocks[name]
            if self.task == "oneshot":
                moved[name] = block.decode(move)
            elif self.task == "track":
                moved[name] = block.move(point[name], block.expand(move))
            else:
                moved[name] = block.move(point[name], move * self.step_size(block, time))
        return moved

    def needed(self, name: str, value: Any, target: Any, time: int) -> Real:
        """The action that would take one block to a target, were actions not limited to ±1."""
        block = self.blocks[name]
        if self.task == "oneshot":
            return block.encode(target)
        offset = block.offset(value, target)
        if self.task == "track":
            return block.compress(offset)
        return offset / self.step_size(block, time)

    def toward(self, point: Point, target: Point, time: int) -> NDArray[Any]:
        """The actions that come nearest to a target point."""
        moves = {name: self.needed(name, point[name], target[name], time) for name in self.blocks}
        return self.emit(moves)

    def emit(self, moves: Moves) -> NDArray[Any]:
        """Moves as members of the action space."""
        return self._joined(moves).clip(-1, 1).astype(np.float32)

    def _joined(self, moves: Moves) -> Real:
        return np.concatenate(
            [moves[name].reshape(len(moves[name]), -1) for name in self.blocks], 1
        )

    def _numbers(self, actions: Any, batch_shape: tuple[int, ...], low: Any, high: Any) -> Real:
        shape = (*batch_shape, self.size)
        try:
            array = np.asarray(actions)
        except ValueError:
            raise ValueError(f"action must have shape {shape}, but is ragged.") from None
        if array.dtype.kind not in "fiub":
            raise ValueError(f"action must hold real numbers, got the type {array.dtype}.")
        if array.shape != shape:
            raise ValueError(f"action must have shape {shape}, got {array.shape}.")
        array = array.astype(np.float64, order="C").reshape(-1, self.size)
        np.minimum(np.maximum(array, low, out=array), high, out=array)
        # On one short row this takes a third of the time of isnan(array).any().
        if math.isnan(np.vdot(array, array)):
            raise ValueError("action has a NaN. The episode is as it was.")
        return array


class DiscreteControls(Controls):
    """An action turns each element by a number of grid steps, or in `oneshot` names its level.

    A checked action is that turn over π, so it lies in [−1, 1] like a continuous one.
    """

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        self._phases = system.phase_blocks
        self._levels = np.concatenate(
            [np.full(block.size, 2 ** (block.bits or 0)) for block in self._phases.values()]
        )

    def space(self) -> spaces.Space:
        return spaces.MultiDiscrete(self._levels)

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        steps = np.rint(self._numbers(actions, batch_shape, 0, self._levels - 1))
        turns = 2 * steps / self._levels
        return np.where(turns > 1, turns - 2, turns)

    def apply(self, point: Point, actions: Real, time: int) -> Point:
        moved = dict(point)
        for name, turn in split(actions, self.shapes).items():
            block = self._phases[name]
            start = np.zeros_like(point[name]) if self.task == "oneshot" else point[name]
            moved[name] = block.snap(block.move(start, np.pi * turn))
        return moved

    def needed(self, name: str, value: Any, target: Any, time: int) -> Real:
        return self.blocks[name].offset(0.0 if self.task == "oneshot" else value, target) / np.pi

    def emit(self, moves: Moves) -> NDArray[Any]:
        return np.rint(self._joined(moves) * self._levels / 2).astype(np.int64) % self._levels
