"""A sweep's folder: its settings, and a journal that gains a line for each finished row."""

import contextlib
import json
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ris_experiments.reports.report import check_folder
from ris_experiments.sweeps.columns import TYPES
from ris_gym import __version__, storage

FORMAT = "ris-gym sweep"
VERSION = 2
"""In version 1 a row says neither what made it nor its training seed."""

SETTINGS_FILE = "sweep.json"
JOURNAL_FILE = "rows.jsonl"

Row = dict[str, Any]


class Key(NamedTuple):
    """Which run a row is."""

    method: str
    point: int
    draw: int
    training_seed: int


def read_rows(folder: Path, identity: dict[str, Any]) -> dict[Key, Row]:
    """The latest row of each run that today's methods made. The folder holds this sweep or none."""
    return _sorted_rows(folder, identity)[0]


def resumable_rows(folder: Path, identity: dict[str, Any]) -> dict[Key, Row]:
    """Those that need no new run: a failure may have been the machine's."""
    rows, stale = _sorted_rows(folder, identity)
    for name in sorted({key.method for key in stale - rows.keys()}):
        warnings.warn(
            f"The rows of {name} in {folder} are from other code, weights or versions than "
            "today's, for all that they record, and are run again.",
            stacklevel=4,
        )
    return {key: row for key, row in rows.items() if row["status"] != "failed"}


def _sorted_rows(folder: Path, identity: dict[str, Any]) -> tuple[dict[Key, Row], set[Key]]:
    """The current rows, and the keys of stale ones."""
    stored, path = check_identity(folder, identity), folder / JOURNAL_FILE
    rows: dict[Key, Row] = {}
    stale = set()
    # What follows the last newline is a row that a kill or a full disk cut short.
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            row = json.loads(line)
            row = {name: row[name] for name in Key._fields[:3]} | {"training_seed": 0} | row
            if not all(isinstance(row[name], kinds) for name, kinds in TYPES.items()):
                raise TypeError
            key, method = (
                Key(*(row[name] for name in Key._fields)),
                identity["methods"][row["method"]],
            )
            if "made_by" not in row:
                row["made_by"] = _first_maker(stored, row["method"], method)
            if row["made_by"]["content"] == method["content"]:
                rows[key] = row
            else:
                stale.add(key)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise ValueError(
                f"Line {number} of {path} is not a row. Delete that line, and it will be run again."
            ) from None
    return rows, stale


def _first_maker(stored: dict[str, Any], name: str, method: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew a solver by its name, which must do, and an agent by too little."""
    old = stored["methods"][name]
    same = "first_action" not in old and old.get("oracle_version") == method.get("oracle_version")
    return {"version": stored.get("written_by"), "content": method["content"] if same else None}


@contextlib.contextmanager
def journal(folder: Path, identity: dict[str, Any]) -> Iterator[Callable[[Row], None]]:
    """Claim the folder for this sweep, and yield a function that keeps a row."""
    check_identity(folder, identity)
    with storage.locked(folder, "sweep"), (folder / JOURNAL_FILE).open("a+b", buffering=0) as file:
        check_identity(folder, identity)
        if not (folder / SETTINGS_FILE).exists():
            header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
            storage.write_text(folder / SETTINGS_FILE, json.dumps(header | identity, indent=1))
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)
        yield lambda row: _append(file, row, folder)
        os.fsync(file.fileno())


def _append(file: BinaryIO, row: Row, folder: Path) -> None:
    line = (json.dumps(row, separators=(",", ":")) + "\n").encode()
    try:
        while line:
            line = line[file.write(line) :]
    except OSError as error:
        raise OSError(
            f"Could not write to {folder}: {error.strerror}. The rows so far are kept, and the "
            "same command goes on from there."
        ) from error


def check_identity(folder: Path, identity: dict[str, Any]) -> dict[str, Any]:
    """Refuse a folder of another sweep. Return its stored settings, if it has any."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, but a sweep needs a folder.")
    check_folder(folder, "sweep")
    path, rows = folder / SETTINGS_FILE, folder / JOURNAL_FILE
    if not path.exists():
        if rows.exists() and rows.stat().st_size:
            raise ValueError(f"{folder} has rows but no {SETTINGS_FILE}. Use another folder.")
        return {}
    stored, asked = _read_settings(path), json.loads(json.dumps(identity))
    for name, old, new in _differences({name: stored.get(name) for name in asked}, asked):
        raise ValueError(
            f"{folder} holds a sweep with other settings: {name} is {_shown(old)} there, and "
            f"{_shown(new)} here. Nothing was changed. Use another folder."
        )
    return stored


def _read_settings(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text("utf-8-sig"))
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f"{path} is not the settings of a sweep. Use another folder.")
    if stored.get("version") not in (1, VERSION):
        raise ValueError(
            f"{path} has format version {stored.get('version')!r}, and this ris-gym reads "
            f"versions 1 to {VERSION}. Upgrade ris-gym."
        )
    return stored


def _differences(old: Any, new: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        if old != new:
            yield path, old, new
        return
    # These only tell which rows are stale. Version 1 has an agent's first action, not its weights.
    skipped = {"content", "oracle_version", "first_action", *["weights"] * ("first_action" in old)}
    for name in old | new:
        if path.startswith("methods.") and "method" in new and name in skipped:
            continue
        inner = f"{path}.{name}" if path else name
        yield from _differences(old.get(name), new.get(name), inner)


def _shown(value: Any) -> str:
    text = "absent" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else text[:117] + "..."
