"""A process that runs one row at a time, and can be killed at a time limit.

Only killing a process stops compiled code. This is a plain subprocess, not one of
`multiprocessing`: those run a user's script again as they start, and Dask's workers may not have
them.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

SetAlarm = Callable[[float | None], None]
"""Asks to be killed in so many seconds, or with `None` not at all. The latest call counts."""


class OutOfTimeError(Exception):
    """The worker was killed, because its alarm went off."""


class WorkerLostError(Exception):
    """The worker ended by itself, or something else killed it."""


class Worker:
    """Calls functions in a process of its own, which is started again whenever it has ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments, set_alarm)`, which must be importable there."""
        if self._closed:
            raise RuntimeError("This worker is closed.")
        if self._process is None or self._process.poll() is not None:
            self._start()
        self._send((function, arguments))
        seconds = None
        while True:
            try:
                kind, value = self._messages.get(timeout=seconds)
            except queue.Empty:
                self._stop()
                raise OutOfTimeError from None
            if kind == "alarm":
                seconds = value
            elif kind == "result":
                return value
            elif kind == "error":
                raise ValueError(f"A worker could not run the sweep. {value}")
            else:
                raise WorkerLostError(f"Its process ended with status {self._stop()}.")

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> None:
        self._stop()
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1") | {"PYTHONPATH": paths},
            start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers.
        )
        self._messages = _listen(self._process.stdout, lambda: None)

    def _send(self, message: Any) -> None:
        pipe: Any = self._process and self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # The listener reports its end.
            pipe.write(pickle.dumps(message))
            pipe.flush()

    def _stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with contextlib.suppress(BrokenPipeError):
            assert process.stdin is not None
            process.stdin.close()
        return process.wait()


def serve() -> None:
    """The worker's side: answer calls until the parent goes away."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a solver prints or reads must stay out of the conversation.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    calls = _listen(incoming, lambda: os._exit(0))

    def send(kind: str, value: Any) -> None:
        outgoing.write(pickle.dumps((kind, value)))
        outgoing.flush()

    while True:
        function, arguments = calls.get()
        try:
            send("result", function(*arguments, lambda seconds: send("alarm", seconds)))
        except BrokenPipeError:
            os._exit(0)
        except Exception as error:
            send("error", f"{type(error).__name__}: {error}")


def _listen(stream: IO[bytes] | None, at_end: Callable[[], None]) -> "queue.SimpleQueue[Any]":
    """A queue that a thread fills with the stream's messages, and then with ("end", None)."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def forward() -> None:
        assert stream is not None
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
        at_end()
        messages.put(("end", None))

    threading.Thread(target=forward, daemon=True).start()
    return messages
