"""The one clock for processor time."""

import sys
import threading
import time

WINDOWS_TICK = 1 / 64
"""Windows counts processor time in steps of this many seconds."""


class _Uncounted(threading.local):
    seconds = 0.0


uncounted = _Uncounted()
"""The time of this thread that no stopwatch counts: what a `Watch` saw Numba's compiler take."""


class Stopwatch:
    """The processor time of the calling thread's work, from now on.

    Threads that run beside the caller do not count. On the main thread, those that the work itself
    starts do, and so do those of BLAS, where the system can tell them apart.
    """

    def __init__(self) -> None:
        others = [t.native_id for t in threading.enumerate() if t is not threading.current_thread()]
        self._others: list[int] | None = None
        if threading.current_thread() is threading.main_thread():
            if sys.platform == "linux":
                # Linux's clock of a thread. `pthread_getcpuclockid` crashes if it has just ended.
                self._others = [~thread << 3 | 6 for thread in others if thread]
            elif not others:
                self._others = []
        self._began = self._read()

    @property
    def seconds(self) -> float:
        wall, own, shared = (
            now - then for now, then in zip(self._read(), self._began, strict=True)
        )
        used = shared if shared > own else own
        # Within a tick of the coarse count, the time on the wall is the better estimate.
        tick = WINDOWS_TICK if sys.platform == "win32" else 0.0
        return max(min(wall, used + tick), used - tick, 0.0)

    def _read(self) -> tuple[float, ...]:
        shared = float("nan")
        if self._others is not None:
            try:
                beside = sum(time.clock_gettime(clock) for clock in self._others)
                shared = time.process_time() - beside
            except OSError:
                pass  # Another thread has ended, and its share can no longer be read.
        clocks = time.perf_counter(), time.thread_time(), shared
        return tuple(clock - uncounted.seconds for clock in clocks)
