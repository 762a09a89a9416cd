"""A sweep's folder outlasts kills and full disks, and takes no other sweep."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ris_gym
from ris_experiments.sweeps import store
from ris_experiments.sweeps.plan import Plan
from support_sweeps import SMALL, results

TESTS = Path(__file__).parents[2]
SLOW = {"slow": {"method": "matched", "pause": 0.02}}


def started(out, workers, prelude=""):
    script = (
        "import support_sweeps, ris_experiments; support_sweeps.register()\n"
        f"{prelude}\n"
        f"ris_experiments.sweep('AirComp', {SLOW}, draws=30, out={str(out)!r}, workers={workers})"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS), *sys.path])}
    # Without -B, a limit on file sizes would leave Python's own caches cut short.
    command = [sys.executable, "-B", "-c", script]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def check_resumes(run, out):
    before = (out / "rows.jsonl").read_bytes()
    kept = before[: before.rfind(b"\n") + 1]
    assert 0 < kept.count(b"\n") < 30
    resumed = run("AirComp", SLOW, draws=30, out=out)
    after = (out / "rows.jsonl").read_bytes()
    assert after.startswith(kept)
    assert after.count(b"\n") == 30
    whole = run("AirComp", {"slow": "matched"}, draws=30)
    pd.testing.assert_frame_equal(results(resumed), results(whole))


def test_after_a_kill_only_the_missing_rows_are_run(run, tmp_path):
    journal = tmp_path / "rows.jsonl"
    with started(tmp_path, workers=1) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size):
            time.sleep(0.005)
        process.kill()
        # Its worker shares this pipe, so the read ends only once that has gone too.
        assert process.stderr.read() == b""
    check_resumes(run, tmp_path)


def test_a_full_disk_is_explained_and_loses_no_finished_row(run, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    with started(tmp_path, workers=0, prelude=limit) as process:
        assert b"The rows so far are kept" in process.stderr.read()
    assert not (tmp_path / "rows.jsonl").read_bytes().endswith(b"\n")
    check_resumes(run, tmp_path)


def test_more_draws_extend_a_sweep_and_fewer_lose_nothing(run, tmp_path):
    first = run("AirComp", "guessing", draws=2, out=tmp_path)
    more = run("AirComp", "guessing", draws=4, out=tmp_path)
    pd.testing.assert_frame_equal(more.rows[:2], first.rows)
    pd.testing.assert_frame_equal(results(more), results(run("AirComp", "guessing", draws=4)))
    assert len(run("AirComp", "guessing", draws=1, out=tmp_path).rows) == 1
    assert len(pd.read_json(tmp_path / "rows.jsonl", lines=True)) == 4


@pytest.mark.parametrize(
    ("change", "culprit"),
    [
        ({"seed": 1}, "seed is 0 there, and 1 here"),
        ({"power_dbm": 20}, "power_dbm is 30.0 there, and 20.0 here"),
        ({"csi_error_db": -20}, "csi_error_db"),
        ({"grid": {"num_antennas": [2, 4]}}, "points"),
        ({"methods": {"a": "guessing"}}, "methods.a.method"),
        ({"methods": {"a": {"method": "matched", "pause": 0.001}}}, "pause"),
        ({"methods": {"a": "matched", "b": "matched"}}, "methods.b is absent there"),
        ({"histories": True}, "histories"),
    ],
)
def test_other_settings_are_refused_and_overwrite_nothing(run, tmp_path, change, culprit):
    usual = {"methods": {"a": "matched"}, "grid": {"num_antennas": [2, 3]}, "out": tmp_path}
    run("AirComp", **usual)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=culprit):
        run("AirComp", **usual | change)
    assert contents(tmp_path) == before


def test_the_same_settings_in_other_words_are_accepted(run, tmp_path):
    first = run("AirComp", ["matched", "guessing"], {"power_dbm": [10]}, out=tmp_path)
    again = run(
        "ris_gym/AirComp-v0",
        ["guessing", "matched"],
        {"power_dbm": (10.0,)},
        num_devices=10,
        out=tmp_path,
    )
    assert set(again.rows.cpu_seconds) == set(first.rows.cpu_seconds)


def test_a_channel_file_may_move_but_not_change(run, tmp_path):
    for name, seed in (("first", 0), ("moved", 0), ("other", 1)):
        links = ris_gym.AirComp(**SMALL).sample(np.random.default_rng(seed), 3).links
        ris_gym.save_channels(tmp_path / f"{name}.npz", links)
    for name in ("first", "moved"):
        run("AirComp", "matched", channel_file=tmp_path / f"{name}.npz", out=tmp_path / "out")
    with pytest.raises(ValueError, match="channel_file"):
        run("AirComp", "matched", channel_file=tmp_path / "other.npz", out=tmp_path / "out")


def test_two_sweeps_cannot_write_one_folder_at_once(run, tmp_path):
    identity = Plan("AirComp", "matched", {}, {}, draws=3).identity
    with store.journal(tmp_path, identity), pytest.raises(ValueError, match="Another sweep"):
        run("AirComp", "matched", out=tmp_path)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("rows.jsonl", '"draw":1', '"draw:1', "Line 2 of"),
        ("rows.jsonl", '"score_db":', '"score":', "Line 1 of"),
        ("rows.jsonl", '"cost":', '"cost":"high","was":', "Line 1 of"),
        ("sweep.json", '"version": 1', '"version": 2', "Upgrade ris-gym"),
        ("sweep.json", "{", "", "not the settings of a sweep"),
    ],
)
def test_a_damaged_or_newer_folder_is_explained(run, tmp_path, file, old, new, message):
    run("AirComp", "matched", out=tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        run("AirComp", "matched", out=tmp_path)


def test_a_sweep_of_the_first_release_opens_and_extends(run, tmp_path):
    out = shutil.copytree(TESTS / "data" / "v1" / "sweep", tmp_path / "sweep")
    stored = pd.read_json(out / "rows.jsonl", lines=True, precise_float=True)
    arguments = "AirComp", ["bnb"], {"num_antennas": [2, 3]}
    extended = run(*arguments, num_devices=4, draws=4, out=out).rows
    assert (len(stored), len(extended)) == (6, 8)
    assert set(stored.cpu_seconds) < set(extended.cpu_seconds)
    fresh = run(*arguments, num_devices=4, draws=4).rows
    assert list(extended.seed) == list(fresh.seed)
    np.testing.assert_allclose(extended.cost_db, fresh.cost_db, atol=1e-4)
