import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ris_gym import Links, limits, load_channels
from ris_gym.arrays import complex_normal
from ris_gym.channels.files.loading import links_of
from ris_gym.channels.files.variables import Variable
from support_files import MAPPING, assert_same_links, random_links, workspace

LINKS = random_links()
H = LINKS.direct


def load(arrays, drop_silent=None, group=1, **mapping):
    found = {name: Variable(a.shape, "complex", a.copy) for name, a in arrays.items()}
    return links_of({Path("set.npz"): found}, dict.fromkeys(MAPPING) | mapping, drop_silent, group)


@given(
    order=st.permutations(range(5)),
    sizes=st.lists(st.integers(1, 3), min_size=4, max_size=4),
    conjugate=st.booleans(),
    space=st.sampled_from(["", " "]),
)
def test_any_order_of_axes_gives_the_same_link(order, sizes, conjugate, space):
    truth = complex_normal(np.random.default_rng(0), *sizes)
    pairs = np.stack([truth.real, -truth.imag if conjugate else truth.imag], axis=-1)
    text = f"x{space}[{f',{space}'.join(np.array(['S1', 'S2', 'K', 'M', 'C'])[order])}]"
    found = load({"x": pairs.transpose(order)}, direct=f"conj({text})" if conjugate else text)
    np.testing.assert_array_equal(found.direct, truth.reshape(-1, *sizes[2:]))


@pytest.mark.parametrize(
    ("stored", "text", "expected"),
    [
        (H[0], "x[K,M]", H[:1]),
        (H[:, 0], "x[S,M]", H[:, :1]),
        (H[0, :1], "x[M]", H[:1, :1]),
        (H.real, "x[S,K,M]", H.real),
        (np.stack([0 * H, H], -1), "x[S,K,M,1]", H),
        (H.reshape(3, 2, 2, 3), "x[S,S,K,M]", H),
        (H, "x[1:5:2 as S, 1: as K, :2 as M]", H[1:5:2, 1:, :2]),
        (H.reshape(12, 3), "x[S*K(2), M]", H),
        (H.view(float).reshape(6, 12), "x[S, K(2)*M*C]", H),
        (np.concatenate([H.real, H.imag], -1), "x[S,K,C*M]", H),
        (H, "0.5 * conj(conj(x[S,K,M])) * -4e0", -2 * H),
        (H, "[S,K,M]", H),
        (H, "'x'[S,K,M]", H),
        (H, "set.npz:x[S,K,M]", H),
    ],
)
def test_a_mapping_means_what_numpy_would_do(stored, text, expected):
    np.testing.assert_array_equal(
        load({"x": stored}, direct=text).direct, expected + 0j, strict=True
    )


def test_real_and_imaginary_parts_may_be_two_variables():
    found = load({"re": H.real, "im": H.imag.T}, direct="complex(re[S,K,M], im[M,K,S])")
    np.testing.assert_array_equal(found.direct, H)


def test_a_link_without_a_sample_axis_is_shared_and_held_once():
    arrays = workspace(LINKS) | {"G": LINKS.ris_ap[0]}
    found = load(arrays, **MAPPING | {"ris_ap": "G[M,N]"})
    np.testing.assert_array_equal(found.ris_ap, LINKS.ris_ap[[0] * 6])
    assert np.shares_memory(found.ris_ap[0], found.ris_ap[5])


def test_an_absent_direct_link_is_zero_and_an_absent_surface_is_none():
    blocked = load(workspace(LINKS), **MAPPING | {"direct": None})
    assert_same_links(blocked, Links(0 * H, LINKS.device_ris, LINKS.ris_ap))
    assert not load(workspace(LINKS), direct="Hd[M,K,S]").has_ris


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        (
            {},
            "set.npz holds Hd: (3, 2, 6) complex; Hr: (4, 2, 6) complex; G: (4, 3, 6) complex. Say",
        ),
        ({"direct": "Hd"}, "a letter for each of its axes"),
        ({"direct": "Hd[M,K,S]'"}, "conj(...)"),
        ({"direct": "__import__('os').getcwd()"}, "a letter for each of its axes"),
        ({"direct": "hd[M,K,S]"}, "no variable 'hd'. Did you mean 'Hd'?"),
        ({"direct": "[M,K,S]"}, "must name a variable"),
        ({"direct": "Hd[M,K]"}, "its shape (3, 2, 6) has 3 axes, and the mapping has 2"),
        ({"direct": "Hd[N,K,S]"}, "'N' is not an axis of direct"),
        ({"direct": "Hd[M,K,6]"}, "no index 6"),
        ({"direct": "Hd[M,K,0:7 as S]"}, "runs past"),
        ({"direct": "Hd[M,K,S*K(4)]"}, "length 6 cannot be S*K(4)"),
        ({"direct": "Hd[M,0,S*K]"}, "give all sizes but one"),
        ({"direct": "Hd[M,C,S]"}, "complex already"),
        ({"direct": "Hd[C,K,S]"}, "length 3 cannot be C"),
        ({"direct": "1e999*Hd[M,K,S]"}, "the scale must be finite"),
        ({"direct": "1.7e308*Hd[M,K,S]"}, "a NaN or an infinity"),
        ({"direct": H}, "direct must be a mapping such as"),
        ({"direct": "x" * 1001}, "at most 1000 characters"),
        ({"ris_ap": "G[N,M,S]"}, "together"),
        (
            MAPPING | {"direct": "Hd[K,M,S]"},
            "set.npz: direct has 3 devices (K), but device_ris has 2",
        ),
        (MAPPING | {"ris_ap": "G[N,M,:1 as S]"}, "direct has 6 samples (S), but ris_ap has 1"),
        (MAPPING | {"drop_silent": "sample"}, "one of 'samples', 'devices'"),
        (MAPPING | {"group": 2}, "a ris_ap that all samples share"),
        (MAPPING | {"group": 7}, "more than its 6 samples"),
    ],
)
def test_a_mistake_says_what_to_write(mapping, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(workspace(LINKS), **mapping)


def test_a_nan_is_located_and_matters_only_where_it_is_read():
    spoilt = H.copy()
    spoilt[4, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"set\.npz, x: direct has a NaN .* at S=4, K=1, M=2"):
        load({"x": spoilt}, direct="x[S,K,M]")
    assert len(load({"x": spoilt}, direct="x[:4 as S,K,M]")) == 4


@pytest.mark.parametrize("shape", [(limits.MAX_FILE_SAMPLES + 1, 1), (1, limits.MAX_ANTENNAS + 1)])
def test_a_size_past_its_limit_is_refused_before_anything_is_read(shape):
    files = {Path("set.npz"): {"x": Variable(shape, "real", pytest.fail)}}
    with pytest.raises(ValueError, match=f"from 1 to {max(shape) - 1:,}"):
        links_of(files, dict.fromkeys(MAPPING) | {"direct": "x[S,M]"}, None, 1)


WORDS = ["S", "K", "M", "C", "N", "0", "1", "9", "S2", "*", "(2)", ":", " as ", ",", "-", "²", " "]


@settings(max_examples=300)
@given(
    st.text(max_size=20)
    | st.builds(
        "{}x[{}]{}".format,
        st.sampled_from(["", "", "conj(", "2*", "complex(x[S,K,M],"]),
        st.lists(
            st.lists(st.sampled_from(WORDS), min_size=1, max_size=2).map("".join), max_size=4
        ).map(",".join),
        st.sampled_from(["", "", ")"]),
    )
)
def test_any_text_gives_numbers_from_the_file_or_an_error_that_quotes_it(text):
    try:
        found = load({"x": np.ones((6, 2, 2))}, direct=text).direct
    except ValueError as error:
        found = str(error)
    if isinstance(found, str):
        assert "set.npz" in found
    else:
        assert found.ndim == 3
        assert set(found.flat) <= {1, 2, 1 + 1j, 1 - 1j, 2 + 2j}


def saved(folder, **files):
    for name, arrays in files.items():
        np.savez(folder / name, **arrays)
    return [folder / f"{name}.npz" for name in files]


def test_a_list_may_hold_one_link_in_each_file(tmp_path):
    for name, array in workspace(LINKS).items():
        np.save(tmp_path / name, array)
    assert_same_links(load_channels(sorted(tmp_path.iterdir()), **MAPPING), LINKS)


def test_files_with_the_same_variables_are_joined_in_order(tmp_path):
    paths = saved(tmp_path, b=workspace(LINKS[:4]), a=workspace(LINKS[4:]))
    assert_same_links(load_channels(paths, **MAPPING), LINKS)


def test_files_of_one_sample_each_may_share_a_link_from_another_file(tmp_path):
    runs = {f"run{i}": {"d": H[i], "r": LINKS.device_ris[i]} for i in range(6)}
    paths = saved(tmp_path, **runs, fixed={"G": LINKS.ris_ap[0]})
    found = load_channels(paths, direct="d[K,M]", device_ris="r[K,N]", ris_ap="G[M,N]")
    assert_same_links(found, Links(H, LINKS.device_ris, LINKS.ris_ap[[0] * 6]))


def test_a_name_that_several_files_use_for_different_links_must_say_its_file(tmp_path):
    links = random_links(devices=3, antennas=3, elements=3)
    paths = saved(tmp_path, **{name: {"H": array} for name, array in vars(links).items()})
    axes = {"direct": "H[S,K,M]", "device_ris": "H[S,K,N]", "ris_ap": "H[S,M,N]"}
    with pytest.raises(ValueError, match=r"Say which, as in 'direct\.npz:H"):
        load_channels(paths, **axes)
    assert_same_links(load_channels(paths, **{k: f"{k}:{v}" for k, v in axes.items()}), links)


def test_files_of_different_sizes_and_a_file_listed_twice_are_refused(tmp_path):
    paths = saved(tmp_path, a={"H": H}, b={"H": H[:, :1]})
    with pytest.raises(ValueError, match=r"b\.npz has links of shapes"):
        load_channels(paths, direct="H[S,K,M]")
    with pytest.raises(ValueError, match="listed twice"):
        load_channels([paths[0], str(paths[0])], direct="H[S,K,M]")


def test_deepmimo_users_without_paths_are_dropped_and_the_rest_grouped():
    users = complex_normal(np.random.default_rng(0), 9, 1, 3, 16)
    users[[0, 4]] = 0
    heard = 4 * users[[1, 2, 3, 5, 6, 7, 8], 0, :, 0]
    grouped = load({"h": users}, "samples", 3, direct="4*h[S,0,M,0]")
    np.testing.assert_array_equal(grouped.direct, heard[:6].reshape(2, 3, 3))
    together = load({"h": users}, "devices", direct="4*h[K,0,M,S]")
    np.testing.assert_array_equal(together.direct[0], heard)
    with pytest.raises(ValueError, match="leaves no samples"):
        load({"h": users}, "samples", direct="h[K,0,M,S]")


def test_a_device_that_only_the_surface_reaches_is_not_silent():
    arrays = {"d": 0 * H, "r": LINKS.device_ris.copy(), "G": LINKS.ris_ap[0]}
    arrays["r"][2, 1] = 0
    found = load(arrays, "samples", 2, direct="d[S,K,M]", device_ris="r[S,K,N]", ris_ap="G[M,N]")
    np.testing.assert_array_equal(found.device_ris, arrays["r"][[0, 1, 3, 4]].reshape(2, 4, 4))
    np.testing.assert_array_equal(found.ris_ap, LINKS.ris_ap[[0, 0]])


def test_sionna_s_pair_of_six_axes_folds_into_rows_per_transmit_antenna():
    cfr = complex_normal(np.random.default_rng(0), 1, 4, 3, 2, 5, 7)
    found = load({"cfr": np.array([cfr.real, cfr.imag])}, direct="cfr[C,0,M,K,K,S,0]").direct
    for time, device, antenna in itertools.product(range(5), range(3), range(2)):
        np.testing.assert_array_equal(
            found[time, 2 * device + antenna], cfr[0, :, device, antenna, time, 0]
        )


def test_quadriga_s_carriers_can_be_kept_together_within_each_snapshot():
    response = complex_normal(np.random.default_rng(0), 4, 2, 3, 5)
    found = load({"H": response}, direct="H[M,K,S2,S1]").direct
    np.testing.assert_array_equal(found[3 * 4 + 1], response[:, :, 1, 4].T)
