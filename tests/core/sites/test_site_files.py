import json
import re
from pathlib import Path

import numpy as np
import pytest

import ris_gym
from ris_experiments.cli import main
from ris_gym import Rays, Site, limits, load_site, save_site
from support_sites import AP, FACTS, SURFACE, WAVELENGTH, exact, room, town, users, write_insite

ANTENNAS, ELEMENTS = (np.random.default_rng(n).uniform(-1, 1, (n, 3)) for n in (2, 5))


@pytest.fixture
def files(tmp_path):
    return write_insite(tmp_path)


def edit(path, change):
    path.write_text("\n".join(change(path.read_text().split("\n"))))


def test_links_are_those_of_the_exact_distances(files):
    links = load_site(**files).links(antennas=ANTENNAS, elements=ELEMENTS)
    antennas, elements = AP + WAVELENGTH * ANTENNAS, SURFACE + WAVELENGTH * ELEMENTS
    ends = {"direct": (users(7), antennas), "device_ris": (users(7), elements)}
    for link, (rows, columns) in (ends | {"ris_ap": (antennas, elements)}).items():
        expected = np.array([[exact(row, column) for column in columns] for row in rows])
        assert abs(getattr(links, link) - expected).max() < 3e-3 * abs(expected).max()


def test_a_link_may_be_blocked_and_the_power_sent_may_differ(files):
    site = load_site(device_ris=files["device_ris"], ris_ap=files["ris_ap"], transmit_dbm=10)
    assert not site.links(ANTENNAS, ELEMENTS).direct.any()
    np.testing.assert_allclose(site.ris_ap.gains, 10 * room().ris_ap.gains)


HEADINGS = "phase;delay;power;AoA az;AoA el;AoD az;AoD el"


def spreadsheet(text):
    return text.replace(" ", ";").replace(".", ",").replace("<ue>", "<ue>;;;;;;")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(" ", "\t").encode("utf-16"),
        lambda text: ("# rays\n\n" + text.replace("-", "−") + "\n\n").encode("utf-8-sig"),
        lambda text: f"Factory rays\n{HEADINGS}\n{spreadsheet(text)}\n;;;;;;".encode(),
        lambda text: text.replace(" ", ", ").replace("<ue>", '"<UE>"').encode(),
        lambda text: (text + "\n<end>").replace("\n", "\r").encode(),
    ],
)
def test_files_as_users_save_them_give_the_same_site(files, saved):
    clean = load_site(**files).digest
    for path in files.values():
        path.write_bytes(saved(path.read_text()))
    assert load_site(**files).digest == clean


def with_cell(line, cell, value):
    def change(lines):
        cells = lines[line - 1].split()
        cells[cell] = value
        return [*lines[: line - 1], " ".join(cells), *lines[line:]]

    return change


@pytest.mark.parametrize(
    ("link", "change", "message"),
    [
        ("direct", lambda lines: [*lines[:11], lines[11][:30]], "line 12 .* cells"),
        ("direct", lambda lines: lines[:14], "line 14 after 3 users.* line 15"),
        ("direct", lambda lines: lines[:-1], "cut short: it ends at line 33 after 3 rays"),
        ("direct", lambda lines: [*lines, "<ue>"], "has 8, and goes on at its line 35"),
        ("device_ris", lambda lines: lines[:4] + lines[5:], "line 33 after 6 users"),
        ("device_ris", with_cell(5, 0, "<eu>"), "line 5 is '<eu>'"),
        ("device_ris", with_cell(1, 2, "-7O.1"), "line 1 has '-7O.1' for the power"),
        ("device_ris", with_cell(7, 0, "nan"), "line 7 has 'nan' for the phase"),
        ("device_ris", with_cell(2, 1, "58.7"), "line 2 .* delay in seconds"),
        ("ris_ap", with_cell(3, 4, "115"), "line 3 .* elevation of arrival"),
        ("ris_ap", lambda lines: [*lines, "<ue>", *lines], "line 5 begins a second list"),
        ("ris_ap", lambda lines: ["phase delay power aod aod aoa aoa", *lines], "heading 'aod'"),
        ("ris_ap", lambda lines: [], "has no rays"),
        ("ris_ap", lambda lines: lines[:1] * 10_001, "10,001 rays for one user; the limit"),
    ],
)
def test_a_cut_mistyped_or_mismatched_file_is_refused_by_name_and_line(
    files, link, change, message
):
    edit(files[link], change)
    with pytest.raises(ValueError, match=f"{link}.txt.*{message}"):
        load_site(**files)


def test_a_short_last_list_is_read_if_the_file_says_that_it_is_whole(files):
    edit(files["direct"], lambda lines: [*lines[:-1], "<end>"])
    assert load_site(**files).direct.counts.tolist() == [4] * 6 + [3]


def test_a_short_list_to_the_surface_is_refused_if_all_others_are_full(tmp_path):
    files = write_insite(tmp_path, 10)
    for link in ("direct", "device_ris"):
        edit(files[link], lambda lines: [x for x in lines for _ in range(1 if x == "<ue>" else 3)])
    with pytest.raises(ValueError, match=r"ris_ap\.txt seems cut short: it ends at line 4"):
        load_site(**files)


def test_one_file_for_two_links_is_refused(files):
    with pytest.raises(ValueError, match="the same rays"):
        load_site(**files | {"device_ris": files["direct"]})


def test_a_user_without_rays_keeps_its_place_until_it_is_dropped(files):
    for link in ("direct", "device_ris"):
        edit(files[link], lambda lines: lines[4:])
    assert load_site(**files).silent.tolist() == [True] + [False] * 6
    kept = load_site(**files, drop_silent="devices")
    np.testing.assert_allclose(kept.direct.gains, room(7).direct.gains[1:])


def test_a_saved_site_comes_back_whole_and_holds_no_pickle(tmp_path):
    site = load_site([room(3, credit="© us"), room(5, 1, normal=(1, 2, 0))])
    save_site(tmp_path / "site.npz", site)
    back = load_site(tmp_path / "site.npz")
    assert (back.digest, back.credit, back.carrier_hz) == (site.digest, "© us", 30e9)
    np.testing.assert_array_equal(back.positions, site.positions)
    assert (
        back.select(surfaces=1).digest == room(5, 1, normal=(1, 2, 0)).digest != room(5, 1).digest
    )
    assert all(array.dtype.kind in "iuf" for array in np.load(tmp_path / "site.npz").values())


def test_several_surfaces_are_the_samples_of_the_links():
    links = town(3).links(ANTENNAS, ELEMENTS)
    np.testing.assert_allclose(links.ris_ap[2], room(4, 2).links(ANTENNAS, ELEMENTS).ris_ap)
    np.testing.assert_allclose(links.direct[2], room(4, 2).links(ANTENNAS, ELEMENTS).direct)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ris_gym_site": 2}, "version 2 .* Upgrade"),
        ({"direct_counts": np.array([4, 4, 3])}, "damaged: its direct does not match"),
        ({"direct": np.full((9, 12), np.nan)}, "damaged: gains must be finite"),
        ({"ris_ap": np.array([{}])}, "pickled objects"),
        ({"surface_of": np.array([0, 0, 1])}, "damaged: surface_of"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, changes, message):
    save_site(path := tmp_path / "site.npz", room(3))
    np.savez(path, **dict(np.load(path)) | changes)
    with pytest.raises(ValueError, match=f"site.npz.*{message}"):
        load_site(path)


def test_sites_and_channel_files_are_not_taken_for_each_other(tmp_path):
    save_site(tmp_path / "site.npz", room(3))
    ris_gym.save_channels(tmp_path / "set.npz", room(3).links(ANTENNAS, ELEMENTS))
    with pytest.raises(ValueError, match="holds channels, for channel_file"):
        load_site(tmp_path / "set.npz")
    with pytest.raises(ValueError, match="is a ray-traced site"):
        ris_gym.load_channels(tmp_path / "site.npz")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: load_site("munch"), "Did you mean 'munich'"),
        (lambda: load_site(room(3), normal=(0, 0, 0)), "normal must be a direction"),
        (lambda: load_site(room(3), carrier_hz=28e9), "disagrees with the site"),
        (lambda: load_site(room(3), transmit_dbm=0), "only to InSite"),
        (lambda: load_site([room(3), room(3)]), "listed twice"),
        (lambda: room(3).links(ANTENNAS.T, ELEMENTS), re.escape("antennas must be 1 to 1,024")),
        (lambda: Rays.none(limits.MAX_SITE_USERS + 1), "1,000,001 users; the limit"),
        (lambda: Rays([[1]], [[0]], [[[0, 0, 2]]], [[[0, 0, 1]]]), "departures.* length one"),
        (lambda: Site(Rays.none(2), Rays.none(3), Rays.none(1)), "direct has 2 users"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command_inspects_and_imports(files, tmp_path, capsys):
    flags = [str(w) for link, path in files.items() for w in ("--" + link.replace("_", "-"), path)]
    out = str(tmp_path / "site.npz")
    assert main(["channels", "inspect", *flags]) == 0
    assert "normal: not known; give --normal" in capsys.readouterr().out
    facts = ["--normal", "0,1,0", "--ap-axis", "2", "0", "-0", "--carrier-hz", "30e9"]
    assert main(["channels", "import", *flags, *facts, "--out", out]) == 0
    assert load_site(out).digest == load_site(**files, **FACTS).digest
    capsys.readouterr()
    assert main(["channels", "inspect", out, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["links"]["direct"]["rays"] == 28
    assert main(["channels", "inspect", str(files["direct"])]) == 0
    assert "7 0 28" in " ".join(capsys.readouterr().out.split())


def test_a_file_of_version_one_still_opens():
    site = load_site(Path(__file__).parents[2] / "data" / "v2" / "site.npz")
    found, expected = (own.links(ANTENNAS, ELEMENTS) for own in (site, town(2, 2)))
    for link in ("direct", "device_ris", "ris_ap"):
        np.testing.assert_allclose(getattr(found, link), getattr(expected, link))
    assert (site.normal.tolist(), site.carrier_hz) == ([[0, 1, 0]] * 2, 30e9)
