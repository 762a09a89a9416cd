"""Names and shapes within the flat observation and action vectors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Shapes = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Layout:
    """The parts of the flat spaces, in order. The `split` methods also take torch tensors.

    Attributes:
        observation: The shape of each part of an observation.
        action: For each block that the agent controls, (coordinates, numbers per coordinate).
    """

    observation: Shapes
    action: Shapes

    def split_observation(self, observation: Any) -> dict[str, Any]:
        """Views of one observation, or of a batch, by name."""
        return split(observation, self.observation)

    def split_action(self, action: Any) -> dict[str, Any]:
        """Views of one action, or of a batch, by name."""
        return split(action, self.action)

    def join_action(self, parts: Mapping[str, Any]) -> NDArray[Any]:
        """The flat action with the given parts: the inverse of `split_action`."""
        ordered = [np.asarray(parts[name]) for name in self.action]
        return np.concatenate([part.reshape(*part.shape[:-2], -1) for part in ordered], axis=-1)


def total_size(shapes: Shapes) -> int:
    return sum(math.prod(shape) for shape in shapes.values())


def columns(shapes: Shapes) -> dict[str, slice]:
    """Where each part lies in the flat vector."""
    spans, start = {}, 0
    for name, shape in shapes.items():
        spans[name] = slice(start, start + math.prod(shape))
        start = spans[name].stop
    return spans


def split(flat: Any, shapes: Shapes) -> dict[str, Any]:
    return {
        name: flat[..., span].reshape(*flat.shape[:-1], *shapes[name])
        for name, span in columns(shapes).items()
    }
