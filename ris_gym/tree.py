"""Operations on every array inside a nest of dataclasses, tuples and dicts.

Instances and designs are such nests, and a batch of them is one nest whose arrays have a leading
axis. Anything but an array, a tensor or a float (a size, a name, `None`) is shared by the batch.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import is_tensor, namespace

T = TypeVar("T")

_LEAVES = (np.ndarray, np.generic, float)


def map_arrays(function: Callable[..., Any], first: T, *others: T) -> T:
    """A nest like `first`, of `function` applied to the matching arrays of all the nests."""
    if type(first) is np.ndarray and not others:
        return function(first)
    nests: tuple[Any, ...] = (first, *others)
    result: Any = first
    if any(nest is None for nest in nests):
        result = None
    elif isinstance(first, _LEAVES):
        result = function(*map(np.asarray, nests))
    elif is_tensor(first):
        result = function(*nests)
    elif isinstance(first, dict):
        result = {key: map_arrays(function, *(nest[key] for nest in nests)) for key in first}
    elif isinstance(first, tuple | list):
        result = tuple(map_arrays(function, *items) for items in zip(*nests, strict=True))
    elif dataclasses.is_dataclass(first):
        # Built without __init__: the parts were checked when the originals were made.
        result = object.__new__(type(first))
        for name in _field_names(first.__class__):
            parts = [getattr(nest, name) for nest in nests]
            object.__setattr__(result, name, map_arrays(function, *parts))
    return result


def named_arrays(nest: Any, prefix: str = "") -> dict[str, NDArray[Any]]:
    """Every array of a nest, by its dotted path, such as `"links.direct"`."""
    if isinstance(nest, _LEAVES):
        return {prefix: np.asarray(nest)}
    if is_tensor(nest):
        return {prefix: nest}
    if isinstance(nest, tuple | list):
        nest = dict(enumerate(nest))
    elif dataclasses.is_dataclass(nest):
        nest = {name: getattr(nest, name) for name in _field_names(nest.__class__)}
    found: dict[str, NDArray[Any]] = {}
    if isinstance(nest, dict):
        for key, part in nest.items():
            found |= named_arrays(part, f"{prefix}.{key}" if prefix else str(key))
    return found


def take(batch: T, index: Any) -> T:
    """One member of a batch, or a smaller batch."""
    return map_arrays(lambda array: array[index], batch)


def stack(members: Sequence[T]) -> T:
    """A batch of the given members."""
    return map_arrays(lambda *arrays: namespace(arrays[0]).stack(arrays), *members)


def concatenate(batches: Iterable[T]) -> T:
    """Consecutive batches, as one."""
    return map_arrays(lambda *arrays: namespace(arrays[0]).concat(arrays), *batches)


def repeat(member: T, count: int) -> T:
    """A batch of `count` read-only views of one member."""
    return map_arrays(lambda array: np.broadcast_to(array, (count, *array.shape)), member)


def copy(nest: T) -> T:
    """A nest with its own writable, contiguous arrays."""
    return map_arrays(lambda array: array.copy()[()], nest)


def where(condition: NDArray[np.bool_], chosen: T, otherwise: T) -> T:
    """For each member of a batch, that of `chosen` if its `condition` holds."""

    def select(yes: NDArray[Any], no: NDArray[Any]) -> NDArray[Any]:
        extra = (1,) * (yes.ndim - condition.ndim)
        return namespace(yes).where(condition.reshape(condition.shape + extra), yes, no)

    return map_arrays(select, chosen, otherwise)


@functools.cache
def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
