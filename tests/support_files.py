"""Writing channel files as other tools do, and reading many of them through one child process."""

import itertools

import h5py
import numpy as np

from ris_gym import Links
from ris_gym.arrays import complex_normal
from ris_gym.channels.files import loading, readers

MAPPING = {"direct": "Hd[M,K,S]", "device_ris": "Hr[N,K,S]", "ris_ap": "conj(G[N,M,S])"}


def random_links(samples=6, devices=2, antennas=3, elements=4, seed=0):
    rng = np.random.default_rng(seed)
    shapes = (devices, antennas), (devices, elements), (antennas, elements)
    return Links(*(complex_normal(rng, samples, *shape) for shape in shapes))


def workspace(links):
    """The variables that `MAPPING` turns back into the links."""
    return {"Hd": links.direct.T, "Hr": links.device_ris.T, "G": links.ris_ap.T.conj()}


def assert_same_links(found, expected):
    for name in ("direct", "device_ris", "ris_ap"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)


def cell(*members, shape=None):
    cells = np.empty(len(members), dtype=object)
    for index, member in enumerate(members):
        cells[index] = member
    return cells.reshape(shape or (1, -1))


def save_v73(path, variables):
    """MATLAB's layout within HDF5: arrays, text, cells, and dicts as structs."""
    counter = itertools.count()

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                write(node, field, member)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([[*map(ord, value)]]).T), "char"
        elif value.dtype == object:
            pool = group.file.require_group("#refs#")
            cells = [write(pool, str(next(counter)), member).ref for member in value.flat]
            data = np.array(cells, dtype=h5py.ref_dtype).reshape(value.shape).T
            node, kind = group.create_dataset(name, data=data), "cell"
        else:
            data = np.ascontiguousarray(value.T)
            if np.iscomplexobj(data):
                data = data.view([("real", "<f8"), ("imag", "<f8")])
            node, kind = group.create_dataset(name, data=data), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def load_with(reader, *paths, **mapping):
    """`load_channels`, without the half second that a new child takes. Use each path only once."""
    files = {path: readers.catalog(path, reader) for path in paths}
    return loading.links_of(files, dict.fromkeys(MAPPING) | mapping, None, 1)
