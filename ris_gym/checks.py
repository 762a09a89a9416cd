"""Checks of what users pass in. Every failure is a `ValueError` that names the culprit."""

import dataclasses
import difflib
import functools
import math
import numbers
import reprlib
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Union

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import has_values, is_tensor, like, namespace


@dataclasses.dataclass(frozen=True)
class Range:
    """The values allowed for a number, both ends included: `Annotated[int, Range(1, 64)]`."""

    low: float = -math.inf
    high: float = math.inf


Count = Annotated[int, Range(1)]
Seed = Annotated[int, Range(0)]
Tolerance = Annotated[float, Range(0, 1)]


def nearest(name: object, known: Iterable[str]) -> str:
    """A sentence that suggests the known name closest to a misspelt one, or nothing."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def counted(count: int, one: str, several: str | None = None) -> str:
    """As in "1 sample" and "2 samples"."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def check_names(kind: str, given: Iterable[object], known: Iterable[str]) -> None:
    """Refuse any name in `given` that is not `known`; `kind` says what the names are."""
    known = list(known)
    for name in given:
        if name not in known:
            allowed = ", ".join(known) or "none"
            raise ValueError(f"Unknown {kind} {name!r}.{nearest(name, known)} Allowed: {allowed}.")


def check_complete(kind: str, given: Mapping[str, Any], required: Iterable[str]) -> None:
    """Refuse `given` unless it has exactly the `required` names."""
    required = list(required)
    check_names(kind, given, required)
    for name in required:
        if name not in given:
            raise ValueError(f"Missing {kind} {name!r}. Required: {', '.join(required)}.")


def check_array(
    name: str, value: Any, shape: tuple[int, ...] | None = None, dtype: type = complex
) -> NDArray[Any]:
    """`value` as a finite array of `dtype` (float or complex), and of `shape` if one is given."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, but its rows differ in length.") from None
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        kind = "complex" if dtype is complex else "real"
        raise ValueError(f"{name} must be an array of {kind} numbers, got {_shown(value)}.")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}.")
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:  # Quicker than `all`.
        index = tuple(int(i) for i in np.unravel_index(finite.argmin(), finite.shape))
        raise ValueError(f"{name} must be finite, but has a NaN or an infinity at index {index}.")
    return array.astype(dtype, copy=False)


def check_like(name: str, value: Any, array: Any, shape: tuple[int, ...], dtype: type) -> Any:
    """`check_array`, giving a copy of the same kind as `array`. Tensors keep their gradients."""
    if getattr(value, "requires_grad", False) and not is_tensor(array):
        raise ValueError(
            f"{name} is a tensor with a gradient, but the instance holds NumPy arrays. Convert "
            "the instance with ris_agents.to_torch, or detach the tensor."
        )
    if not (is_tensor(value) and is_tensor(array)):
        return like(check_array(name, value, shape, dtype).copy(), array)
    if value.is_complex() and dtype is not complex:
        raise ValueError(f"{name} must be an array of real numbers, got a {value.dtype} tensor.")
    if value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {tuple(value.shape)}.")
    if value.device != array.device:
        raise ValueError(f"{name} is on {value.device}, but the instance is on {array.device}.")
    value = value.to(array.dtype if dtype is complex else array.dtype.to_real(), copy=True)
    if has_values(value) and not namespace(value).isfinite(value).all():
        raise ValueError(f"{name} must be finite, but has a NaN or an infinity.")
    return value


def check_within(name: str, values: Any, low: float, high: float, allowed: str) -> None:
    """Refuse an array with an entry outside a range. `allowed` completes "must"."""
    if has_values(values):
        for wrong in values[(values < low) | (values > high)][:1].tolist():
            raise ValueError(f"{name} must {allowed}, got {wrong:g}.")


def coerce(name: str, value: Any, hint: Any) -> Any:
    """`value` as the plain Python type that the annotation `hint` describes.

    Lists and arrays become tuples, NumPy scalars become numbers, and 64.0 is a whole number.
    """
    try:
        return _convert(value, hint, Range())
    except (TypeError, OverflowError):
        choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        suggestion = nearest(value, map(str, choices))
        raise ValueError(
            f"{name} must be {describe(hint)}, got {_shown(value)}.{suggestion}"
        ) from None


def coerce_fields(record: Any) -> None:
    """Check and convert each field of a frozen dataclass against its annotation, in place."""
    hints = type_hints(type(record))
    for field in dataclasses.fields(record):
        value = coerce(field.name, getattr(record, field.name), hints[field.name])
        object.__setattr__(record, field.name, value)


def type_hints(owner: Any) -> dict[str, Any]:
    """The annotations of a class or function, with their ranges."""
    return _cached_hints(owner)


def describe(hint: Any, allowed: Range | None = None) -> str:
    """The values that an annotation allows, in words."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return describe(arguments[0], _range_of(hint))
    if origin in (Union, types.UnionType):
        return " or ".join(describe(option, allowed) for option in arguments)
    if origin is Literal:
        return "one of " + ", ".join(map(repr, arguments))
    if origin is tuple:
        length = "a list" if arguments[-1] is ... else f"a list of {len(arguments)}"
        return f"{length} (each {describe(arguments[0], allowed)})"
    if hint in (int, float):
        return ("a whole number" if hint is int else "a finite number") + _in_words(allowed)
    names = {type(None): "None", bool: "True or False", str: "text", complex: "a finite number"}
    return names.get(hint) or f"a {getattr(hint, '__name__', hint)}"


@functools.cache
def _cached_hints(owner: Any) -> dict[str, Any]:
    return typing.get_type_hints(owner, include_extras=True)


def _shown(value: Any) -> str:
    return " ".join(reprlib.repr(value).split())


def _range_of(hint: Any) -> Range:
    return next((note for note in hint.__metadata__ if isinstance(note, Range)), Range())


def _in_words(allowed: Range | None) -> str:
    if allowed is None or allowed == Range():
        return ""
    if allowed.high == math.inf:
        return f" of at least {_exactly(allowed.low)}"
    return f" from {_exactly(allowed.low)} to {_exactly(allowed.high)}"


def _exactly(limit: float) -> str:
    short = f"{limit:g}"
    return short if float(short) == limit else f"{limit:,}"


def _convert(value: Any, hint: Any, allowed: Range) -> Any:
    """Raises `TypeError` where the value does not fit."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(value, np.generic):
        value = value.item()
    if origin is Annotated:
        return _convert(value, arguments[0], _range_of(hint))
    if origin in (Union, types.UnionType):
        for option in arguments:
            try:
                return _convert(value, option, allowed)
            except TypeError:
                continue
        raise TypeError
    if origin is Literal:
        if isinstance(value, str | int | float) and value in arguments:
            return arguments[arguments.index(value)]
        raise TypeError
    if origin is tuple:
        return _convert_items(value, arguments, allowed)
    if hint in (int, float, complex):
        return _convert_number(value, hint, allowed)
    if hint is Any or not isinstance(hint, type) or isinstance(value, hint):
        return value
    raise TypeError


def _convert_items(value: Any, hints: tuple[Any, ...], allowed: Range) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise TypeError
    if hints[-1] is ...:
        hints = hints[:1] * len(value)
    if len(value) != len(hints):
        raise TypeError
    return tuple(_convert(item, hint, allowed) for item, hint in zip(value, hints, strict=True))


def _convert_number(value: Any, kind: type, allowed: Range) -> Any:
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise TypeError
    number: Any = value
    if not math.isfinite(abs(number)):
        raise TypeError
    if kind is complex:
        return complex(number)
    if not allowed.low <= number <= allowed.high or (kind is int and number != int(number)):
        raise TypeError
    return kind(number)
