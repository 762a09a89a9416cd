"""Wireless InSite's paths as text: a row for each ray, and a line `<ue>` between users."""

import re
import reprlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import Real
from ris_gym.channels.files import text, variables
from ris_gym.channels.files.labels import Row
from ris_gym.channels.files.variables import FileError
from ris_gym.channels.sites.rays import Rays, check_size, directions
from ris_gym.channels.sites.site import Site

_NEXT, _END = "<ue>", "<end>"
_MARKS = re.compile(r"^\W*(<ue>|<end>)\W*$", re.IGNORECASE)

_COLUMNS = {
    # The range of each, and words that a heading above it must not have.
    "phase in degrees": (-360, 360, "pow|db|delay|az|elev"),
    "delay in seconds": (0, 0.01, "pow|db|phase|az|elev"),
    "power in dBm": (-600, 100, "phase|delay|az|elev"),
    "azimuth of arrival": (-360, 360, "dep|[ad]od|el|zen"),
    "elevation of arrival": (-90, 90, "dep|[ad]od|az|zen"),
    "azimuth of departure": (-360, 360, "arr|[ad]oa|el|zen"),
    "elevation of departure": (-90, 90, "arr|[ad]oa|az|zen"),
}
_ORDER = f"A row is: {', '.join(_COLUMNS)}."

_PATTERN = 5
"""So many lists of one length suggest that the tracer kept that number for all."""


@dataclass(frozen=True)
class Listing:
    """A file's rays.

    Attributes:
        rows: A row for each ray.
        counts: The number of rays of each user.
        starts: The line at which each user begins.
        last_line: That of the last ray or mark.
        whole: Whether it says that it is not cut.
    """

    path: Path
    rows: Real
    counts: NDArray[Any]
    starts: list[int]
    last_line: int
    whole: bool

    def rays(self, transmit_dbm: float) -> Rays:
        phases, delays, powers, *angles = self.rows.T
        gains = 10 ** ((powers - transmit_dbm) / 20) * np.exp(1j * np.radians(phases))
        arrivals, departures = (
            directions(np.radians(azimuths), np.radians(90 - elevations))
            for azimuths, elevations in (angles[:2], angles[2:])
        )
        table = np.column_stack([gains.real, gains.imag, delays, departures, arrivals])
        return Rays.from_table(table, self.counts)


def read(direct: Path | None, device_ris: Path, ris_ap: Path, transmit_dbm: float) -> Site:
    paths = [path for path in (direct, device_ris, ris_ap) if path]
    *of_users, onward = map(listing, paths)
    if len(onward.counts) > 1:
        raise FileError(
            f"{ris_ap}: line {onward.starts[1]} begins a second list of rays, but ris_ap is one "
            "list, from the access point to the surface."
        )
    short, long = sorted((of_users[0], of_users[-1]), key=lambda own: len(own.counts))
    if len(short.counts) != len(long.counts):
        raise FileError(
            f"{short.path} ends at line {short.last_line} after {len(short.counts)} users, but "
            f"{long.path} has {len(long.counts)}, and goes on at its line "
            f"{long.starts[len(short.counts)]}. A file is cut short, a line {_NEXT} is missing or "
            "stray, or they are from different runs."
        )
    if direct and np.array_equal(short.rows, long.rows) and len(short.rows):
        raise FileError(f"{direct} and {device_ris} hold the same rays, from line 1 on.")
    counts = np.concatenate([own.counts for own in of_users])
    if len(counts) >= 4 * _PATTERN and counts[0] >= 2 * _PATTERN:
        _check_whole(onward, counts)  # This link may well be sparser, so more must speak for a cut.
    links = [own.rays(transmit_dbm) for own in (*of_users, onward)]
    return Site(*[Rays.none(len(links[0]))] * (direct is None), *links)


def is_listing(path: Path) -> bool:
    """Whether a file is text with a mark between users."""
    if path.suffix.lower() not in text.SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file:
        return _NEXT.encode() in file.read(2**20).replace(b"\0", b"").lower()


def listing(path: Path) -> Listing:
    if not path.is_file():
        path.stat()
        raise FileError(f"{path} is not a file of rays.")
    lines = text.lines_of(text.decoded(path))
    marks = {
        n: match[1].lower() for n, line in lines if "<" in line and (match := _MARKS.match(line))
    }
    starts = [1, *(number for number, mark in marks.items() if mark == _NEXT)]
    body = [(number, line) for number, line in lines if number not in marks]
    owners = np.searchsorted(starts[1:], [number for number, _ in body])
    check_size(path, len(starts), int(np.bincount(owners)[1:].max(initial=0)))
    with variables.blaming(path):
        headings, rows = text.rows_of(path, body)
    if not rows and not marks:
        raise FileError(f"{path} has no rays. {_ORDER}")
    numbers = [number for number, _ in rows]
    for number, line in body if len(starts) > 1 else ():
        if numbers and number >= numbers[0]:
            break
        if number > starts[1]:  # Only the first user's rays may have a title.
            raise FileError(f"{path}: line {number} is {reprlib.repr(line)}, not a ray. {_ORDER}")
    counts = np.bincount(np.searchsorted(starts[1:], numbers), minlength=len(starts))
    check_size(path, len(counts), int(counts.max()))
    last = max([*numbers[-1:], *marks])
    for number in (n for n, mark in marks.items() if mark == _END and n != last):
        raise FileError(f"{path}: line {number} is {_END}, but more follows.")
    found = Listing(
        path, _table(path, headings, rows), counts, starts, last, marks.get(last) == _END
    )
    if len(counts) > _PATTERN and counts[-1]:
        _check_whole(found, counts[:-1])
    return found


def _check_whole(own: Listing, others: NDArray[Any]) -> None:
    if own.whole or others.min() != others.max() or own.counts[-1] >= others[0]:
        return
    raise FileError(
        f"{own.path} seems cut short: it ends at line {own.last_line} after {own.counts[-1]} rays, "
        f"and every other list has {others[0]}. If it is whole, end it with a line {_END}."
    )


def _table(path: Path, headings: list[str], rows: list[Row]) -> Real:
    headings = _trimmed(headings)
    for heading, (name, (*_, wrong)) in zip(headings, _COLUMNS.items(), strict=False):
        if len(headings) == len(_COLUMNS) and re.search(wrong, heading.lower()):
            raise FileError(
                f"{path}: the heading {reprlib.repr(heading)} above line {rows[0][0]} stands where "
                f"the {name} belongs. {_ORDER}"
            )
    table = np.empty((len(rows), len(_COLUMNS)))
    for values, (line, cells) in zip(table, rows, strict=True):
        if len(cells := _trimmed(cells)) != len(_COLUMNS):
            raise FileError(
                f"{path}: line {line} is {reprlib.repr(' '.join(cells))}, and not "
                f"{len(_COLUMNS)} cells. It is cut short or mistyped. {_ORDER}"
            )
        values[:] = [_real(cell) for cell in cells]
    low, high = np.array([column[:2] for column in _COLUMNS.values()]).T
    for row, column in np.argwhere(~((table >= low - 1e-9) & (table <= high + 1e-9)))[:1]:
        line, cells = rows[row]
        raise FileError(
            f"{path}: line {line} has {reprlib.repr(_trimmed(cells)[column])} for the "
            f"{list(_COLUMNS)[column]}, which must be a number from {low[column]:g} to "
            f"{high[column]:g}. {_ORDER}"
        )
    return table


def _trimmed(cells: list[str]) -> list[str]:
    """Without a spreadsheet's empty margins."""
    filled = [index for index, cell in enumerate(cells) if cell.strip()]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _real(cell: str) -> float:
    number = text.number_of(cell)
    return np.nan if number is None or number.imag else number.real
