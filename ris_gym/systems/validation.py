"""What a design from a solver or a user goes through before its score counts."""

import copy
import dataclasses
from typing import Any

import numpy as np

from ris_gym.arrays import Mask, is_tensor, to_db, to_numpy
from ris_gym.checks import check_array
from ris_gym.systems.base import TOLERANCE, System, block_breaches
from ris_gym.systems.blocks import Shares, UnitVector
from ris_gym.systems.records import Design, Instance


def checked_design(
    system: System,
    instance: Instance,
    design: Any,
    name: str = "design",
    needs_surface: bool = False,
) -> Design:
    """The design for one instance or a batch, with NumPy arrays in its fields.

    Raises:
        ValueError: If it is not of the system's own type, or a field is of the wrong shape, is not
            finite, or is complex where it must be real. Only a surface's field may be `None`,
            unless the caller `needs_surface`.
    """
    like = system.design_template
    if not isinstance(design, type(like)):
        raise ValueError(f"{name} must be a design of this system, got a {type(design).__name__}.")
    checked, absent = copy.copy(design), system.mounts or system.phase_blocks
    for field in dataclasses.fields(like):
        value, path = getattr(design, field.name), f"{name}.{field.name}"
        if value is not None or needs_surface or field.name not in absent:
            value = _checked(path, value, getattr(like, field.name), instance.batch_shape)
            object.__setattr__(checked, field.name, value)
    return checked


def keeps_constraints(
    system: System, instance: Instance, design: Design, late: Mask | bool = False
) -> Mask:
    """Whether a `checked_design` has no `violation`, and lies within its blocks.

    No share may be negative, and a unit vector may have another length only if that gains nothing.
    A design that is `late`, and so is charged for a missed demand, is held to its blocks alone.
    """
    kept = np.array((system.violation(instance, design) == 0) | late)
    scaled = any(isinstance(block, Shares | UnitVector) for block in system.blocks.values())
    if not (scaled or np.any(late)):
        return kept
    point, unit = system.point(instance, design), {}
    for breach in block_breaches(system.blocks, point) if np.any(late) else ():
        kept &= breach <= TOLERANCE
    for name, block in system.blocks.items():
        if isinstance(block, Shares):
            kept &= point[name].min(-1) >= 0
        elif isinstance(block, UnitVector) and point[name] is not None:
            norms = np.sqrt(np.vecdot(point[name], point[name]).real)[..., None]
            if abs(norms - 1).max() > TOLERANCE:
                unit[name] = point[name] / norms
    if unit:
        given, proper = (system.complete(instance, own) for own in (point, point | unit))
        kept &= system.cost(instance, given) >= system.cost(instance, proper) * (1 - TOLERANCE)
        if np.any(late):  # Its charge may gain where its cost does not.
            score_db, proper_db = (system.assess(instance, d).score_db for d in (given, proper))
            kept &= score_db >= proper_db - to_db(1 + TOLERANCE)
    return kept


def _checked(name: str, value: Any, like: Any, batch: tuple[int, ...]) -> Any:
    if isinstance(like, np.ndarray | np.generic | float):
        like = np.asarray(like)
        kind, shape = like.dtype.kind, batch + like.shape
        array = to_numpy(value) if is_tensor(value) else value
        if kind in "fc":
            return check_array(name, array, shape, complex if kind == "c" else float)[()]
        numbers = check_array(name, np.multiply(array, 1), shape, float)
        whole = numbers.astype(like.dtype)
        if (whole != numbers).any():
            raise ValueError(f"{name} must hold values of type {like.dtype}.")
        return whole[()]
    if isinstance(like, dict):
        if not isinstance(value, dict) or value.keys() != like.keys():
            raise ValueError(f"{name} must be a dict of {', '.join(like)}.")
        return {key: _checked(f"{name}.{key}", value[key], like[key], batch) for key in like}
    if isinstance(like, tuple | list):
        if not isinstance(value, tuple | list | np.ndarray) or len(value) != len(like):
            raise ValueError(f"{name} must list {len(like)} arrays.")
        pairs = enumerate(zip(value, like, strict=True))
        return tuple(_checked(f"{name}.{i}", own, other, batch) for i, (own, other) in pairs)
    if like is None and value is not None:
        raise ValueError(f"{name} must be None for this system.")
    return value
