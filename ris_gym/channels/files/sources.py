"""Finding the variables that mappings name among several files."""

from collections.abc import Sequence
from pathlib import Path

from ris_gym.channels.files import variables
from ris_gym.channels.files.mapping import Array, Mapping
from ris_gym.channels.files.variables import Catalog
from ris_gym.checks import nearest

Files = dict[Path, Catalog]
Source = tuple[Path, str]
"""A file, and a variable's name in it."""


def contents(files: Files) -> str:
    """Sentences that say what the first few files hold."""
    shown = list(files.items())[:4]
    return " ".join(f"{path} holds {variables.listing(found)}." for path, found in shown)


def batches(files: Files, mappings: Sequence[Mapping]) -> list[dict[Array, Source]]:
    """Where each array lies, for each run of samples.

    There is one run, unless several files hold the same variables: each is then a run.
    """
    places = {array: _places(files, m, array) for m in mappings for array in m.arrays}
    spread = {array: [path for path, _ in found] for array, found in places.items() if found[1:]}
    if not spread:
        return [{array: found[0] for array, found in places.items()}]
    first, paths = next(iter(spread.items()))
    takes = [(a.name, repr([x.selection for x in a.axes])) for m in mappings for a in m.arrays]
    uneven = any(others != paths for others in spread.values())
    repeated = any(array.has("S") for array in places if array not in spread)
    if uneven or repeated or len(set(takes)) < len(takes):
        path, name = places[first][0]
        raise ValueError(
            f"{name!r} could come from {paths[0]} or from {paths[1]}. Say which, as in "
            f"'{path.name}:{name}[...]'. Files are joined only if each holds every link with an S."
        )
    return [
        {array: found[index if array in spread else 0] for array, found in places.items()}
        for index in range(len(paths))
    ]


def _places(files: Files, mapping: Mapping, array: Array) -> list[Source]:
    places = [
        (path, name)
        for path, found in files.items()
        if (name := _named(path, found, array.name)) is not None
    ]
    if not array.name and len(places) < len(files):
        raise ValueError(f"{mapping} must name a variable. {contents(files)}")
    if not places:
        suggestion = nearest(array.name, (name for found in files.values() for name in found))
        raise ValueError(f"{mapping}: no variable {array.name!r}.{suggestion} {contents(files)}")
    return places


def _named(path: Path, found: Catalog, wanted: str) -> str | None:
    """The variable that "name", "file:name", "group/name" or the empty name means in a file."""
    file, colon, inner = wanted.rpartition(":")
    if colon and wanted not in found:
        if file not in (path.stem, path.name, str(path)):
            return None
        wanted = inner
    if not wanted:
        numeric = [name for name, variable in found.items() if variable.load is not None]
        is_table = path.stem in found and found[path.stem].kind == "text"
        return path.stem if is_table else numeric[0] if len(numeric) == 1 else None
    return next((n for n in (wanted, wanted.strip("/").replace("/", ".")) if n in found), None)
