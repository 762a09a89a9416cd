"""The clock and the executor."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import ris_gym
from ris_baselines.running import clock, marks
from ris_baselines.running.executor import Work, in_order
from ris_gym import Links

SYSTEM = ris_gym.RISAirComp(num_devices=3, num_antennas=2, num_elements=4)


def burn(seconds):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


def timed(work):
    stopwatch = clock.Stopwatch()
    work()
    return stopwatch.seconds


def test_threads_beside_the_work_do_not_count():
    with ThreadPoolExecutor(3) as pool:
        others = [pool.submit(timed, lambda: burn(0.06)) for _ in range(3)]
        own = timed(lambda: burn(0.03))
    assert own == pytest.approx(0.03, abs=0.015)
    assert [other.result() for other in others] == pytest.approx([0.06] * 3, abs=0.015)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux tells all threads apart.")
def test_threads_that_the_work_starts_do_count():
    def work():
        (thread := threading.Thread(target=burn, args=(0.05,))).start()
        thread.join()

    (beside := threading.Thread(target=(done := threading.Event()).wait)).start()
    seconds = timed(work)
    done.set()
    beside.join()
    assert seconds >= 0.05


@pytest.mark.parametrize(
    ("wall", "counted", "expected"), [(0.002, 0, 0.002), (0.002, 1, 0.002), (5, 64, 65 / 64)]
)
def test_on_windows_a_short_run_is_not_rounded_to_a_tick(monkeypatch, wall, counted, expected):
    now = [0, 0]
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr(time, "perf_counter", lambda: now[0])
        for name in ("thread_time", "process_time"):
            windows.setattr(time, name, lambda: now[1] / 64)
        seconds = timed(lambda: now.__setitem__(slice(None), [wall, counted]))
    assert seconds == pytest.approx(expected)


def test_workers_keep_the_order_one_thread_and_an_error_s_traceback():
    def work(batch):
        return [(1 / member, os.environ["VECLIB_MAXIMUM_THREADS"]) for member in batch]

    results = in_order(Work(work, SYSTEM), [[1, 2], [4], [5]], workers=2)
    assert list(results) == [(1, "1"), (0.5, "1"), (0.25, "1"), (0.2, "1")]
    with pytest.raises(ZeroDivisionError) as caught:
        list(in_order(Work(work, SYSTEM), [[1], [0]], workers=2))
    assert "1 / member" in str(caught.value.__cause__)


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a worker ends once Python runs.")
def test_a_worker_stuck_in_compiled_code_ends_with_its_parent():
    script = (
        "import ris_gym; from ris_baselines.running.executor import Work, in_order\n"
        "work = Work(lambda _: print('in', flush=True) or sum(range(10**13)), ris_gym.AirComp())\n"
        "list(in_order(work, [[0], [1]], workers=2))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as parent:
        assert b"in" in parent.stderr.readline()
        workers = psutil.Process(parent.pid).children()
        parent.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 20
    while (alive := list(filter(is_alive, workers))) and time.monotonic() < deadline:
        time.sleep(0.05)
    for worker in alive:
        worker.kill()
    assert (len(workers), alive) == (2, [])


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    "disguise",
    [
        lambda link: link[::-1],
        lambda link: 1e6 * link,
        lambda link: (3 - 4j) * link.conj(),
        lambda link: link.astype(np.complex64),
        lambda link: link[:, ::-1, ::-1],
    ],
)
def test_a_sample_is_known_in_disguise_and_no_other_is_taken_for_it(disguise):
    links = SYSTEM.sample(np.random.default_rng(0), 3000).links
    known = marks.from_text(marks.as_text(marks.marks_of(links, range(1000))))
    copy = Links(*(disguise(link) for link in (links.direct, links.device_ris, links.ris_ap)))
    assert marks.count_shared(marks.marks_of(copy, range(3000)), known) == 1000
