"""Running rows on a Dask cluster. Each of its threads attends to one `Worker` process."""

import threading
import time
from collections.abc import Iterable
from typing import Any

import distributed

from ris_baselines.running.worker import Worker
from ris_experiments.sweeps.methods import Fields
from ris_experiments.sweeps.running import Results, Task, pipelined
from ris_experiments.sweeps.trial import run_in
from ris_gym import __version__

CONNECT_SECONDS = 10

_local = threading.local()


def on_cluster(tasks: Iterable[Task], address: str) -> Results:
    """Dask itself runs the task of a lost worker again, and waits for workers to arrive."""
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from None
    asked, depth = -float("inf"), 0

    def enough_for_all_threads() -> int:
        nonlocal asked, depth
        if time.monotonic() > asked + 1:
            asked, depth = time.monotonic(), 4 * sum(client.nthreads().values()) + 8
        return depth

    def submit(task: Task) -> distributed.Future:
        return client.submit(_run, __version__, *task.arguments, pure=False)

    with client:
        for task, future in pipelined(tasks, submit, enough_for_all_threads):
            yield task, _result(future)


def _result(future: distributed.Future) -> Fields:
    try:
        return future.result()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise OSError(
            f"The cluster lost a row ({type(error).__name__}). The rows so far are kept, and the "
            "same command goes on from there."
        ) from error


def _run(version: str, *arguments: Any) -> Fields:
    if version != __version__:
        raise ValueError(f"A Dask worker has ris-gym {__version__}, but this is {version}.")
    if not hasattr(_local, "worker"):
        _local.worker = Worker()
    return run_in(_local.worker, *arguments)
