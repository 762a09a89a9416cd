"""MATLAB files of versions 4 to 7. Only the process of `isolation` imports this."""

import functools
import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ris_gym.channels.files import variables
from ris_gym.channels.files.variables import Catalog, FileError, Variable

_HEADER, _TAG = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_COMPLEX_FLAG = 0x800
_CELL, _STRUCT, _NUMERIC, _OPAQUE = 1, 2, range(6, 16), 17
_PEEK = 2**18
"""Enough of a variable's bytes to hold its name and shape."""


def catalog(path: Path) -> Catalog:
    """SciPy sees one variable at a time, since an object that it cannot read would stop it."""
    found: Catalog = {}
    with path.open("rb") as file:
        header, size = file.read(_HEADER), path.stat().st_size
        if 0 in header[:4]:  # Version 4, whose variables are plain matrices.
            return _record(loadmat(path, appendmat=False), 0)
        order = "<" if header.endswith(b"IM") else ">"
        start = _HEADER
        while start < size:
            file.seek(start)
            tag = file.read(_TAG)
            kind, length = struct.unpack(f"{order}II", tag.ljust(_TAG, b"\0"))
            if start + _TAG + length > size:
                raise FileError(f"{path} is cut short: it ends inside a variable. Copy it again.")
            if kind not in (_MATRIX, _COMPRESSED):
                raise FileError(f"{path} is damaged: no variable begins at byte {start}.")
            opening = tag + file.read(min(length, _PEEK))
            plain = opening
            if kind == _COMPRESSED:
                plain = zlib.decompressobj().decompress(opening[_TAG:], _PEEK)
            flags = struct.unpack_from(f"{order}I", plain, 2 * _TAG)[0] if len(plain) > _TAG else 0
            if flags and flags & 0xFF != _OPAQUE:
                found |= _described(path, header, plain, flags, (start, _TAG + length))
            start += _TAG + length
    return found


def _described(
    path: Path, header: bytes, opening: bytes, flags: int, span: tuple[int, int]
) -> Catalog:
    name, shape, matlab_class = whosmat(io.BytesIO(header + opening))[0]
    if name.startswith("__"):
        return {}
    load = functools.partial(_load, path, header, name, span)
    if flags & 0xFF in _NUMERIC:
        kind = "complex" if flags & _COMPLEX_FLAG else "real"
        return {name: Variable(tuple(map(int, shape)), kind, load, matlab=True)}
    if flags & 0xFF not in (_CELL, _STRUCT):
        return variables.within(name, variables.other(matlab_class))
    try:
        return variables.within(name, _fields(load(), 0))
    except Exception:
        return variables.within(name, variables.other(f"a {matlab_class} that cannot be read"))


def _load(path: Path, header: bytes, name: str, span: tuple[int, int]) -> Any:
    with path.open("rb") as file:
        file.seek(span[0])
        value = loadmat(io.BytesIO(header + file.read(span[1])))[name]
    if isinstance(value, str):
        raise ValueError(value)  # SciPy returns the text of some errors in place of the value.
    return value


def _fields(value: Any, depth: int) -> Catalog:
    if type(value) is not np.ndarray or depth > variables.MAX_DEPTH:
        return variables.other("an object")
    if value.dtype.names:
        records = [_record(record, depth + 1) for record in value.flat]
        return records[0] if value.size == 1 else variables.gathered(value.shape, records)
    if value.dtype.hasobject:
        return variables.gathered(value.shape, [_fields(cell, depth + 1) for cell in value.flat])
    kind = variables.kind_of(value.dtype)
    if kind is None:
        return variables.other("char")
    return {"": Variable(value.shape, kind, lambda: value, matlab=True)}


def _record(record: Any, depth: int) -> Catalog:
    found: Catalog = {}
    for field in record if isinstance(record, dict) else record.dtype.names:
        found |= variables.within(field, _fields(record[field], depth))
    return found
