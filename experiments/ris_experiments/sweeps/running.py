"""Running the rows that a folder lacks: in this process, in local ones, or on Dask."""

import contextlib
import itertools
import os
import queue
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from tqdm import tqdm

from ris_baselines.running.worker import Worker
from ris_experiments.sweeps import store
from ris_experiments.sweeps.methods import Fields
from ris_experiments.sweeps.plan import Plan
from ris_experiments.sweeps.store import Key, Row
from ris_experiments.sweeps.trial import Case, run_here, run_in
from ris_gym.checks import Range, coerce

Workers = Annotated[int, Range(0, 1024)] | None

_ADDRESS = re.compile(r"(\w+://)?([\w.-]+|\[[\w:.%]+\]):\d{1,5}")


class Job(NamedTuple):
    """A plan, and the folder that keeps its rows, if any does."""

    plan: Plan
    folder: Path | None


class Task(NamedTuple):
    """The arguments of `run_in`, and whose they are."""

    owner: tuple[int, Key]
    arguments: tuple[bytes, Case, float | None]


Results = Iterator[tuple[Task, Fields]]


def run(
    jobs: Sequence[Job],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[list[Row]]:
    """Each job's rows, in the order of its plan's keys. `sweep` explains the arguments."""
    execute = _executor(jobs, coerce("workers", workers, Workers), scheduler)
    for plan, folder in jobs:
        if folder is not None:
            store.check_identity(folder, plan.identity)
    with contextlib.ExitStack() as stack:
        keep = [
            stack.enter_context(store.journal(folder, plan.identity)) if folder else None
            for plan, folder in jobs
        ]
        rows = [store.read_rows(folder, plan.identity) if folder else {} for plan, folder in jobs]
        missing = [
            (index, key)
            for index, job in enumerate(jobs)
            for key in job.plan.row_keys()
            if key not in rows[index]
        ]
        missing.sort(key=lambda owner: owner[1][2])
        tasks = (_task(jobs[index].plan, index, key) for index, key in missing)
        results = stack.enter_context(contextlib.closing(execute(tasks if missing else None)))
        hidden = None if progress and missing else True
        for task, fields in tqdm(results, total=len(missing), unit="row", disable=hidden):
            index, key = task.owner
            rows[index][key] = row = store.finite(jobs[index].plan.row(key, fields))
            if (append := keep[index]) is not None:
                append(row)
    return [[rows[index][key] for key in job.plan.row_keys()] for index, job in enumerate(jobs)]


def pipelined(
    tasks: Iterable[Task], submit: Callable[[Task], Any], depth: Callable[[], int]
) -> Iterator[tuple[Task, Any]]:
    """Each task with its future, as they finish. At most `depth()` are submitted at once."""
    waiting, finished = iter(tasks), queue.SimpleQueue[tuple[Task, Any]]()
    running: set[Any] = set()
    while True:
        for task in itertools.islice(waiting, max(depth() - len(running), 0)):
            running.add(future := submit(task))
            future.add_done_callback(lambda done, task=task: finished.put((task, done)))
        if not running:
            return
        task, future = finished.get()
        running.remove(future)
        yield task, future


def _task(plan: Plan, index: int, key: Key) -> Task:
    method, point, draw = key
    trial = plan.pickled_trial(method, point)
    return Task((index, key), (trial, plan.case(point, draw), plan.time_limit))


def _executor(
    jobs: Sequence[Job], workers: int | None, scheduler: str | None
) -> Callable[[Iterable[Task] | None], Any]:
    if scheduler is not None and workers is not None:
        raise ValueError("Give workers or scheduler, not both: a cluster has its own workers.")
    if scheduler is not None and not _ADDRESS.fullmatch(coerce("scheduler", scheduler, str)):
        raise ValueError(
            f"scheduler must be an address such as tcp://host:8786, got {scheduler!r}."
        )
    if workers == 0 and any(job.plan.time_limit is not None for job in jobs):
        raise ValueError("time_limit needs a process that can be stopped: use workers=1 or more.")

    def execute(tasks: Iterable[Task] | None) -> Results:
        if tasks is None:
            return
        if scheduler is not None:
            from ris_experiments.sweeps.cluster import on_cluster

            yield from on_cluster(tasks, scheduler)
        elif workers == 0:
            yield from ((task, run_here(*task.arguments[:2])) for task in tasks)
        else:
            yield from _in_processes(tasks, workers or _usable_cores())

    return execute


def _in_processes(tasks: Iterable[Task], count: int) -> Results:
    workers = [Worker() for _ in range(count)]
    idle = list(workers)

    def attend(task: Task) -> Fields:
        worker = idle.pop()
        try:
            return run_in(worker, *task.arguments)
        finally:
            idle.append(worker)

    with ThreadPoolExecutor(count) as pool:
        try:
            for task, future in pipelined(
                tasks, lambda t: pool.submit(attend, t), lambda: 2 * count
            ):
                yield task, future.result()
        finally:
            for worker in workers:
                worker.close()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
