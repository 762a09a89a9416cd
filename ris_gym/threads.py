"""Sharing a batch's slots among threads. Kernels, and NumPy on large arrays, release the GIL."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import numpy as np

from ris_gym import limits, tree
from ris_gym.checks import Range, coerce

T = TypeVar("T")


@dataclass(frozen=True)
class Threads:
    """The caller's thread and some more, each of which takes a run of consecutive slots.

    It holds no thread itself, so it can be copied and pickled, and it works after a fork.
    """

    count: int = 1

    def map(self, function: Callable[[int, slice], T], slots: int) -> list[T]:
        """Call a function of a thread's index and its slots on each thread, and wait for all."""
        if self.count == 1:
            return [function(0, slice(slots))]
        ends = [slots * index // self.count for index in range(self.count + 1)]
        own, *rest = enumerate(slice(*pair) for pair in itertools.pairwise(ends))
        others = [_pool(len(rest)).submit(function, *share) for share in rest]
        try:
            return [function(*own), *(other.result() for other in others)]
        except BaseException:
            wait(others)
            raise

    def each(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """The function of each item, by whichever thread is free. An error stops all of them."""
        waiting, results = list(enumerate(items)), dict[int, T]()
        queue = iter(waiting)

        def work(*_: Any) -> None:
            try:
                for index, item in queue:
                    results[index] = function(item)
            finally:
                waiting.clear()

        self.map(work, self.count)
        return [results[index] for index in range(len(items))]

    def joined(self, function: Callable[[int, slice], T], slots: int) -> T:
        """`map` for a function that returns a batch. Each thread copies its part into the whole."""
        if self.count == 1:
            return function(0, slice(slots))
        lock, whole = threading.Lock(), list[T]()

        def work(index: int, span: slice) -> None:
            part = function(index, span)
            with lock:
                if not whole:
                    whole.append(tree.map_arrays(functools.partial(_empty, slots), part))
            tree.map_arrays(lambda into, own: np.copyto(into[span], own), whole[0], part)

        self.map(work, slots)
        return whole[0]


ONE_THREAD = Threads()


def checked_threads(threads: Any, num_envs: int) -> int:
    count = coerce("threads", threads, Annotated[int, Range(1, limits.MAX_THREADS)])
    if count > num_envs:
        raise ValueError(f"threads={count} is more than num_envs={num_envs}: some would be idle.")
    return count


def _empty(slots: int, part: Any) -> Any:
    return np.empty((slots, *part.shape[1:]), part.dtype)


@functools.cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="ris-gym")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child has none of the threads.
