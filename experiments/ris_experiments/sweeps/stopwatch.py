"""Timing a run without the imports and compilation that it sets off."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

from ris_baselines.running.worker import SetAlarm

IMPORT_SECONDS = 10.0
"""What an import may take, on top of the time limit."""

_sought: set[str] = set()


class Stopwatch(event.Listener):
    """Times a block, and keeps the worker's alarm from counting Numba's compiler and imports.

    Attributes:
        cpu_seconds: Processor time, without Numba's compiler.
        seconds: Time on the clock, likewise.
        disturbed: Whether anything was imported or compiled.
    """

    def __init__(self, limit: float | None, set_alarm: SetAlarm) -> None:
        self._limit, self._set_alarm, self._depth = limit, set_alarm, 0
        self.cpu_seconds, self.seconds, self.disturbed = 0.0, 0.0, False

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        sys.meta_path.insert(0, self)
        try:
            with event.install_listener("numba:compiler_lock", self):
                self._resume()
                try:
                    yield
                finally:
                    self._pause()
        finally:
            sys.meta_path.remove(self)

    def on_start(self, event: Any) -> None:
        self.disturbed = True
        self._depth += 1
        if self._depth == 1:
            self._pause()

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._resume()

    def find_spec(self, name: str, *details: Any) -> None:
        """Python asks this of every import. A module that is missing may be sought many times."""
        if name not in _sought and self._depth == 0:
            _sought.add(name)
            self.disturbed = True
            if self._limit is not None:
                self._set_alarm(self._limit + IMPORT_SECONDS)

    def _resume(self) -> None:
        if self._limit is not None:
            self._set_alarm(self._limit)
        self._began = time.process_time(), time.perf_counter()

    def _pause(self) -> None:
        self.cpu_seconds += time.process_time() - self._began[0]
        self.seconds += time.perf_counter() - self._began[1]
        if self._limit is not None:
            self._set_alarm(None)
