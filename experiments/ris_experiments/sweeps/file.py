"""Reading a sweep from a TOML file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from ris_experiments.sweeps import limits
from ris_gym.checks import check_names, coerce
from ris_gym.tasks.options import is_path

VERSION = 1
_KEYS = ("version", "env", "methods", "grid", "set", "draws", "seed", "time_limit", "histories")
_PASTED = {"“": '"', "”": '"', "‘": "'", "’": "'", "\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " "}


def read_sweep_file(path: Path) -> dict[str, Any]:
    """The file's keys, with "none" as `None`, and paths taken from the file's own folder."""
    try:
        content = _parsed(path)
        check_names("key", content, _KEYS)
        for key in ("env", "methods"):
            if key not in content:
                raise ValueError(f"It needs the key {key!r}, above any [table].")
        if content.pop("version", VERSION) != VERSION:
            raise ValueError(f"This ris-gym reads version {VERSION} only.")
        for key in ("grid", "set"):
            if not isinstance(content.get(key, {}), dict):
                raise ValueError(f"{key} must be a table, which begins with the line [{key}].")
            content[key] = _translated(content.get(key, {}), path.parent)
        coerce("env", content["env"], str)
        for table in ("grid", "set", "methods"):
            _check_misplaced(table, content[table])
        return content | {"methods": _methods(content["methods"], path.parent)}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(f"{path}: Its lists or tables are nested too deeply.") from None


def _parsed(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(limits.MAX_FILE_BYTES + 1)
    if len(data) > limits.MAX_FILE_BYTES:
        raise ValueError(f"A sweep file may have at most {limits.MAX_FILE_BYTES:,} bytes.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        source = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError("It is not UTF-8 text. Save it as UTF-8.") from None
    try:
        return tomllib.loads(source.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        hints = [f" Write {to!r} for {old!r}." for old, to in _PASTED.items() if old in source]
        raise ValueError(f"It is not valid TOML: {error}.{''.join(hints[:1])}") from None


def _check_misplaced(table: str, content: Any) -> None:
    """A key that is added at the end of a file lands in the last table."""
    for key in _KEYS if isinstance(content, dict) else ():
        if key in content:
            raise ValueError(f"{key} is inside [{table}]. Move it above the first [table].")


def _translated(value: Any, folder: Path, name: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _translated(item, folder, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_translated(item, folder, name) for item in value]
    if isinstance(value, str) and value.lower() == "none":
        return None  # TOML has no null.
    if is_path(name, value):
        return str(folder / Path(value).expanduser())
    return value


def _methods(methods: Any, folder: Path) -> Any:
    def located(method: Any) -> Any:
        if isinstance(method, dict):
            source = {"method": located(method["method"])} if "method" in method else {}
            return _translated(method, folder) | source
        is_path = isinstance(method, str) and "/" in method
        return str(folder / Path(method).expanduser()) if is_path else method

    if isinstance(methods, list) and all(isinstance(name, str) for name in methods):
        methods = {name: name for name in methods} if len(set(methods)) == len(methods) else methods
    if isinstance(methods, dict):
        return {name: located(method) for name, method in methods.items()}
    return methods
