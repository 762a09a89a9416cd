"""What an action does to a design, and which action has a wanted effect."""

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

_LOW, _HIGH = np.array(-1.0), np.array(1.0)


class Controls:
    """Actions in [−1, 1] that move the blocks: finely near zero, and anywhere at ±1.

    Attributes:
        absolute: Whether an action names the blocks' values, so that the old ones do not matter.
        timed: Whether only the last design counts, so that an agent must know the time.
    """

    absolute = False

    def __init__(self, system: System, options: Options) -> None:
        self.horizon, self.timed = options.horizon, options.incremental
        chosen = system.blocks if options.control == "all" else system.surface_blocks
        self.blocks: dict[str, Block] = dict(chosen)
        self.shapes: Shapes = {name: (b.size, b.width) for name, b in self.blocks.items()}
        self.size = total_size(self.shapes)

    def space(self) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        """The actions clipped to their range, shape (slots, size)."""
        return checked_actions(actions, (*batch_shape, self.size))

    def step_size(self, block: Block, time: int) -> float | None:
        """The move of a full action, if moves are in proportion to actions."""
        return None

    def offset(self, block: Block, action: Real, time: int) -> Real:
        """The move that an action makes."""
        step = self.step_size(block, time)
        return block.expand(action) if step is None else action * step

    def action(self, block: Block, offset: Real, time: int) -> Real:
        """The inverse of `offset`."""
        step = self.step_size(block, time)
        return block.compress(offset) if step is None else offset / step

    def apply(self, point: Point, actions: Real, time: int) -> Point:
        """The point after checked actions."""
        parts = split(actions, self.shapes).items()
        return point | {name: self.moved(name, point[name], part, time) for name, part in parts}

    def moved(self, name: str, value: Any, action: Real, time: int) -> Any:
        """One block's value after its part of an action."""
        block = self.blocks[name]
        return block.move(value, self.offset(block, action, time))

    def needed(self, name: str, value: Any, target: Any, time: int) -> Real:
        """The action that would take one block to a target, were actions not limited to ±1."""
        block = self.blocks[name]
        return self.action(block, block.offset(value, target), time)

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


class AbsoluteControls(Controls):
    """An action is the blocks' values."""

    absolute = True

    def moved(self, name: str, value: Any, action: Real, time: int) -> Any:
        return self.blocks[name].decode(action)

    def needed(self, name: str, value: Any, target: Any, time: int) -> Real:
        return self.blocks[name].encode(target)


class DiscreteControls(Controls):
    """An action turns each element by a number of grid steps or, if `absolute`, names its level.

    A checked action is that turn over π, so it lies in [−1, 1] like a continuous one.
    """

    def __init__(self, system: System, options: Options, absolute: bool) -> None:
        super().__init__(system, options)
        self.absolute = absolute
        self._levels = np.concatenate(
            [np.full(block.size, 2 ** (block.bits or 0)) for block in system.phase_blocks.values()]
        )

    def space(self) -> spaces.Space:
        return spaces.MultiDiscrete(self._levels)

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        steps = np.rint(checked_actions(actions, (*batch_shape, self.size), 0, self._levels - 1))
        turns = 2 * steps / self._levels
        return np.where(turns > 1, turns - 2, turns)

    def moved(self, name: str, value: Any, action: Real, time: int) -> Any:
        block = self.blocks[name]
        return block.snap(block.move(0.0 if self.absolute else value, np.pi * action))

    def needed(self, name: str, value: Any, target: Any, time: int) -> Real:
        return self.blocks[name].offset(0.0 if self.absolute else value, target) / np.pi

    def emit(self, moves: Moves) -> NDArray[Any]:
        return np.rint(self._joined(moves) * self._levels / 2).astype(np.int64) % self._levels


def checked_actions(
    actions: Any, shape: tuple[int, ...], low: Any = _LOW, high: Any = _HIGH
) -> Real:
    """A user's actions of the given shape, clipped, with a row for each slot."""
    try:
        array = np.asarray(actions)
    except ValueError:
        raise ValueError(f"action must have shape {shape}, but is ragged.") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"action must hold real numbers, got the type {array.dtype}.")
    if array.shape != shape:
        raise ValueError(f"action must have shape {shape}, got {array.shape}.")
    array = array.astype(np.float64, order="C").reshape(-1, shape[-1])
    np.minimum(np.maximum(array, low, out=array), high, out=array)
    # On one short row this takes a third of the time of isnan(array).any().
    if math.isnan(np.vdot(array, array)):
        raise ValueError("action has a NaN. The episode is as it was.")
    return array
