"""The gradient rule with momentum: the plain policy that an agent should beat."""

import dataclasses
import functools
import json
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

from ris_gym import Powers, Task, UnitBall, register_parts
from ris_gym.arrays import Real
from ris_gym.checks import Range, check_names, coerce_fields
from ris_gym.envs.relatives import nearest_part
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.episodes import Episodes
from ris_gym.tasks.layout import split

NAME = "gradient-rule"
PATH = Path(__file__).with_suffix(".json")


@dataclass(frozen=True, kw_only=True)
class GradientRule:
    """action = gain · normalised gradient + momentum · previous action.

    Shares and powers go straight to their best values. `track` has no last step, so there
    `decay`, `last_row`, `hold` and `focus` do nothing.

    Attributes:
        gain: The weight of the gradient, whose RMS is one.
        phase_boost: A further factor on that weight for phases.
        decay: The weight at the last step over that at the first.
        momentum: The weight of the previous action.
        row: Which of the observed gradients to follow at first, from the bluntest (0) to the
            sharpest. A fraction blends two.
        last_row: Which to follow by the last step.
        hold: For this many last steps, only shares and powers move.
        margin_db: Powers aim this far above their best values, as a guard against errors in the
            estimate.
        focus: At first, each entry of a ball also moves by this times its features times itself.
            On the downlink that takes power from the users whom the surface reaches less well.
        focus_steps: For how many steps of `refine`. A fraction weakens the last of them.
    """

    gain: Annotated[float, Range(0, 100)] = 0.5
    phase_boost: Annotated[float, Range(0, 100)] = 1.0
    decay: Annotated[float, Range(0, 100)] = 1.0
    momentum: Annotated[float, Range(-1, 1)] = 0.7
    row: Annotated[float, Range(0, 100)] = 1.0
    last_row: Annotated[float, Range(0, 100)] = 1.0
    hold: Annotated[int, Range(0)] = 2
    margin_db: Annotated[float, Range(0, 60)] = 0.0
    focus: Annotated[float, Range(0, 100)] = 0.0
    focus_steps: Annotated[float, Range(0, 1e6)] = 4.0

    def __post_init__(self) -> None:
        coerce_fields(self)

    def act(self, episodes: Episodes) -> NDArray[Any]:
        task = cast(DesignTask, episodes.task)
        options, controls = task.options, task.controls
        if options.observation == "gradient":
            parts = task.layout.split_observation(episodes.observation)
        else:
            parts = task.parts("gradient")
        refining = controls.timed
        progress = min(task.time / max(options.horizon - 1, 1), 1) if refining else 0
        gain = self.gain * self.decay**progress
        row = self.row + (self.last_row - self.row) * progress
        chasing = any(f"{name}.distance" in parts for name in controls.blocks)
        # A short episode must not be spent wholly on holding still.
        hold = min(self.hold, options.horizon // 2)
        holding = chasing and refining and options.horizon - task.time <= hold
        moves = {}
        for name, previous in split(task.previous, controls.shapes).items():
            if f"{name}.distance" in parts:
                moves[name] = self._with_margin(task, name, parts[f"{name}.distance"])
            elif holding:
                moves[name] = np.zeros_like(previous)
            else:
                direction = _blend(parts[f"{name}.direction"], row)[..., : previous.shape[-1]]
                boost = self.phase_boost if name in task.system.surface_blocks else 1
                moves[name] = gain * boost * direction + self.momentum * previous
                if refining and is_focused(task, name, parts):
                    weight = self.focus * np.clip(self.focus_steps - task.time, 0, 1)
                    features = parts[f"{name}.features"].sum(-1, keepdims=True)
                    moves[name] += weight * features * parts[f"{name}.state"][..., :2]
        return controls.emit(moves)

    def _with_margin(self, task: DesignTask, name: str, distance: Real) -> Real:
        block = task.controls.blocks[name]
        if not (self.margin_db and isinstance(block, Powers)):
            return distance
        offset = task.controls.offset(block, distance, task.time) + self.margin_db
        return task.controls.action(block, offset, task.time)


def is_focused(task: DesignTask, name: str, parts: Container[str]) -> bool:
    """Whether `focus` acts on a block: a ball to which the system gives features."""
    return isinstance(task.controls.blocks[name], UnitBall) and f"{name}.features" in parts


def _blend(rows: Real, position: float) -> Real:
    last = rows.shape[1] - 1
    lower = min(int(position), last)
    below, above = rows[:, lower], rows[:, min(lower + 1, last)]
    return below + (position - lower) * (above - below)


def check_options(options: dict[str, Any]) -> None:
    check_names(f"{NAME} option", options, [f.name for f in dataclasses.fields(GradientRule)])


def tuned_settings(task: Task) -> dict[str, Any]:
    """The settings tuned for this id and options, or else for the nearest id of the same system."""
    options = task.options
    by_mode = nearest_part("tuning", task.system, options.task) or {}
    return by_mode.get(f"{options.task}/{options.control}", {})


@functools.cache
def stored_settings() -> dict[str, Any]:
    """By id and then by "task/control". `python -m ris_baselines.tuning` writes them."""
    return json.loads(PATH.read_text("utf-8"))["settings"]


for _env_id, _by_mode in stored_settings().items():
    register_parts(_env_id, tuning=_by_mode)
