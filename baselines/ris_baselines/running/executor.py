"""The one executor: batches of work in this process, in local workers or on Dask."""

import contextlib
import itertools
import os
import queue
import re
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, TypeVar

from tqdm import tqdm

from ris_baselines.running import interrupts
from ris_baselines.running.cases import Draws
from ris_baselines.running.packing import Function, pack
from ris_baselines.running.threads import one_thread
from ris_baselines.running.worker import Lost, Parcel, Worker
from ris_gym import System
from ris_gym.checks import Range, coerce

D = TypeVar("D", bound=Draws)
T = TypeVar("T")

MAX_WORKERS = 1024
Workers = Annotated[int, Range(1, MAX_WORKERS)]
"""A number of processes, of which one is this process."""

_ADDRESS = re.compile(r"(\w+://)?([\w.-]+|\[[\w:.%]+\]):\d{1,5}")


@dataclass(frozen=True, eq=False)
class Work:
    """A function from a batch, which is a list or a range, to a result for each of its members.

    Attributes:
        system: What is registered for it goes to the workers too.
        here: Whether it stays in this process.
        stoppable: Whether it sets alarms, which only a worker can heed.
    """

    function: Function
    system: System
    here: bool = False
    stoppable: bool = False

    @cached_property
    def parcel(self) -> Parcel | None:
        """`None` if it must run here."""
        try:
            return None if self.here else pack(self.function, self.system)
        except Exception as error:
            reason = f"A method cannot be sent to a worker ({type(error).__name__}: {error})"
            if self.stoppable:
                raise ValueError(f"{reason}, so it can have no time_limit.") from error
            warnings.warn(f"{reason}, so it runs in this process.", stacklevel=1)
            return None


class Task(NamedTuple):
    """One batch of some work. `owner` is the caller's note of whose it is."""

    work: Work
    batch: Sequence[Any]
    owner: Any = None


def check_place(workers: int | None, scheduler: str | None) -> int:
    """The number of local workers, by default one for each core."""
    workers = coerce("workers", workers, Annotated[int, Range(0, MAX_WORKERS)] | None)
    if scheduler is not None and workers is not None:
        raise ValueError("Give workers or scheduler, not both: a cluster has its own workers.")
    if scheduler is not None and not _ADDRESS.fullmatch(coerce("scheduler", scheduler, str)):
        raise ValueError(
            f"scheduler must be an address such as tcp://host:8786, got {scheduler!r}."
        )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) if workers is None else workers


def execute(
    tasks: Iterable[Task], workers: int = 0, scheduler: str | None = None
) -> Generator[tuple[Task, list[Any]], None, None]:
    """Each task with its results, as they finish. Close the iterator to end the workers early.

    A member that kills its worker has a `Lost` for its result. An error is raised here.

    Args:
        tasks: They are drawn only as they are needed.
        workers: The number of local workers. With 0, and no scheduler, all runs in this process.
        scheduler: The address of a Dask scheduler.
    """
    with one_thread(), interrupts.remembered(), contextlib.ExitStack() as stack:
        waiting, finished = iter(tasks), queue.SimpleQueue[tuple[Task, Any]]()
        pool: Any = None
        running: set[Any] = set()
        while True:
            room = 1 if pool is None else max(pool.depth() - len(running), 0)
            task = next(itertools.islice(waiting, room), None)
            if task is None and not running:
                return
            if task is None:
                task, future = finished.get()
                running.remove(future)
                results = pool.result(future)
            elif (workers or scheduler) and (parcel := task.work.parcel):
                pool = pool or stack.enter_context(contextlib.closing(_pool(workers, scheduler)))
                running.add(future := pool.submit(parcel, task.batch))
                future.add_done_callback(lambda done, task=task: finished.put((task, done)))
                continue
            else:
                results = task.work.function(task.batch)
            interrupts.check()
            yield task, results


def in_order(
    work: Work, batches: Sequence[Sequence[Any]], workers: int = 1, label: str | None = None
) -> Iterator[Any]:
    """Every result, in order. A lost one is an error. Given a `label`, a terminal shows a bar."""
    workers = min(coerce("workers", workers, Workers), len(batches))
    tasks = (Task(work, batch, place) for place, batch in enumerate(batches))
    early, due = dict[int, list[Any]](), 0
    with (
        progress_bar(sum(map(len, batches)), label) as bar,
        contextlib.closing(execute(tasks, workers * (workers > 1))) as finished,
    ):
        for task, results in finished:
            if lost := [result for result in results if isinstance(result, Lost)]:
                raise OSError(f"A worker was lost twice on one instance. {lost[0].reason}")
            bar.update(len(task.batch))
            early[task.owner] = results
            while due in early:
                yield from early.pop(due)
                due += 1


def spread(
    function: Callable[[D], T], cases: D, size: int, workers: int = 1, label: str | None = None
) -> Iterator[T]:
    """`function` of each chunk of at most `size` cases, in order."""
    work = Work(lambda span: [function(cases[span[0] : span[-1] + 1])], cases.system)
    return in_order(work, cases.spans(size), workers, label)


def progress_bar(total: int, label: str | None) -> tqdm:
    return tqdm(total=total, desc=label, unit="run", leave=False, disable=None if label else True)


def _pool(workers: int, scheduler: str | None) -> Any:
    if scheduler is None:
        return _Processes(workers)
    from ris_baselines.running.cluster import Cluster

    return Cluster(scheduler)


class _Processes:
    """Local workers. Each has a thread that waits for it, and that it cannot outlive."""

    result = staticmethod(Future.result)

    def __init__(self, count: int) -> None:
        self._workers, own = [Worker() for _ in range(count)], threading.local()
        idle = list(self._workers)
        self._threads = ThreadPoolExecutor(
            count, initializer=lambda: setattr(own, "worker", idle.pop())
        )
        self._attend = lambda parcel, batch: own.worker.attend(parcel, batch)

    def depth(self) -> int:
        return 2 * len(self._workers)

    def submit(self, parcel: Parcel, batch: Sequence[Any]) -> Future[list[Any]]:
        return self._threads.submit(self._attend, parcel, batch)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
