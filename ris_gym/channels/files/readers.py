"""Opening files of any format. The first bytes tell the format, whatever the suffix says."""

import contextlib
import os
import re
import stat
import struct
import zipfile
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
_UNREAD = {
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch its data with 'git lfs pull'.",
    rb"\x1f\x8b\x08": "is compressed with gzip. Unpack it first.",
    rb"Octave-1-[LB]": f"is in Octave's own binary format. {text.OCTAVE_ADVICE}",
    rb"(?s)\x80.{1,10}\x8a\x0al\xfc\x9cF": (
        "is in the format of torch.save before PyTorch 1.6. Load it with torch, and save it again."
    ),
    rb"\x80[\x02-\x05]": (
        "is a pickle, which can run code and is never read. Save its arrays with numpy.savez."
    ),
}
_UNREAD_UNLESS_TEXT = {
    rb"MATLAB ": "is cut short or damaged: it has only the start of a MATLAB file.",
    rb"# (Created by Octave|name: )": f"is in Octave's own text format. {text.OCTAVE_ADVICE}",
}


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
        zipped = opening.startswith(b"PK")
        if zipped and not _is_from_torch(path):
            return numpy_files.archive_catalog(path)
    if zipped:
        return reader.catalog(path, "pytorch")
    if opening.startswith(_MATLAB_5, 124) or _is_matlab_4(opening):
        return reader.catalog(path, "matlab")
    is_text = path.suffix.lower() in text.SUFFIXES
    for start, refusal in (_UNREAD if is_text else _UNREAD | _UNREAD_UNLESS_TEXT).items():
        if re.match(start, opening):
            raise FileError(f"{path} {refusal}")
    if not is_text:
        raise FileError(
            f"{path} is not a MATLAB (v4 to v7.3), NumPy, PyTorch or HDF5 file. Text is read "
            f"from files that end in {', '.join(text.SUFFIXES)}."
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


def _is_from_torch(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(name.partition("/")[2] == "data.pkl" for name in archive.namelist())


def _is_matlab_4(opening: bytes) -> bool:
    """Version 4 has no mark. Its first variable has a type, two sizes, a flag and a name."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", opening.ljust(20))
        name = re.fullmatch(rb"\w+\0+", opening[20 : 20 + length])
        if 0 <= kind - machine <= 52 and is_complex <= 1 and name:
            return True
    return False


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
