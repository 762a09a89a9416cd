"""Tensors from `torch.save`, without torch. Only the process of `isolation` imports this.

The file is a zip archive of raw numbers, and a pickle that says how they make tensors. Whatever
that pickle names is replaced by a stand-in from this module, so nothing is imported or run.
"""

import functools
import pickle
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ris_gym.channels.files import variables
from ris_gym.channels.files.variables import Catalog, Variable

_STORAGES = {
    "ComplexDoubleStorage": "c16",
    "ComplexFloatStorage": "c8",
    "DoubleStorage": "f8",
    "FloatStorage": "f4",
    "HalfStorage": "f2",
    "BFloat16Storage": "u2",
    "LongStorage": "i8",
    "IntStorage": "i4",
    "ShortStorage": "i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
}


class _Tensor(NamedTuple):
    """The arguments of torch's `_rebuild_tensor_v2`. `flags` marks a lazy conjugate or negation."""

    storage: tuple[Any, ...]
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    requires_grad: bool = False
    hooks: Any = None
    flags: dict[str, bool] | None = None


class _Inert(dict[Any, Any]):
    """Stands for any other class or function, and for what it would have made."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass

    def extend(self, items: Any) -> None:
        pass

    append = extend


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        match module, name:
            case "torch", _ if name in _STORAGES:
                return _STORAGES[name]
            case "torch._utils", "_rebuild_tensor_v2":
                return lambda *arguments: _Tensor(*arguments)
            case "torch._utils", "_rebuild_parameter" | "_rebuild_parameter_with_state":
                return lambda tensor, *rest: tensor
            case "torch._tensor", "_rebuild_from_type_v2":
                return lambda rebuild, subclass, arguments, state: rebuild(*arguments)
        return type("Inert", (_Inert,), {})

    def persistent_load(self, storage: Any) -> Any:
        """It is ("storage", type, key, device, length)."""
        return storage


def catalog(path: Path) -> Catalog:
    """A dict's tensors under their keys. A lone tensor or list has the file's name."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        root = next(name for name in names if name.endswith("/data.pkl")).removesuffix("data.pkl")
        big = f"{root}byteorder" in names and archive.read(f"{root}byteorder") == b"big"
        with archive.open(f"{root}data.pkl") as file:
            content = _Unpickler(file).load()
    found = _fields(content, functools.partial(_load, path, root, ">" if big else "<"), 0)
    return {name or path.stem: variable for name, variable in found.items()}


def _fields(value: Any, load: Any, depth: int) -> Catalog:
    if depth > variables.MAX_DEPTH:
        return variables.other("nested too deeply")
    if isinstance(value, _Tensor):
        if value.storage[1] not in _STORAGES.values():
            return variables.other("a tensor of another type")
        kind = "complex" if value.storage[1].startswith("c") else "real"
        return {"": Variable(tuple(map(int, value.shape)), kind, functools.partial(load, value))}
    if isinstance(value, list | tuple) and not any(isinstance(v, int | float) for v in value):
        return variables.gathered((len(value),), [_fields(v, load, depth + 1) for v in value])
    if not isinstance(value, dict) or not value:
        return variables.other("no plain tensor; save it as one with torch.as_tensor")
    found: Catalog = {}
    for key, item in value.items():
        found |= variables.within(str(key), _fields(item, load, depth + 1))
    return found


def _load(path: Path, root: str, order: str, tensor: _Tensor) -> NDArray[Any]:
    _, code, key, *_ = tensor.storage
    dtype = np.dtype(order + code)
    with zipfile.ZipFile(path) as archive:
        raw = archive.read(f"{root}data/{key}")
    strides = [stride * dtype.itemsize for stride in tensor.strides]
    # This constructor checks that the view stays inside the buffer, unless that is empty.
    values = np.ndarray(tensor.shape, dtype, raw or b"\0", tensor.offset * dtype.itemsize, strides)
    if code == "u2":  # A bfloat16 is the upper half of a float32.
        values = (values.astype(np.uint32) << 16).view(np.float32)
    flags = tensor.flags or {}
    values = values.conj() if flags.get("conj") else values
    return -values if flags.get("neg") else values
