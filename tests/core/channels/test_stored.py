from pathlib import Path

import numpy as np
import pytest

from ris_gym import Links, load_channels, save_channels
from support_files import assert_same_links, random_links

LINKS = random_links()


def test_the_file_of_version_1_opens_with_its_known_values():
    links = load_channels(Path(__file__).parents[2] / "data" / "v1" / "channels.npz")
    direct = np.arange(1, 31).reshape(5, 2, 3) * (1 - 2j)
    device_ris = np.arange(1, 41).reshape(5, 2, 4) * 0.5j
    ris_ap = np.arange(1, 13).reshape(3, 4) - 1j
    assert_same_links(links, Links(direct, device_ris, np.stack([ris_ap] * 5)))


@pytest.mark.parametrize("links", [LINKS, Links(LINKS.direct), LINKS[::-2]])
def test_saved_links_load_to_the_last_bit_with_no_mapping(links, tmp_path):
    save_channels(tmp_path / "new" / "set.npz", links)
    assert_same_links(load_channels(tmp_path / "new" / "set.npz"), links)


def test_links_without_a_sample_axis_gain_one_and_files_join(tmp_path):
    save_channels(tmp_path / "a.npz", LINKS[0])
    save_channels(tmp_path / "b.npz", LINKS[1:])
    assert_same_links(load_channels(tmp_path / "a.npz"), LINKS[:1])
    assert_same_links(load_channels([tmp_path / "a.npz", tmp_path / "b.npz"]), LINKS)


def test_a_shared_link_is_stored_once(tmp_path):
    links = Links(np.broadcast_to(LINKS.direct[0], (10_000, 2, 3)))
    save_channels(tmp_path / "set.npz", links)
    assert (tmp_path / "set.npz").stat().st_size < 2000
    assert_same_links(load_channels(tmp_path / "set.npz"), links)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ris_gym_channels": 2}, "version 2 .* Upgrade"),
        ({"ris_gym_channels": "1"}, "damaged"),
        ({"ris_gym_channels": None}, "Say which variable"),
        ({"samples": 5}, "has 6 samples, and says it has 5"),
        (
            {"samples": 10**12, "direct": LINKS.direct[:1], "device_ris": None, "ris_ap": None},
            "limit",
        ),
        ({"ris_ap": None}, "no ris_ap"),
        ({"ris_ap": LINKS.ris_ap[:, :2]}, "direct has 3 antennas"),
        ({"direct": LINKS.direct * np.nan}, "NaN"),
    ],
)
def test_a_newer_or_altered_file_is_refused_by_name(change, message, tmp_path):
    arrays = {"ris_gym_channels": 1, "samples": 6} | vars(LINKS) | change
    np.savez(tmp_path / "set.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(ValueError, match=rf"set\.npz.*{message}"):
        load_channels(tmp_path / "set.npz")


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left")

    save_channels(tmp_path / "set.npz", LINKS)
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        save_channels(tmp_path / "set.npz", LINKS[:2])
    assert [path.name for path in tmp_path.iterdir()] == ["set.npz"]
    assert_same_links(load_channels(tmp_path / "set.npz"), LINKS)


def test_only_links_are_saved_and_only_as_npz(tmp_path):
    with pytest.raises(ValueError, match=r"ends in \.npz"):
        save_channels(tmp_path / "set.mat", LINKS)
    with pytest.raises(ValueError, match="must be a Links"):
        save_channels(tmp_path / "set.npz", LINKS.direct)
