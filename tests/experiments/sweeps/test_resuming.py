"""A sweep's folder outlasts kills and full disks, and takes no other sweep."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import ris_agents
import ris_baselines
import ris_gym
from ris_experiments import Designer
from ris_experiments.methods.content import digest
from ris_experiments.sweeps import store
from ris_experiments.sweeps.plan import Plan
from support_sweeps import SMALL, matched, results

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
        ("sweep.json", '"version": 2', '"version": 3', "Upgrade ris-gym"),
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


def test_failed_rows_are_run_again_and_finished_ones_are_not(run, tmp_path):
    licence, calls = tmp_path / "licence", []

    def licensed(system, instance, rng, start):
        calls.append(system.num_antennas)
        if system.num_antennas == 2 and not licence.exists():
            raise OSError("no licence")
        return matched(system, instance, rng, start)

    ris_baselines.register_solver("licensed", ris_gym.AirComp, licensed)
    arguments = "AirComp", "licensed", {"num_antennas": [2, 3]}
    with pytest.warns(UserWarning, match="no licence"):
        assert list(run(*arguments, out=tmp_path).summary.no_result) == [3, 0]
    licence.touch()
    calls.clear()
    assert list(run(*arguments, out=tmp_path).summary.no_result) == [0, 0]
    assert set(calls) == {2}


def test_rows_of_other_weights_or_code_are_run_again_and_none_is_lost(run, tmp_path):
    weights = np.ones(2)

    def scores(function, out=tmp_path):
        return run("AirComp", {"mine": Designer(function)}, out=out, **SMALL).rows

    def weighted(system, instances):
        return {"beamformer": instances.direct[:, 0] * weights}

    def edited(system, instances):
        return {"beamformer": instances.direct[:, 1] * weights}

    first = scores(weighted)
    weights[1] = -1
    for function in (weighted, edited):
        with pytest.warns(UserWarning, match="run again"):
            assert list(scores(function).score_db) == list(scores(function, None).score_db)
    weights[1] = 1
    pd.testing.assert_frame_equal(scores(weighted), first)


def test_rows_of_a_surface_whose_formula_has_changed_are_run_again(run, tmp_path, monkeypatch):
    def zero(system, instances):
        return {"beamformer": instances.direct[:, 0], "phases": 0 * instances.ris_ap[:, 0].real}

    def scores(out):
        grid, methods = {"surface": ["ideal", Damped()]}, {"mine": Designer(zero)}
        return list(run("RISAirComp", methods, grid, out=out, **SMALL).rows.score_db)

    first = scores(tmp_path)
    monkeypatch.setattr(Damped, "amplitude", 0.1)
    with pytest.warns(UserWarning, match="run again"):
        assert first != scores(tmp_path) == scores(None)


class Damped(ris_gym.Surface):
    amplitude = 0.9

    def coefficients(self, values):
        return self.amplitude * np.exp(1j * values["phases"])


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_digest_takes_torch_s_devices_types_and_traced_networks():
    def moving(*where):
        return lambda batch: ris_agents.to_torch(batch, *where)

    kinds = torch.complex64, torch.complex64, torch.complex128
    first, same, other = (digest(moving(torch.device("cpu"), k), torch.Generator()) for k in kinds)
    assert first == same != other
    network = torch.jit.trace(torch.nn.Linear(2, 1), torch.ones(2))
    before = digest(network)
    network.weight.data += 1
    assert digest(network) != before


def test_a_new_oracle_runs_again_and_another_release_is_named(run, tmp_path, monkeypatch):
    first = run("AirComp", ["oracle", "matched"], out=tmp_path, **SMALL).rows
    monkeypatch.setattr(ris_baselines, "ORACLE_VERSION", 99)
    monkeypatch.setattr(ris_gym, "__version__", "99")
    with pytest.warns(UserWarning, match="rows of oracle|made 3 of the rows") as caught:
        again = run("AirComp", ["oracle", "matched"], out=tmp_path, **SMALL).rows
    assert len(caught) == 2
    assert list(again.cpu_seconds == first.cpu_seconds) == [False] * 3 + [True] * 3


def test_a_first_release_folder_never_passes_one_agent_s_rows_for_another_s(run, tmp_path):
    out = shutil.copytree(TESTS / "data" / "v1" / "sweep", tmp_path / "sweep")
    header = json.loads((out / "sweep.json").read_text())
    header["methods"]["bnb"] |= {"method": "agent", "first_action": [1.0] * 8}
    (out / "sweep.json").write_text(json.dumps(header))
    arguments = "AirComp", {"bnb": ris_agents.pretrained("AirComp")}, {"num_antennas": [2, 3]}
    with pytest.warns(UserWarning, match="run again"):
        resumed = run(*arguments, num_devices=4, out=out)
    pd.testing.assert_frame_equal(results(resumed), results(run(*arguments, num_devices=4)))


CODE = """
import dataclasses, functools, threading, ris_gym
GAINS, LOCK = {"a", "b", "c"}, threading.Lock()
def helper(x): return 2 * x
@dataclasses.dataclass(frozen=True, kw_only=True)
class Mine(ris_gym.AirComp):
    @functools.cached_property
    def gain(self): return 5
    def realize(self, slow, fading): return LOCK and GAINS and [helper(x) for x in slow]
"""


def digest_of(code):
    exec(code, names := {"__name__": __name__})
    return digest(names["Mine"])


def test_a_digest_sees_edits_but_not_layout_or_the_process():
    script = f"{CODE}\nfrom ris_experiments.methods.content import digest; print(digest(Mine))"
    elsewhere = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert elsewhere.stdout.strip() == digest_of("# A comment.\n" + CODE)
    edits = [("2 * x", "3 * x"), ('"c"', '"d"'), ("return 5", "return 6"), ("in slow", "in fading")]
    assert len({digest_of(CODE), *(digest_of(CODE.replace(*edit)) for edit in edits)}) == 5
