"""NumPy's `.npy` and `.npz` files. Pickled entries are listed, and never read."""

import contextlib
import functools
import math
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ris_gym.channels.files import text, variables
from ris_gym.channels.files.variables import Catalog, FileError, Variable

_CHUNK = 2**22
_ZIP_HEADER = struct.Struct("<26xHH")


def single_catalog(path: Path) -> Catalog:
    """A `.npy` file's array, under the file's name without its suffix."""
    with path.open("rb") as file:
        return {path.stem: _variable(path, None, file, path.stat().st_size)}


def archive_catalog(path: Path) -> Catalog:
    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    variable = _variable(path, member.filename, file, member.file_size)
                found[member.filename.removesuffix(".npy")] = variable
    if not found:
        raise FileError(
            f"{path} is a zip archive with no NumPy arrays. Unpack it, or if it is a spreadsheet, "
            "save it as CSV."
        )
    return found


def mapped(path: Path, name: str, verify: bool) -> NDArray[Any] | None:
    """An archive's array as a read-only map of the file, or `None` if it is compressed."""
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo(f"{name}.npy")
        if member.compress_type != zipfile.ZIP_STORED:
            return None
        with archive.open(member) as file:
            shape, fortran, dtype = _header(file)
            skipped = file.tell()
            while verify and file.read(_CHUNK):  # At the end, zipfile tests the checksum.
                pass
    with path.open("rb") as file:
        file.seek(member.header_offset)
        names = sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
        offset = file.tell() + names + skipped
    return np.asarray(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C"))


def is_mapped(array: Any) -> bool:
    return isinstance(array, np.memmap) or (isinstance(array, np.ndarray) and is_mapped(array.base))


def _variable(path: Path, member: str | None, file: IO[bytes], size: int) -> Variable:
    shape, _, dtype = _header(file)
    if dtype.hasobject:
        return Variable((), "pickled objects, which are never read")
    if min(shape, default=0) < 0 or file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise FileError(f"{path} is cut short: it lacks data for an array of shape {shape}.")
    kind = "text" if dtype.kind in "SU" and dtype.itemsize <= 1024 else variables.kind_of(dtype)
    if kind is None:
        return Variable((), f"of type {dtype}")
    return Variable(shape, kind, functools.partial(_load, path, member))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)


def _load(path: Path, member: str | None) -> NDArray[Any]:
    with _opened(path, member) as file:
        array = npy.read_array(file, allow_pickle=False)
        if member is not None and file.read(1):
            raise ValueError(f"{member} is longer than its array")
    if array.dtype.kind in "SU":
        return text.parsed(path, array.astype(str))
    return variables.numbers(array)


@contextlib.contextmanager
def _opened(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    if member is None:
        with path.open("rb") as file:
            yield file
    else:
        with zipfile.ZipFile(path) as archive, archive.open(member) as packed:
            yield packed
