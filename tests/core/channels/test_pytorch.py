"""Files that torch itself wrote, read without it."""

import collections
import os
import pickle
import zipfile

import numpy as np
import pytest
import torch

from ris_gym import load_channels
from ris_gym.channels.files import readers

H = torch.tensor(np.random.default_rng(0).normal(size=(3, 4, 5, 2)) @ [1, 1j])


def with_attribute(tensor):
    tensor.note = "measured"
    return tensor


TENSORS = {
    "double": H,
    "single": H.to(torch.complex64),
    "view": H.permute(2, 0, 1)[1:, ::2],
    "expanded": H[:1].expand(6, 4, 5),
    "conjugate": H.conj(),
    "negated": H.clone().conj().imag,
    "half": H.real.half(),
    "bfloat": H.real.bfloat16(),
    "whole": (100 * H.real).short(),
    "parameter": torch.nn.Parameter(H),
    "annotated": with_attribute(H.clone()),
}


def test_every_kind_of_tensor_has_the_values_that_torch_gives_it(tmp_path):
    path = tmp_path / "set.pt"
    nested = {"run": collections.OrderedDict(a=H), "list": list(H), "seed": 3, "other": np.ones(2)}
    torch.save(TENSORS | nested | {"mask": H.real > 0, "sparse": torch.eye(2).to_sparse()}, path)
    with readers.opened(path) as files:
        for name, tensor in (TENSORS | {"run.a": H, "list": H}).items():
            expected = tensor.to(torch.complex128).numpy(force=True)
            np.testing.assert_array_equal(readers.read(path, files[path], name), expected)
        assert all(files[path][name].load is None for name in ("seed", "other", "mask", "sparse"))


def test_a_lone_tensor_has_the_name_of_its_file(tmp_path):
    torch.save(H, tmp_path / "first.pth")
    path = (tmp_path / "first.pth").rename(tmp_path / "H.pth")
    np.testing.assert_array_equal(load_channels(path, direct="H[S,K,M]").direct, H)


def test_no_function_that_a_file_names_is_called(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save({"H": H, "extra": MakesFolder()}, tmp_path / "set.pt")
    assert len(load_channels(tmp_path / "set.pt", direct="H[S,K,M]")) == 3
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("kept", [0, 64])
def test_a_tensor_that_outruns_its_numbers_is_refused(kept, tmp_path):
    torch.save(H, tmp_path / "whole.pt")
    with (
        zipfile.ZipFile(tmp_path / "whole.pt") as whole,
        zipfile.ZipFile(tmp_path / "cut.pt", "w") as cut,
    ):
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: kept if "/data/" in name else None])
    with pytest.raises(ValueError, match=r"cut\.pt is cut short or damaged"):
        load_channels(tmp_path / "cut.pt", direct="[S,K,M]")


def test_pickles_are_refused_with_the_way_out(tmp_path):
    torch.save(H, tmp_path / "old.pt", _use_new_zipfile_serialization=False)
    (tmp_path / "plain.pkl").write_bytes(pickle.dumps(H.numpy()))
    for name, advice in {"old.pt": "save it again", "plain.pkl": r"numpy\.savez"}.items():
        with pytest.raises(ValueError, match=advice):
            load_channels(tmp_path / name, direct="[S,K,M]")
