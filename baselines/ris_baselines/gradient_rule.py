"""The gradient rule with momentum: the one-line policy that an agent should beat."""

import functools
import json
from dataclasses import dataclass
from importlib import resources
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ris_gym.checks import Range, coerce_fields
from ris_gym.envs.episodes import Episodes
from ris_gym.envs.layout import split
from ris_gym.envs.registry import configure_id

NAME = "gradient-rule"


@dataclass(frozen=True, kw_only=True)
class GradientRule:
    """action = gain · normalised gradient + momentum · previous action.

    Shares and powers go straight to their best values.

    Attributes:
        gain: The weight of the gradient, whose RMS is one.
        momentum: The weight of the previous action.
        row: Which of the observed gradients to follow, from the bluntest (0) to the sharpest.
        hold: For this many last steps of `refine`, only shares and powers move.
    """

    gain: Annotated[float, Range(0, 100)] = 0.5
    momentum: Annotated[float, Range(-1, 1)] = 0.7
    row: Annotated[int, Range(0)] = 1
    hold: Annotated[int, Range(0)] = 2

    def __post_init__(self) -> None:
        coerce_fields(self)

    def act(self, episodes: Episodes) -> NDArray[Any]:
        options, controls = episodes.options, episodes.controls
        if options.observation == "gradient":
            parts = episodes.layout.split_observation(episodes.observation)
        else:
            parts = episodes.observe("gradient")
        chasing = any(f"{name}.distance" in parts for name in controls.blocks)
        ending = options.task == "refine" and options.horizon - episodes.time <= self.hold
        moves = {}
        for name, previous in split(episodes.previous, controls.shapes).items():
            if f"{name}.distance" in parts:
                moves[name] = parts[f"{name}.distance"]
            elif chasing and ending:
                moves[name] = np.zeros_like(previous)
            else:
                rows = parts[f"{name}.direction"]
                direction = rows[:, min(self.row, rows.shape[1] - 1), :, : previous.shape[-1]]
                moves[name] = self.gain * direction + self.momentum * previous
        return controls.emit(moves)


def tuned_settings(episodes: Episodes) -> dict[str, Any]:
    """The settings tuned for this id and options, or else for the nearest id of the same system."""
    system, options = episodes.system, episodes.options
    candidates = []
    for env_id, by_mode in _tuned().items():
        preset, _ = configure_id(env_id)
        if type(preset) is type(system):
            differences = sum(v != getattr(system, k) for k, v in preset.parameters().items())
            candidates.append((differences, by_mode.get(f"{options.task}/{options.control}", {})))
    return min(candidates, key=lambda candidate: candidate[0], default=(0, {}))[1]


@functools.cache
def _tuned() -> dict[str, Any]:
    text = resources.files(__package__).joinpath("gradient_rule.json").read_text("utf-8")
    return json.loads(text)["settings"]
