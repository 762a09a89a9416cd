import json

import numpy as np
import pytest

from ris_experiments.cli import main
from ris_gym import load_channels
from support_files import MAPPING, assert_same_links, random_links, workspace

FLAGS = [word for k, v in MAPPING.items() for word in ("--" + k.replace("_", "-"), v)]
LINKS = random_links()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("theirs.npz", **workspace(LINKS))

    def run(*words):
        return main(["channels", *words]), *capsys.readouterr()

    return run


def test_inspect_lists_the_variables_and_says_how_to_map_them(run):
    status, out, _ = run("inspect", "theirs.npz")
    assert status == 0
    assert "Hd (3, 2, 6) complex" in " ".join(out.split())
    assert "--device-ris 'name[S,K,N]'" in out


def test_inspect_gives_each_link_s_gain_and_the_snr_that_it_implies(run):
    np.savez(
        "flat.npz", Hd=np.full((3, 2, 6), 0.1j), Hr=np.ones((10, 2, 6)), G=np.full((10, 3, 6), 0.01)
    )
    _, out, err = run("inspect", "flat.npz", *FLAGS, "--set", "noise_dbm=0", "--json")
    report, combined = json.loads(out), 10 * np.log10(0.011)
    gains = {"direct": -20, "device_ris": 0, "ris_ap": -40, "reflected": -30, "combined": combined}
    assert report["gain_db"] == pytest.approx(gains)
    assert report["snr_db"] == pytest.approx(
        {"direct": 10, "reflected": 0, "combined": combined + 30}
    )
    assert (report["samples"], report["num_elements"], err) == (6, 10, "")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "lack path loss"),
        (["--set", "noise_dbm=90"], "too weak"),
        (["--env", "SensorNetwork", "--set", "snr_db=90"], "Set snr_db"),
    ],
)
def test_a_scale_that_does_not_suit_the_noise_is_a_warning(run, words, cause):
    status, _, err = run("import", "theirs.npz", *FLAGS, "--out", "ours.npz", *words)
    assert status == 0
    assert cause in err


def test_import_writes_a_file_that_needs_no_mapping(run):
    run("import", "theirs.npz", *FLAGS, "--out", "ours.npz")
    assert_same_links(load_channels("ours.npz"), LINKS)
    assert "S = 6, K = 2, M = 3, N = 4" in run("inspect", "ours.npz")[1]


def test_import_can_drop_silent_users_and_group_the_rest(run):
    np.save("users.npy", [[1], [0], [2], [3], [4]])
    words = ["--direct", "[S,M]", "--drop-silent", "samples", "--group", "2", "--out", "ours.npz"]
    run("import", "users.npy", *words)
    assert load_channels("ours.npz").direct.tolist() == [[[1], [2]], [[3], [4]]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "ours.npz"], "Say which variable"),
        (["--direct", "Hd[K,M]", "--out", "ours.npz"], "has 3 axes"),
        ([*FLAGS, "--set", "noise=1", "--out", "ours.npz"], "noise_dbm"),
        ([*FLAGS, "--out", "theirs.npz"], "would overwrite an input"),
        ([*FLAGS, "--out", "ours.mat"], "ends in .npz"),
        (FLAGS, "--out"),
    ],
)
def test_a_failed_import_is_one_line_and_changes_no_file(run, words, cause, tmp_path):
    (tmp_path / "ours.npz").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run("import", "theirs.npz", *words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_variable_s_name_cannot_send_escapes_to_the_terminal(run):
    np.savez("odd.npz", **{"\x1b[2J": np.ones(2)})
    assert "\x1b" not in run("inspect", "odd.npz")[1]
    assert "\x1b" not in run("inspect", "odd.npz", "--direct", "x[M]")[2]
