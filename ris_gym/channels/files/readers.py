"""Opening files of any format. The first bytes tell the format, whatever the suffix says."""

import contextlib
import os
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ris_gym.channels.files import numpy_files, text, variables
from ris_gym.channels.files.isolation import Reader
from ris_gym.channels.files.variables import Catalog, FileError

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048)
_MATLAB_5 = (b"\x00\x01IM", b"\x01\x00MI")


@contextlib.contextmanager
def opened(paths: Paths) -> Iterator[dict[Path, Catalog]]:
    """Each file's variables, which can be read until the block ends."""
    with contextlib.closing(Reader()) as reader:
        yield {path: catalog(path, reader) for path in _listed(paths)}


def catalog(path: Path, reader: Reader) -> Catalog:
    if not stat.S_ISREG(path.stat().st_mode):
        raise FileError(f"{path} is not a file. For a folder, list the files in it.")
    with path.open("rb") as file:
        opening = file.read(4096)
    if not opening:
        raise FileError(f"{path} is empty.")
    if any(opening.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return reader.catalog(path, "hdf5")
    with variables.blaming(path):
        if opening.startswith(b"\x93NUMPY"):
            return numpy_files.single_catalog(path)
        if opening.startswith(b"PK"):
            return numpy_files.archive_catalog(path)
    if opening.startswith(_MATLAB_5, 124):
        return reader.catalog(path, "matlab")
    if opening.startswith(b"MATLAB ") and path.suffix.lower() not in text.SUFFIXES:
        raise FileError(f"{path} is cut short or damaged: it has only the start of a MATLAB file.")
    if opening.startswith(b"version https://git-lfs"):
        raise FileError(f"{path} is a Git LFS pointer. Fetch its data with 'git lfs pull'.")
    if path.suffix.lower() not in text.SUFFIXES:
        raise FileError(
            f"{path} is not a MATLAB (v5 to v7.3), NumPy or HDF5 file. Text is read from files "
            f"that end in {', '.join(text.SUFFIXES)}."
        )
    with variables.blaming(path):
        return text.catalog(path)


def read(path: Path, found: Catalog, name: str) -> NDArray[Any]:
    """A variable's numbers, if there are not too many."""
    variable = found[name]
    if variable.load is None:
        raise FileError(
            f"{path}: {variables.printable(name)} is not an array of numbers. "
            f"It is: {variables.printable(variable.kind)}."
        )
    variables.check_size(path, name, variable.shape)
    with variables.blaming(path):
        return variable.load()


def _listed(paths: Any) -> list[Path]:
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(given, list | tuple) or not given:
        raise ValueError(f"paths must be a path or a list of paths, got {paths!r:.80}.")
    listed: dict[Path, Path] = {}
    for entry in given:
        if not isinstance(entry, str | os.PathLike):
            raise ValueError(f"paths must hold only paths, got {entry!r:.80}.")
        path = Path(entry).expanduser()
        if path.resolve() in listed:
            raise ValueError(f"{path} is listed twice, which would repeat its samples.")
        listed[path.resolve()] = path
    return list(listed.values())
