"""Tables of numbers as text, in the forms that MATLAB, NumPy, pandas and spreadsheets write."""

import codecs
import csv
import functools
import re
import reprlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import limits
from ris_gym.channels.files import labels
from ris_gym.channels.files.labels import Row
from ris_gym.channels.files.variables import Catalog, Doubt, FileError, Variable

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
OCTAVE_ADVICE = "In Octave, save it again with: save -v7 NAME.mat"

_MAX_NAMED_COLUMNS = 64
_SNIFFED_LINES = 50
_PLAIN = str.maketrans("−–\u00a0\u202f", "--  ", "\u200b\ufeff\x1a")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ?([-+]) (?=[\d.])")
_NUMBER_LIKE = re.compile(r"[-+('\s]*[.,]?\d(?!.*[a-z]{3})", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_OCTAVE_VARIABLE = re.compile(r"^# name: .*\s+# type: (.*?)\s+^(# ndims)?", re.MULTILINE)


def catalog(path: Path) -> Catalog:
    """The table under the file's name without its suffix, and each column under its heading."""
    content = decoded(path)
    octave = _OCTAVE_VARIABLE.findall(content)
    if any(deep or not re.fullmatch(r"(\w+\d |float )?(matrix|scalar)", k) for k, deep in octave):
        raise FileError(f"{path} is in Octave's own text format. {OCTAVE_ADVICE}")
    several = f"it holds {len(octave)} variables of Octave's. {OCTAVE_ADVICE}."
    headings, rows = rows_of(path, lines_of(content))
    if not rows:
        raise FileError(f"{path} has no rows of numbers.")
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width and octave:
            raise FileError(f"{path}: {several}")
        if len(cells) != width:
            raise FileError(
                f"{path}: line {line} has {len(cells)} cells, but line {rows[0][0]} has {width}. "
                "The file is cut short, or a cell is missing."
            )
    columns = _number_columns(headings, rows)
    doubts = [Doubt(0, len(rows) - 1, several)] if octave[1:] else []
    doubts += [] if octave else labels.doubts(headings, rows, columns)
    found = {}
    if width == len(headings) <= _MAX_NAMED_COLUMNS:
        for column in columns:
            if headings.count(headings[column]) == 1 and number_of(headings[column]) is None:
                load = functools.partial(_column, path, rows, column)
                found[headings[column]] = Variable((len(rows),), "text", load)
    whole = functools.partial(_table, path, rows, columns)
    found.pop(path.stem, None)
    table = Variable((len(rows), len(columns)), "text", whole, doubts=tuple(doubts))
    return {path.stem: table} | found


def parsed(path: Path, cells: NDArray[Any]) -> NDArray[Any]:
    """An array of texts such as `1+2i`, as numbers."""
    values = np.empty(cells.shape, dtype=complex)
    for index, cell in np.ndenumerate(cells):
        number = number_of(str(cell).translate(_PLAIN))
        if number is None:
            raise _not_a_number(path, str(cell), f"index {index}")
        values[index] = number
    return values


def rows_of(path: Path, lines: list[tuple[int, str]]) -> tuple[list[str], list[Row]]:
    """The headings, and each row's cells with decimal points."""
    delimiter = _delimiter(lines)
    headings, rows = _split_headings(path, _rows(lines, delimiter))
    return headings, rows if delimiter == "," else _with_decimal_points(path, rows)


def decoded(path: Path) -> str:
    if path.stat().st_size > limits.MAX_TEXT_BYTES:
        raise FileError(
            f"{path} has {path.stat().st_size:,} bytes; the limit for text is "
            f"{limits.MAX_TEXT_BYTES:,}. Save it as .mat, .npy or HDF5."
        )
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise FileError(f"{path} is not text in UTF-8, or in UTF-16 with a byte-order mark.")
    return re.sub(r"\r*\n|\r", "\n", text)


def lines_of(content: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    lines = enumerate(content.translate(_PLAIN).split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip() and not _is_comment(line)]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//", "```")) and not _MISSING.match(line.lstrip())


def _delimiter(lines: list[tuple[int, str]]) -> str:
    """The one that makes most of the last lines' cells numbers. A comma can be a decimal mark."""
    tail = lines[-_SNIFFED_LINES:]

    def count(delimiter: str) -> int:
        rows = [cells for _, cells in _rows(tail, delimiter) if len(cells) > 1]
        return sum(number_of(cell.replace(",", ".")) is not None for row in rows for cell in row)

    for delimiter in ";\t|,":
        if count(delimiter):
            return delimiter
    return " " if count(" ") else ","


def _rows(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if delimiter == " ":
            cells = _SPACED_SIGN.sub(r"\1", line).split()
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if any(cell.strip() for cell in cells):
            yield number, cells


def _split_headings(path: Path, all_rows: Iterator[Row]) -> tuple[list[str], list[Row]]:
    """Rows without any number lead the table, and the last of them holds the headings."""
    rows = list(all_rows)
    numeric = (i for i, (_, cells) in enumerate(rows) if any(map(_looks_numeric, cells)))
    first = next(numeric, len(rows))
    if first + 1 < len(rows) and _counts_columns(rows[first][1], rows[first + 1][1]):
        if rows[first][1][0]:
            message = f"{path}: line {rows[first][0]} counts 0, 1, ..., so it is read as headings."
            warnings.warn(message, stacklevel=1)
        first += 1
    return [cell.strip() for cell in rows[first - 1][1]] if first else [], rows[first:]


def _number_columns(headings: list[str], rows: list[Row]) -> list[int]:
    """All columns but empty margins, remarks under a heading, and pandas' or R's row numbers."""
    every = range(len(rows[0][1]))
    filled = [c for c in every if any(headings[c : c + 1]) or any(r[c].strip() for _, r in rows)]
    columns = list(every[filled[0] : filled[-1] + 1])
    if len(headings) != len(every):
        return columns
    if headings[0] == "" and all(cells[0].strip().isdigit() for _, cells in rows):
        columns = columns[1:]
    wordy = [c for c in columns if not any(_looks_numeric(cells[c]) for _, cells in rows)]
    return [c for c in columns if c not in wordy or not any(r[c].strip() for _, r in rows)]


def _looks_numeric(cell: str) -> bool:
    """True also for a mistyped number, whose row must not be skipped as a heading."""
    return number_of(cell) is not None or bool(_NUMBER_LIKE.match(cell))


def _counts_columns(cells: list[str], following: list[str]) -> bool:
    """Whether a row is pandas' default heading 0, 1, 2, ..., above numbers that are not whole."""
    names = cells[1:] if cells[0] == "" else cells
    whole = all(cell.strip().lstrip("-").isdigit() for cell in following)
    return names == [str(i) for i in range(len(names))] and len(cells) > 1 and not whole


def _with_decimal_points(path: Path, rows: list[Row]) -> list[Row]:
    commas = [(line, cell.strip()) for line, cells in rows for cell in cells if "," in cell]
    commas = [
        (line, cell) for line, cell in commas if number_of(cell.replace(",", ".")) is not None
    ]
    if not commas:
        return rows
    points = any("." in cell and number_of(cell) is not None for _, cells in rows for cell in cells)
    if points or all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise FileError(
            f"{path}: in line {commas[0][0]}, the comma of {commas[0][1]!r} may mark decimals or "
            "thousands. Save the file with decimal points and no grouping."
        )
    return [(line, [cell.replace(",", ".") for cell in cells]) for line, cells in rows]


def _table(path: Path, rows: list[Row], columns: list[int]) -> NDArray[Any]:
    values = np.empty((len(rows), len(columns)), dtype=complex)
    for row, (line, cells) in zip(values, rows, strict=True):
        numbers = [number_of(cells[column]) for column in columns]
        if None in numbers:
            column = columns[numbers.index(None)]
            raise _not_a_number(path, cells[column], f"line {line}, cell {column + 1}")
        row[:] = numbers
    return values


def _column(path: Path, rows: list[Row], column: int) -> NDArray[Any]:
    return _table(path, rows, [column])[:, 0]


def _not_a_number(path: Path, cell: str, place: str) -> FileError:
    return FileError(
        f"{path}: {place} is {reprlib.repr(cell)}, not a number such as 1+2i. Correct it, or if it "
        "is a label, save the numbers alone."
    )


def number_of(cell: str) -> complex | None:
    """`None` for text that is no number. The marks of a missing value are NaN."""
    plain = cell.lower().replace("i", "j")
    if "_" in plain or plain.strip("+-() ") == "j":  # Python would take both for numbers.
        return None
    if "(" in plain and "j" not in plain:  # A spreadsheet's (1.5) is negative.
        return None
    try:
        return complex(plain)
    except ValueError:
        plain = _SPACED_SIGN.sub(r"\1", plain).replace("+-", "-").replace("*j", "j")
    try:
        return complex(plain.replace("jnf", "inf"))
    except ValueError:
        return complex("nan") if _MISSING.fullmatch(cell.strip()) else None
