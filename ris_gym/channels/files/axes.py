"""Rearranging a stored array into a link's axes. The plan needs only the stored shape."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ris_gym.channels.files.mapping import LETTERS, PAIR, Array, Axis
from ris_gym.channels.files.variables import Variable, paired


@dataclass(frozen=True)
class Plan:
    """Reshape to `stored`, take `selection`, reshape to `split`, transpose by `order`, and fold.

    Attributes:
        shape: That of the result: (S, rows, columns), with 1 for a letter that is not written.
    """

    stored: tuple[int, ...]
    selection: tuple[int | slice, ...]
    split: tuple[int, ...]
    order: tuple[int, ...]
    shape: tuple[int, ...]
    pair: bool

    def apply(self, values: NDArray[Any]) -> NDArray[Any]:
        values = values.reshape(self.stored)[self.selection].reshape(self.split)
        values = values.transpose(self.order)
        if self.pair:
            values = paired(real_part(values[..., 0]), real_part(values[..., 1]))
        return values.reshape(self.shape)


def plan(link: str, array: Array, variable: Variable) -> Plan:
    stored = _fitted(variable, len(array.axes))
    _check_doubts(array, variable)
    factors = [factor for axis in array.axes for factor in axis.factors]
    split = [size for pair in zip(array.axes, stored, strict=True) for size in _sizes(*pair)]
    letters = LETTERS[link] + PAIR
    keys = [(letters.index(factor.letter), factor.rank) for factor in factors]
    shape = [
        math.prod(size for size, f in zip(split, factors, strict=True) if f.letter == letter)
        for letter in LETTERS[link]
    ]
    return Plan(
        stored=stored,
        selection=tuple(axis.selection for axis in array.axes),
        split=tuple(split),
        order=tuple(sorted(range(len(keys)), key=keys.__getitem__)),
        shape=tuple(shape),
        pair=array.has(PAIR),
    )


def real_part(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "c" and values.imag.any():
        raise ValueError("it is complex already, so it cannot be a real or an imaginary part.")
    return values.real


def _fitted(variable: Variable, count: int) -> tuple[int, ...]:
    """The shape with `count` axes, where adding or dropping axes of length one is unambiguous."""
    shape = variable.shape
    if 0 in shape:
        raise ValueError(f"its shape {shape} is empty.")
    if len(shape) == count or (variable.matlab and len(shape) < count):
        return shape + (1,) * (count - len(shape))
    long = tuple(size for size in shape if size != 1)
    if len(long) != count:
        raise ValueError(
            f"its shape {shape} has {len(shape)} axes, and the mapping has {count}. Write a letter "
            "for each, an index such as 0 to pick from one, or S again to fold it into the samples."
        )
    return long


def _check_doubts(array: Array, variable: Variable) -> None:
    """Refuse what may be labels, unless an index or a range with an end asks for it."""
    if not variable.doubts:
        return
    written = iter(axis.selection for axis in array.axes)
    complete = len(array.axes) == len(variable.shape)
    selections = [next(written) if complete or size > 1 else 0 for size in variable.shape]
    for doubt in variable.doubts:
        size, chosen = variable.shape[doubt.axis], selections[doubt.axis]
        chosen = slice(chosen, chosen + 1) if isinstance(chosen, int) else chosen
        if doubt.index not in range(size)[chosen]:
            continue
        if doubt.certain:
            raise ValueError(doubt.reason)
        if chosen.stop is None:
            raise ValueError(
                f"{doubt.reason} Or give the {('rows', 'columns')[doubt.axis]} to take as a range "
                f"with both ends, counted from 0: '0:{size} as ...' takes them all."
            )


def _sizes(axis: Axis, length: int) -> list[int]:
    if isinstance(axis.selection, int):
        if axis.selection >= length:
            raise ValueError(f"an axis of length {length} has no index {axis.selection}, from 0.")
        return []
    taken = len(range(length)[axis.selection])
    if not taken or (axis.selection.stop or 0) > length:
        raise ValueError(f"a range is empty, or runs past its axis of length {length}.")
    known = math.prod(factor.size or 1 for factor in axis.factors)
    sizes = [factor.size or taken // known for factor in axis.factors]
    if math.prod(sizes) != taken:
        written = "*".join(f.letter + (f"({f.size})" if f.size else "") for f in axis.factors)
        raise ValueError(f"an axis of length {taken} cannot be {written}.")
    return sizes
