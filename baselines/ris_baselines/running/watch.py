"""Keeping imports and compilation out of a run's time, and out of its time limit."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

from ris_baselines.running import clock
from ris_baselines.running.worker import set_alarm

IMPORT_SECONDS = 10.0
"""What an import may take, on top of the time limit."""

_sought: set[str] = set()


class Watch(event.Listener):
    """Hears of Numba's compiler and of imports, and holds a worker to its time limit.

    Attributes:
        seconds: The block's time on the wall, without Numba's compiler.
        disturbed: Whether anything was imported or compiled.
    """

    def __init__(self, limit: float | None) -> None:
        self._limit, self._depth, self._thread = limit, 0, threading.current_thread()
        self.seconds, self.disturbed = 0.0, False

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        sys.meta_path.insert(0, self)
        try:
            with event.install_listener("numba:compiler_lock", self):
                self._resume()
                yield
        finally:
            self._pause()
            sys.meta_path.remove(self)

    def on_start(self, event: Any) -> None:
        if threading.current_thread() is self._thread:
            self.disturbed, self._depth = True, self._depth + 1
            if self._depth == 1:
                self._pause()
                self._compiling = clock.Stopwatch()

    def on_end(self, event: Any) -> None:
        if threading.current_thread() is self._thread:
            self._depth -= 1
            if self._depth == 0:
                clock.uncounted.seconds += self._compiling.seconds
                self._resume()

    def find_spec(self, name: str, *details: Any) -> None:
        """Python asks this of every import. A module that is missing may be sought many times."""
        if name not in _sought and self._depth == 0:
            _sought.add(name)
            self.disturbed = True
            if self._limit is not None:
                set_alarm(self._limit + IMPORT_SECONDS)

    def _resume(self) -> None:
        if self._limit is not None:
            set_alarm(self._limit)
        self._began = time.perf_counter()

    def _pause(self) -> None:
        self.seconds += time.perf_counter() - self._began
        if self._limit is not None:
            set_alarm(None)
