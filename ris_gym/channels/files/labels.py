"""Rows and columns of a text table that may be labels, although they read as numbers.

Nothing is dropped on these grounds. A mapping that takes such a line unawares is refused.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ris_gym.channels.files.variables import Doubt

Row = tuple[int, list[str]]
"""A line's number in the file, and its cells."""

_WHOLE = re.compile(r"\s*-?\d+\s*")
_FRACTIONAL = re.compile(r"\.\d|\d[eij]", re.IGNORECASE)
_PYTHON_COMPLEX = re.compile(r"\s*\(.*j\)\s*")
_PATTERN = 4
"""So many cells make a pattern that a table of channels does not show by chance."""

_EDGE = 8
"""So many lines from each edge are looked at."""

_ADVICE = "Save the numbers alone, in pandas with index=False and header=False."


def doubts(headings: list[str], rows: list[Row], columns: list[int]) -> Iterator[Doubt]:
    """Those about the `columns` of a table, above which `headings` may have been set aside."""
    if not columns:
        return
    heading_rows = _labels([[cells[c] for c in columns] for _, cells in rows[: 2 * _EDGE]])
    top = [index for place, index in enumerate(heading_rows) if place == index]
    repeated = [headings, *([cell.strip() for cell in rows[index][1]] for index in top[:1])]
    for index, (line, cells) in enumerate(rows):
        if index in top:
            yield Doubt(0, index, f"line {line} may be headings, and not channels. {_ADVICE}")
        elif [cell.strip() for cell in cells] in repeated:
            advice = "Delete it; when pandas appends, give it header=False."
            certain = [cell.strip() for cell in cells] == headings
            yield Doubt(0, index, f"line {line} repeats the headings. {advice}", certain)

    edges = [i for i in range(len(columns)) if not _EDGE <= i < len(columns) - _EDGE]
    body = rows[len(top) :]
    found = {edges[i] for i in _labels([[cells[columns[i]] for _, cells in body] for i in edges])}
    # pandas and R leave the heading of their row labels empty, or leave it out.
    width = len(rows[0][1])
    unheaded = headings[:1] == [""] and len(headings) == width and all(headings[1:])
    if unheaded and columns[0] == 0 and len(columns) > 1:
        found.add(0)
    for index in sorted(found):
        reason = f"cell {columns[index] + 1} of each line may be a row label, and not a channel."
        yield Doubt(1, index, f"{reason} {_ADVICE}")


def _labels(lines: Sequence[Sequence[str]]) -> list[int]:
    """Which of some parallel rows, or columns, look like labels beside the others."""
    if not lines[0]:
        return []
    whole = [all(map(_WHOLE.fullmatch, line)) for line in lines]
    others = [cell for line, w in zip(lines, whole, strict=True) if not w for cell in line[:100]]
    fractional = sum(bool(_FRACTIONAL.search(cell)) for cell in others) > len(others) / 2
    from_python = any(map(_PYTHON_COMPLEX.fullmatch, others))
    regular = [_is_regular(line) for line in lines]

    def is_label(index: int) -> bool:
        cells = [cell.strip() for cell in lines[index]]
        if len(cells) >= _PATTERN and regular[index]:
            return not all(regular)
        if not whole[index] or not fractional:
            return False
        varied, zeros = len(set(cells)) > 1, set(cells) == {"0"}
        if from_python:  # It would have written a coefficient of 1 as (1+0j).
            return varied or zeros or len(cells) == 1
        if len(cells) >= _PATTERN:
            sparse = cells.count("0") >= len(cells) - 1 or set(cells) <= {"1", "-1"}
            return varied and not sparse and sum(whole) <= len(lines) - sum(whole) + 1
        counts = any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
        return index == 0 and counts and (varied or (zeros and len(lines) > 2 and sum(whole) == 1))

    return [index for index in range(len(lines)) if is_label(index)]


def _is_regular(cells: Sequence[str]) -> bool:
    """Whether they are real and evenly spaced, as counts, times and frequencies are."""
    try:
        values = np.array([float(cell) for cell in cells])
    except ValueError:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return bool(steps.any() and np.allclose(steps, steps[0], rtol=1e-3, atol=0))
