"""What every reader makes of a file: named arrays whose shapes are known before they are read."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import limits

MAX_DEPTH = 16
"""Structs, cells and groups that are nested deeper are not looked into."""

_MAX_LISTED = 40
_MAX_LOOSE_CELLS = 16


class FileError(ValueError):
    """A fault that is already worded for the user, and names its file."""


@dataclass(frozen=True)
class Doubt:
    """A row or column of a table that may hold something other than channels.

    Attributes:
        axis: 0 for a row, and 1 for a column.
        index: Which one.
        reason: A clause on what it may be, and a sentence on how to save the file instead.
        certain: Whether it is refused even inside a range that has both of its ends.
    """

    axis: int
    index: int
    reason: str
    certain: bool = False


@dataclass(frozen=True)
class Variable:
    """An entry of a file.

    Attributes:
        shape: As the program that wrote it shows it.
        kind: "real", "complex" or "text" for an array of numbers, or else what the entry is.
        load: Reads the numbers. `None` if the entry is not an array of numbers.
        matlab: Whether trailing axes of length one may be missing, as MATLAB drops them.
        doubts: What a mapping must leave out, or ask for expressly.
    """

    shape: tuple[int, ...]
    kind: str
    load: Callable[[], NDArray[Any]] | None = None
    matlab: bool = False
    doubts: tuple[Doubt, ...] = ()

    def __str__(self) -> str:
        return self.kind if self.load is None else f"{self.shape} {self.kind}"


Catalog = dict[str, Variable]
"""Variables by name. A field of a struct, or a member of a group, is "outer.inner"."""


def other(kind: str) -> Catalog:
    """An entry that holds no numbers, under the empty name of a value that has no fields."""
    return {"": Variable((), kind)}


def within(name: str, fields: Catalog) -> Catalog:
    return {f"{name}.{field}" if field else name: variable for field, variable in fields.items()}


def kind_of(dtype: np.dtype[Any]) -> str | None:
    """The `Variable.kind` of a type that `numbers` takes, or else `None`."""
    if _pair_fields(dtype):
        return "complex"
    return {"i": "real", "u": "real", "f": "real", "c": "complex"}.get(dtype.kind)


def numbers(array: NDArray[Any]) -> NDArray[Any]:
    """The array, with records of a real and an imaginary field as complex numbers."""
    fields = _pair_fields(array.dtype)
    return paired(*(array[field] for field in fields)) if fields else array


def paired(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    values = np.empty(real.shape, dtype=complex)
    values.real, values.imag = real, imaginary
    return values


def gathered(shape: tuple[int, ...], cells: Sequence[Catalog]) -> Catalog:
    """A cell or struct array, given in C order, as arrays whose first axes run over the cells."""
    if not cells:
        return other("empty")
    axes = tuple(size for size in shape if size != 1) or (1,)
    catalog: Catalog = {}
    for field in dict.fromkeys(field for cell in cells for field in cell):
        members = [cell.get(field, Variable((), "missing")) for cell in cells]
        odd = next((i for i, m in enumerate(members) if not _alike(m, members[0])), None)
        if odd is None:
            catalog[field] = _stacked(axes, members)
        elif odd == 0:
            catalog[field] = Variable((), f"cells, the first of them {members[0]}")
        else:
            differing = f"cell 0 is {members[0]}, and cell {odd} is {members[odd]}"
            catalog[field] = Variable((), f"cells that differ: {differing}")
    if len(cells) <= _MAX_LOOSE_CELLS and all(v.load is None for v in catalog.values()):
        for index, cell in enumerate(cells):
            catalog |= within(str(index), cell)
    return catalog


def check_size(path: Path, name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.MAX_FILE_ENTRIES:
        raise FileError(
            f"{path}: {printable(name)} of shape {shape} has {math.prod(shape):,} numbers; "
            f"the limit is {limits.MAX_FILE_ENTRIES:,}."
        )


def listing(catalog: Catalog) -> str:
    """The variables in one line, those that can be channels first."""
    ranked = sorted(catalog.items(), key=lambda v: (v[1].load is None, math.prod(v[1].shape) < 2))
    shown = [f"{printable(name)}: {variable}" for name, variable in ranked[:_MAX_LISTED]]
    more = [f"and {len(ranked) - len(shown)} more"] if len(ranked) > len(shown) else []
    return "; ".join(shown + more) or "nothing"


def printable(text: str) -> str:
    """Text from a file, with control characters escaped."""
    return text if text.isprintable() else repr(text)


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in whatever a library raises on it. Damage can raise almost anything."""
    try:
        yield
    except FileError:
        raise
    except MemoryError:
        raise FileError(f"{path} is too large for this machine's memory, or damaged.") from None
    except Exception as error:
        cause = printable(" ".join(str(error).split())[:200]) or type(error).__name__
        raise FileError(f"{path} is cut short or damaged: {cause.rstrip('.')}.") from None


def _pair_fields(dtype: np.dtype[Any]) -> tuple[str, ...]:
    by_lower_case = {name.lower(): name for name in dtype.names or ()}
    for pair in (("real", "imag"), ("re", "im"), ("r", "i")):
        if by_lower_case.keys() == set(pair):
            fields = tuple(by_lower_case[name] for name in pair)
            return fields if all(dtype[field].kind in "iuf" for field in fields) else ()
    return ()


def _alike(member: Variable, first: Variable) -> bool:
    return member.load is not None and member.shape == first.shape


def _stacked(axes: tuple[int, ...], members: Sequence[Variable]) -> Variable:
    shape = axes + members[0].shape
    kind = "complex" if any(member.kind == "complex" for member in members) else "real"

    def load() -> NDArray[Any]:
        return np.stack([member.load() for member in members if member.load]).reshape(shape)

    return Variable(shape, kind, load, matlab=True)
