"""The points of a sweep: every combination of its axes' values."""

import itertools
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_experiments.sweeps import limits
from ris_experiments.sweeps.columns import RESERVED
from ris_gym.systems.surfaces import Surface, named_surface

Grid = Mapping[str, Any]
"""For each axis, a list of the values of the setting that it names; or a mapping from labels to
settings, for an axis that moves several together."""


@dataclass(frozen=True)
class Point:
    """Its value on each axis, and the settings that those stand for."""

    labels: dict[str, Any]
    settings: dict[str, Any]


def points_of(grid: Grid, fixed: Mapping[str, Any]) -> list[Point]:
    """The points in order, the last axis changing fastest. No axes at all make one point."""
    if not isinstance(grid, Mapping):
        raise ValueError(f"grid must map names to lists, as in num_elements=[16, 32]: {grid!r}.")
    count = math.prod(_length(name, values) for name, values in grid.items())
    if count > limits.MAX_POINTS:
        raise ValueError(f"grid has {count:,} points; the limit is {limits.MAX_POINTS:,}.")
    points = []
    for combination in itertools.product(*(_axis(name, values) for name, values in grid.items())):
        labels: dict[str, Any] = {}
        settings: dict[str, Any] = {}
        for part in combination:
            for name in part.settings.keys() & (settings.keys() | fixed.keys()):
                raise ValueError(f"{name} is set twice: give it one value, or sweep it once.")
            labels |= part.labels
            settings |= part.settings
        points.append(Point(labels, settings))
    return points


def plain(name: str, value: Any) -> Any:
    """A value as JSON holds it: tuples and arrays become lists, and paths and surfaces text."""

    def converted(item: Any) -> Any:
        if isinstance(item, Surface):
            return named_surface(item)
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else os.fspath(item)

    try:
        return json.loads(json.dumps(value, default=converted, allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        advice = " Save channels with save_channels, and give the path." * name.endswith("_file")
        advice += " Save it with save_site, and give the path." * (name == "site")
        advice += " Give your own as its 'module:name'." * (name in ("reward", "task"))
        raise ValueError(
            f"{name} must be made of finite numbers, text and lists, so that it can be stored; "
            f"got a {type(value).__name__}.{advice}"
        ) from None


def _length(name: Any, values: Any) -> int:
    if not isinstance(name, str) or not name or name in RESERVED:
        raise ValueError(f"An axis cannot be named {name!r}. Taken: {', '.join(RESERVED)}.")
    listed = isinstance(values, list | tuple | range | Mapping) or np.ndim(values) > 0
    if not listed or len(values) == 0:
        raise ValueError(f"The axis {name} needs a list of values, got {values!r}.")
    return len(values)


def _axis(name: str, values: Any) -> list[Point]:
    if isinstance(values, Mapping):
        for label, settings in values.items():
            if not isinstance(settings, Mapping):
                raise ValueError(f"{name}.{label} must map settings to values, got {settings!r}.")
        steps = [(plain(name, label), plain(name, dict(own))) for label, own in values.items()]
    else:
        steps = [(value, {name: value}) for value in plain(name, list(values))]
    seen = set()
    for label, _ in steps:
        key = json.dumps(label) if isinstance(label, list | dict) else label
        if key in seen:
            raise ValueError(f"The axis {name} has the value {label!r} twice.")
        seen.add(key)
    return [Point({name: label}, settings) for label, settings in steps]
