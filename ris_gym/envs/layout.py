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


def split(flat: Any, shapes: Shapes) -> dict[str, Any]:
    parts, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        parts[name] = flat[..., start:stop].reshape(*flat.shape[:-1], *shape)
        start = stop
    return parts
