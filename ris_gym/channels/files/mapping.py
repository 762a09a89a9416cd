"""The text that says which variable holds a link, such as `conj(G_all[N,M,S])`.

It is parsed by this grammar, and never evaluated:

    link   = [number "*"] value ["*" number]
    value  = "conj(" value ")" | "complex(" array "," array ")" | array
    array  = [name] "[" axis {"," axis} "]"
    axis   = index | [start ":" stop [":" step] "as"] factor {"*" factor}
    factor = letter [rank] ["(" size ")"]
"""

import math
import re
from dataclasses import dataclass

from ris_gym import limits

LETTERS = {"direct": "SKM", "device_ris": "SKN", "ris_ap": "SMN"}
MEANINGS = {"S": "samples", "K": "devices", "M": "antennas", "N": "elements"}
PAIR = "C"
"""The letter of an axis that holds the real and then the imaginary part."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ARRAY = r"""("[^"]+"|'[^']+'|[^][(),*"']*) ?\[([^][]*)\]"""
_SCALED = re.compile(rf"(?:({_NUMBER}) ?\* ?)?(.*?)(?: ?\* ?({_NUMBER}))?", re.ASCII)
_RANGE = re.compile(r"(\d*):(\d*)(?::([1-9]\d*))?as(.+)", re.ASCII)
_FACTOR = re.compile(r"([A-Z])(\d?)(?:\(([1-9]\d*)\))?", re.ASCII)


@dataclass(frozen=True)
class Factor:
    """A stretch of an axis. Those with the same letter fold into one, the lowest rank slowest."""

    letter: str
    rank: int
    size: int | None


@dataclass(frozen=True)
class Axis:
    """The part of one stored axis to take, and what it runs over, slowest first."""

    selection: int | slice
    factors: tuple[Factor, ...]


@dataclass(frozen=True, eq=False)
class Array:
    """A variable and its axes. The empty name stands for a file's only array."""

    name: str
    axes: tuple[Axis, ...]

    def has(self, letter: str) -> bool:
        return any(factor.letter == letter for axis in self.axes for factor in axis.factors)


@dataclass(frozen=True)
class Mapping:
    """One link: an array, or a real and an imaginary one, perhaps conjugated and scaled."""

    link: str
    text: str
    arrays: tuple[Array, ...]
    conjugate: bool
    scale: float

    def __str__(self) -> str:
        return f"{self.link}={self.text!r}"


def example(link: str) -> str:
    return f"name[{','.join(LETTERS[link])}]"


def parse(link: str, text: object) -> Mapping:
    if not isinstance(text, str) or len(text) > limits.MAX_MAPPING_LENGTH:
        raise ValueError(
            f"{link} must be a mapping such as {example(link)!r}, of at most "
            f"{limits.MAX_MAPPING_LENGTH} characters, got {text!r:.60}."
        )
    try:
        return _parse(link, text)
    except ValueError as error:
        raise ValueError(f"{link}={text!r}: {error}") from None


def _parse(link: str, text: str) -> Mapping:
    scaled = _SCALED.fullmatch(" ".join(text.split()))
    assert scaled is not None
    before, value, after = scaled.groups()
    scale = float(before or 1) * float(after or 1)
    if not 0 < abs(scale) < math.inf:
        raise ValueError("the scale must be finite, and not zero.")
    conjugate = False
    while inner := re.fullmatch(r"conj ?\( ?(.*?) ?\)", value):
        value, conjugate = inner[1], not conjugate
    match = re.fullmatch(rf"complex ?\( ?{_ARRAY} ?, ?{_ARRAY} ?\)", value)
    match = match or re.fullmatch(_ARRAY, value)
    if match is None:
        raise ValueError(
            f"write a variable and a letter for each of its axes, in the file's order, such as "
            f"{example(link)!r}. Around that may stand conj(...), complex(..., ...) or a factor."
        )
    names, axes = match.groups()[::2], match.groups()[1::2]
    arrays = tuple(_array(link, *pair) for pair in zip(names, axes, strict=True))
    if len(arrays) == 2 and any(array.has(PAIR) for array in arrays):
        raise ValueError(f"complex(...) takes two real arrays, so they have no axis {PAIR}.")
    return Mapping(link, text, arrays, conjugate, scale)


def _array(link: str, name: str, written: str) -> Array:
    axes = tuple(_axis(link, axis) for axis in written.replace(" ", "").split(","))
    if sum(factor.letter == PAIR for axis in axes for factor in axis.factors) > 1:
        raise ValueError(f"{PAIR} may stand only once.")
    if sum(max(1, len(axis.factors)) for axis in axes) > 32:
        raise ValueError("an array may have at most 32 axes.")
    return Array(name[1:-1] if name.startswith(("'", '"')) else name.strip(), axes)


def _axis(link: str, text: str) -> Axis:
    if text.isascii() and text.isdigit():
        return Axis(int(text), ())
    selection, product = slice(None), text
    if ranged := _RANGE.fullmatch(text):
        selection = slice(*(int(end) if end else None for end in ranged.groups()[:3]))
        product = ranged[4]
    factors = []
    for word in product.split("*"):
        match = _FACTOR.fullmatch(word)
        if match is None or match[1] not in LETTERS[link] + PAIR:
            letters = ", ".join(f"{letter} ({MEANINGS[letter]})" for letter in LETTERS[link])
            raise ValueError(
                f"{text!r} is not an axis of {link}. Write {letters}, {PAIR} (real and imaginary "
                "part), an index from 0, a range such as '0:100 as S', or a product such as "
                f"'S*{LETTERS[link][1]}(4)'."
            )
        size = int(match[3]) if match[3] else None
        if match[1] == PAIR and size not in (None, 2):
            raise ValueError(f"the size of {PAIR} is 2.")
        factors.append(Factor(match[1], int(match[2] or 0), 2 if match[1] == PAIR else size))
    if sum(factor.size is None for factor in factors) > 1:
        raise ValueError(f"in {text!r}, give all sizes but one in brackets, as in 'K(4)*M'.")
    return Axis(selection, tuple(factors))
