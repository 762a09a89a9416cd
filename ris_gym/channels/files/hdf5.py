"""HDF5 files, and MATLAB's version 7.3. Only the process of `isolation` imports this."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ris_gym import limits
from ris_gym.channels.files import text, variables
from ris_gym.channels.files.variables import Catalog, Variable

_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def catalog(path: Path) -> Catalog:
    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    root = h5py.File(path, "r", locking=False)
    return _Walk(root, matlab).members(root, ())


class _Walk:
    """MATLAB stores each array with its axes reversed, and a cell as references to its contents."""

    def __init__(self, root: h5py.File, matlab: bool) -> None:
        self._root, self._matlab = root, matlab

    def members(self, group: h5py.Group, parents: tuple[Any, ...]) -> Catalog:
        found: Catalog = {}
        for name in group:
            if self._matlab and name.startswith("#"):
                continue
            # A link could lead to another file, which the user has not named.
            if isinstance(group.get(name, getlink=True), h5py.HardLink):
                found |= variables.within(name, self._fields(group[name], (*parents, group.id)))
            else:
                found |= variables.within(name, variables.other("a link, which is not followed"))
        return found

    def _fields(self, node: Any, parents: tuple[Any, ...]) -> Catalog:
        if len(parents) > variables.MAX_DEPTH or node.id in parents:
            return variables.other("nested too deeply")
        if self._matlab:
            named = np.asarray(node.attrs.get("MATLAB_class", "cell")).astype(str).item()
            if "MATLAB_empty" in node.attrs:
                return variables.other("empty")
            if "MATLAB_sparse" in node.attrs:
                return variables.other("sparse")
            if named not in ("cell", "struct") and not named.startswith(_MATLAB_NUMBERS):
                return variables.other(named)
        if isinstance(node, h5py.Group):
            return self.members(node, parents)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return variables.other("empty")
        if node.is_virtual or node.external:
            return variables.other("data in another file, which is not read")
        shape = node.shape[::-1] if self._matlab else node.shape
        if self._matlab and h5py.check_ref_dtype(node.dtype):
            if math.prod(shape) > limits.MAX_FILE_SAMPLES:
                return variables.other(f"more than {limits.MAX_FILE_SAMPLES:,} cells")
            inner = (*parents, node.id)
            cells = [self._fields(self._root[cell], inner) for cell in node[()].T.flat]
            return variables.gathered(shape, cells)
        kind = "text" if h5py.check_string_dtype(node.dtype) else variables.kind_of(node.dtype)
        if kind is None:
            return variables.other(f"of type {node.dtype}")
        reference = node.ref
        return {"": Variable(shape, kind, lambda: self._load(reference), self._matlab)}

    def _load(self, reference: h5py.Reference) -> NDArray[Any]:
        dataset = self._root[reference]
        if h5py.check_string_dtype(dataset.dtype):
            cells = np.asarray(dataset.asstr(errors="replace")[()])
            return text.parsed(Path(self._root.filename), cells)
        values = variables.numbers(np.asarray(dataset[()]))
        return values.T if self._matlab else values
