"""Rows that are run in other processes: local ones, and Dask's on loopback."""

import os
import signal
import socket
import threading
import time

import pandas as pd
import pytest

from ris_baselines import register_solver
from ris_baselines.running import cluster
from ris_gym import AirComp
from support_sweeps import matched, results

GRID = {"num_antennas": [2, 3]}


def test_rows_do_not_depend_on_the_workers_or_on_losing_one(run, tmp_path):
    def local(system, instance, rng, start):
        return matched(system, instance, rng, start)

    register_solver("local", AirComp, local)
    once = tmp_path / "crashed"
    methods = {name: name for name in ("guessing", "local", "gradient-rule")}
    methods["lost"] = {"method": "crashing", "once": str(once)}
    spread = run("AirComp", methods, GRID, workers=2)
    assert once.exists()
    pd.testing.assert_frame_equal(results(spread), results(run("AirComp", methods, GRID)))


def test_a_solver_stuck_in_compiled_code_or_crashing_is_a_row_and_the_sweep_goes_on(run):
    methods = {"stuck": "stuck", "compiling": "compiling"}
    rows = run("AirComp", methods, GRID, draws=1, workers=1, time_limit=0.4).rows
    assert list(rows.status) == ["time_limit", "converged", "converged", "converged"]
    assert list(rows.cost.isna()) == [True, False, False, False]
    # Half a second in the compiler counts against neither the limit nor the method.
    assert rows.cpu_seconds.max() < 0.25
    rows = run("AirComp", ["crashing", "matched"], draws=1, workers=1).rows
    assert list(rows.status) == ["failed", "converged"]
    assert "status -9" in rows.message[0]


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(run, tmp_path):
    from distributed import Client, LocalCluster

    methods = {"slow": {"method": "matched", "pause": 0.05}, "guessing": "guessing"}
    journal, at_the_kill, over = tmp_path / "rows.jsonl", [], threading.Event()

    def kill(pid):
        while not over.is_set() and not (journal.exists() and journal.stat().st_size > 2000):
            time.sleep(0.005)
        os.kill(pid, signal.SIGKILL)
        at_the_kill.append(journal.read_bytes().count(b"\n"))

    with LocalCluster(
        n_workers=2,
        host="127.0.0.1",
        processes=True,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as local:
        with Client(local) as client:
            address, pid = client.run(os.getpid).popitem()
        killer = threading.Thread(target=kill, args=(pid,))
        killer.start()
        try:
            remote = {"workers": None, "scheduler": local.scheduler_address}
            report = run("AirComp", methods, GRID, draws=20, out=tmp_path, **remote)
        finally:
            over.set()
            killer.join()
        assert address not in local.scheduler.workers
    assert at_the_kill[0] < len(report.rows) == journal.read_bytes().count(b"\n") == 80
    here = run("AirComp", methods | {"slow": "matched"}, GRID, draws=20)
    pd.testing.assert_frame_equal(results(report), results(here))


def test_a_scheduler_that_does_not_answer_is_named(run, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(OSError, match=f"No Dask scheduler answers at {address}"):
            run("AirComp", "matched", workers=None, scheduler=address)


def test_a_lost_scheduler_is_explained(run, tmp_path, monkeypatch):
    import dask
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": 2}),
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as local,
    ):

        def close_once_it_has_tasks():
            deadline = time.monotonic() + 60
            while not local.scheduler.tasks and time.monotonic() < deadline:
                time.sleep(0.02)
            local.sync(local.scheduler.close)

        (closer := threading.Thread(target=close_once_it_has_tasks)).start()
        with pytest.raises(OSError, match="the same command goes on"):
            run("AirComp", "matched", workers=None, scheduler=local.scheduler_address, out=tmp_path)
        closer.join()
