import contextlib
import functools
import itertools
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from ris_gym import limits, load_channels
from ris_gym.channels.files import isolation
from support_files import (
    MAPPING,
    assert_same_links,
    cell,
    load_with,
    random_links,
    save_hdf5,
    save_v73,
    workspace,
)

LINKS = random_links()
MATLAB = {
    "v6.mat": scipy.io.savemat,
    "v7.mat": functools.partial(scipy.io.savemat, do_compression=True),
    "v73.mat": save_v73,
}
WRITERS = MATLAB | {
    "plain.h5": save_hdf5,
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
}
ALL_WRITERS = WRITERS | {
    "Hd.npy": lambda path, arrays: np.save(path, arrays["Hd"]),
    "Hd.csv": lambda path, arrays: np.savetxt(path, arrays["Hd"][:, :, 0], delimiter=","),
}


@pytest.fixture(scope="module")
def load():
    with contextlib.closing(isolation.Reader()) as reader:
        yield functools.partial(load_with, reader)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    root, counter = tmp_path_factory.mktemp("formats"), itertools.count()

    def write(name, variables):
        folder = root / str(next(counter))
        folder.mkdir()
        ALL_WRITERS[name](folder / name, variables)
        return folder / name

    return write


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_links(name, written, load):
    assert_same_links(load(written(name, workspace(LINKS)), **MAPPING), LINKS)


def test_the_format_is_told_from_the_content_and_not_the_suffix(written):
    path = written("v7.mat", workspace(LINKS))
    assert_same_links(load_channels(str(path.rename(path.with_suffix(".dat"))), **MAPPING), LINKS)


@pytest.mark.parametrize("name", MATLAB)
def test_struct_fields_and_cells_are_arrays_with_the_cells_axes_first(name, written, load):
    per_device = cell(*LINKS.device_ris.swapaxes(0, 1).reshape(-1, 1, 4), shape=(2, 6))
    variables = {
        "samples": cell(*LINKS.direct),
        "data": {"inner": {"G": LINKS.ris_ap.T}, "note": "a remark", "Hr": per_device},
    }
    found = load(
        written(name, variables),
        direct="samples[S,K,M]",
        device_ris="data.Hr[K,S,N]",
        ris_ap="data.inner.G[N,M,S]",
    )
    assert_same_links(found, LINKS)


def test_a_struct_array_has_a_sample_in_each_element(written, load):
    runs = np.empty((1, 6), dtype=[("H", object), ("label", object)])
    for index, sample in enumerate(LINKS.direct):
        runs[0, index] = sample, "run"
    found = load(written("v7.mat", {"runs": runs}), direct="runs.H[S,K,M]")
    np.testing.assert_array_equal(found.direct, LINKS.direct)


@pytest.mark.parametrize("name", MATLAB)
def test_cells_of_different_shapes_are_named_and_can_be_taken_one_by_one(name, written, load):
    path = written(name, {"c": cell(LINKS.direct[0], LINKS.ris_ap[0])})
    with pytest.raises(ValueError, match=r"cell 0 is \(2, 3\) complex, and cell 1 is \(3, 4\)"):
        load(path, direct="c[S,K,M]")
    np.testing.assert_array_equal(load(path, direct="c.0[K,M]").direct, LINKS.direct[:1])


def test_unrelated_objects_in_a_workspace_are_passed_over(written, load):
    others = {"s": scipy.sparse.eye(3).tocsc(), "t": "text", "e": np.zeros((0, 0)), "c": cell()}
    path = written("v6.mat", others | workspace(LINKS))
    # A MATLAB string or table is an opaque class, on which SciPy's whosmat fails.
    names = b"".join(struct.pack("<HH4s", 1, 4, word) for word in (b"name", b"MCOS", b"clas"))
    body = struct.pack("<IIII", 6, 8, 17, 0) + names + struct.pack("<II", 14, 0)
    content = path.read_bytes()
    path.write_bytes(content[:128] + struct.pack("<II", 14, len(body)) + body + content[128:])
    assert_same_links(load(path, **MAPPING), LINKS)


@pytest.mark.parametrize("name", MATLAB)
def test_the_sample_axis_that_matlab_drops_from_one_sample_may_be_written(name, written, load):
    variables = {key: value[..., 0] for key, value in workspace(LINKS).items()}
    assert_same_links(load(written(name, variables), **MAPPING), LINKS[:1])


@pytest.mark.parametrize("name", ["plain.h5", "plain.npz"])
def test_complex_numbers_may_be_records_or_text(name, written, load):
    records = np.rec.fromarrays([[[1, 3]], [[2, -4]]], names="re,im")
    path = written(name, {"r": np.array(records), "t": np.array([["1+2i", "3 - 4j"]], dtype="S")})
    for variable in "rt":
        assert load(path, direct=f"{variable}[K,M]").direct.tolist() == [[[1 + 2j, 3 - 4j]]]


def test_an_hdf5_path_may_be_written_with_slashes(written, load):
    path = written("plain.h5", {"run 1/H": LINKS.direct.astype(np.complex64)})
    found = load(path, direct="/run 1/H[S,K,M]")
    np.testing.assert_array_equal(found.direct, LINKS.direct.astype(np.complex64))


def test_hdf5_links_to_other_files_and_loops_are_not_followed(written, load):
    elsewhere = written("plain.h5", {"H": LINKS.direct})
    path = written("plain.h5", {"H": h5py.ExternalLink(elsewhere, "H")})
    with h5py.File(path, "a") as file:
        file["loop"] = file["/"]
    with pytest.raises(ValueError, match="a link, which is not followed"):
        load(path, direct="H[S,K,M]")


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    marker = tmp_path / "unpickled"
    np.savez(tmp_path / "a.npz", trap=np.array([Touch(marker)]), H=LINKS.direct)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Touch(marker)))
    assert len(load_channels(tmp_path / "a.npz", direct="H[S,K,M]")) == 6
    with pytest.raises(ValueError, match="pickled objects"):
        load_channels(tmp_path / "a.npz", direct="trap[S]")
    with pytest.raises(ValueError, match=r"b\.npy is a pickle"):
        load_channels(tmp_path / "b.npy", direct="[S]")
    assert not marker.exists()


@pytest.mark.parametrize("name", [*WRITERS, "Hd.npy"])
@pytest.mark.parametrize("share", [0, 0.3, 0.99])
def test_a_cut_file_is_named(name, share, written, load):
    path = written(name, workspace(LINKS))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name} is (empty|cut short)"):
        load(path, direct="Hd[M,K,S]")


def test_a_foreign_file_a_folder_and_a_missing_file_are_named(tmp_path):
    (tmp_path / "photo.mat").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(200))
    (tmp_path / "pointer.mat").write_text("version https://git-lfs.github.com/spec/v1\n")
    with zipfile.ZipFile(tmp_path / "sheet.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    causes = {"photo.mat": "not a MATLAB", "pointer.mat": "a Git LFS", "sheet.xlsx": "a zip"}
    for name, cause in (causes | {"": "not a file"}).items():
        with pytest.raises(ValueError, match=f"{name} is {cause}"):
            load_channels(tmp_path / name, direct="H[K,M]")
    with pytest.raises(FileNotFoundError, match=r"absent\.mat"):
        load_channels(tmp_path / "absent.mat")


def test_a_variable_past_the_limit_is_refused_before_it_is_read(written, load):
    path = written("plain.h5", {})
    with h5py.File(path, "a") as file:
        file.create_dataset("H", (10**6, 1000, 1000), complex, chunks=True)
    with pytest.raises(ValueError, match=f"the limit is {limits.MAX_FILE_ENTRIES:,}"):
        load(path, direct="H[S,K,M]")


def test_a_header_that_promises_more_than_the_file_holds_is_refused(tmp_path):
    with (tmp_path / "H.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10, 10)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="cut short"):
        load_channels(tmp_path / "H.npy", direct="H[S,K,M]")


def test_a_file_that_crashes_scipy_gets_an_error_and_the_next_file_loads(written, load):
    path = written("v6.mat", {"H": np.ones((2, 3))})
    content = bytearray(path.read_bytes())
    content[176:178] = b"\xff\xff"  # The type of the data, which SciPy looks up unchecked.
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"v6\.mat is .*damaged"):
        load(path, direct="H[K,M]")
    assert_same_links(load(written("v6.mat", workspace(LINKS)), **MAPPING), LINKS)


def test_a_reader_that_takes_too_long_is_stopped(written, load, monkeypatch):
    path = written("v73.mat", {"H": cell(*np.ones((400, 1, 1)))})
    monkeypatch.setattr(isolation, "PATIENCE_SECONDS", 1e-4)
    monkeypatch.setattr(isolation, "_SLOWEST_BYTES_PER_SECOND", np.inf)
    with pytest.raises(ValueError, match="its reader crashed, hung"):
        load(path, direct="H[S,K,M]")


@pytest.mark.parametrize("name", ALL_WRITERS)
@given(changes=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=3))
def test_a_damaged_file_gives_finite_links_or_an_error_that_names_it(name, changes, written, load):
    path = written(name, workspace(LINKS))
    content = bytearray(path.read_bytes())
    for place, byte in changes:
        content[int(place**2 * len(content))] = byte
    path.write_bytes(content)
    try:
        found = load(path, direct="Hd[M,K]" if name == "Hd.csv" else "Hd[M,K,S]").direct
    except ValueError as error:
        found = str(error)
    if isinstance(found, str):
        assert changes
        assert name in found
    elif name.endswith(".npz") or name == "v7.mat":  # These have checksums.
        np.testing.assert_array_equal(found, LINKS.direct)
    else:
        assert np.isfinite(found).all()


def test_matlab_4_is_read_in_either_byte_order_and_refused_when_cut(tmp_path):
    values, path = np.array([[1 + 2j, 3 - 1j, 4], [0.5j, 2, 7]]), tmp_path / "old.mat"
    scipy.io.savemat(path, {"note": "text", "H": values}, format="4")
    little = path.read_bytes()
    header = np.array([1000, 2, 3, 1, 2], ">i4").tobytes() + b"H\0"
    big = header + np.array([values.real.T, values.imag.T], ">f8").tobytes()
    for content in (little, big):
        path.write_bytes(content)
        np.testing.assert_array_equal(load_channels(path, direct="H[K,M]").direct[0], values)
    path.write_bytes(little[:-8])
    with pytest.raises(ValueError, match="cut short"):
        load_channels(path, direct="H[K,M]")


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"# Created by Octave 9.2.0\n# name: H\n# type: matrix\n", "save -v7"),
        (b"Octave-1-L\0\1\0\0\0H", "save -v7"),
        (b"\x1f\x8b\x08\0\0\0\0\0", "Unpack it"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_out(content, advice, tmp_path):
    (tmp_path / "set.mat").write_bytes(content)
    with pytest.raises(ValueError, match=advice):
        load_channels(tmp_path / "set.mat", direct="[K,M]")


@pytest.mark.parametrize(
    "fault", ["raise ValueError('dtype size changed')", "__import__('os')._exit(1)"]
)
def test_a_library_that_cannot_be_imported_is_blamed_and_not_the_file(fault, tmp_path, monkeypatch):
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file["H"] = np.ones((2, 2))
    (tmp_path / "h5py.py").write_text(fault)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match=r"needs h5py, which cannot be imported.*--upgrade h5py"):
        load_channels(tmp_path / "set.h5", direct="[K,M]")
