"""A process that runs one batch at a time, ends with its parent, and can be killed at a limit.

Only killing a process stops compiled code, and the pools of `multiprocessing` and loky break when
one of theirs is killed. The former also run a user's script again as they start.
"""

import contextlib
import ctypes
import functools
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import cloudpickle

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_MOST_PARCELS = 1024
_PR_SET_PDEATHSIG = 1

_to_parent: IO[bytes] | None = None


class Lost(NamedTuple):
    """What stands for the result of a member whose process ended, or was killed at its alarm."""

    out_of_time: bool
    reason: str


@dataclass(frozen=True)
class Parcel:
    """A pickled maker of a function from a batch to its results. A process gets it only once."""

    content: bytes
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


class WorkerError(Exception):
    """The traceback of an error in a worker, as the cause of that error here."""


class Worker:
    """Calls functions in a process of its own, which is started again whenever it has ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def attend(self, parcel: Parcel, batch: Sequence[Any]) -> list[Any]:
        """The batch's results. A loss costs only the member that twice causes it."""
        found = self._call(parcel, batch)
        if isinstance(found, Lost) and len(batch) > 1:
            members = (batch[index : index + 1] for index in range(len(batch)))
            return [result for member in members for result in self.attend(parcel, member)]
        if isinstance(found, Lost) and not found.out_of_time:
            found = self._call(parcel, batch)
        return [found] if isinstance(found, Lost) else found

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _call(self, parcel: Parcel, batch: Sequence[Any]) -> list[Any] | Lost:
        if self._closed:
            raise RuntimeError("This worker is closed.")
        if self._process is None or self._process.poll() is not None:
            self._start()
        content = None if parcel.key in self._sent else parcel.content
        _remember(self._sent, parcel.key, content)
        pipe: Any = self._process and self._process.stdin
        with contextlib.suppress(OSError):  # The listener reports the end of the process.
            _send(pipe, parcel.key, content, cloudpickle.dumps(batch))
        seconds = None
        while True:
            try:
                kind, *values = self._messages.get(timeout=seconds)
            except queue.Empty:
                self._stop()
                return Lost(True, "It ran past its time limit.")
            if kind == "end":
                return Lost(False, f"Its process ended with status {self._stop()}.")
            if kind == "result":
                return pickle.loads(values[0])
            if kind == "error":
                raise pickle.loads(values[0]) from WorkerError(values[1])
            (seconds,) = values

    def _start(self) -> None:
        self._stop()
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1") | {"PYTHONPATH": paths},
            # Ctrl-C is for the parent, which then stops its workers.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._messages = _listen(self._process.stdout, lambda: None)
        self._sent: dict[str, bytes] = {}

    def _stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with contextlib.suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
        return process.wait()


def set_alarm(seconds: float | None) -> None:
    """In a worker, ask to be killed in so many seconds, or with `None` not at all."""
    if _to_parent is not None:
        _send(_to_parent, "alarm", seconds)


def serve() -> None:
    """The worker's side: answer calls until the parent goes away."""
    global _to_parent
    if sys.platform == "linux":
        # The listener ends this process too, but not while compiled code holds the interpreter.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    incoming, _to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a solver prints or reads must stay out of the conversation.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    calls, known = _listen(incoming, lambda: os._exit(0)), dict[str, bytes]()
    load = functools.lru_cache(_MOST_PARCELS)(lambda content: pickle.loads(content)())
    while True:
        key, content, batch = calls.get()
        _remember(known, key, content)
        try:
            answer: Any = "result", cloudpickle.dumps(load(known[key])(pickle.loads(batch)))
        except (Exception, KeyboardInterrupt) as error:
            answer = "error", _pickled_error(error), traceback.format_exc()
        try:
            _send(_to_parent, *answer)
        except OSError:
            os._exit(0)


def _pickled_error(error: BaseException) -> bytes:
    try:
        pickle.loads(content := cloudpickle.dumps(error))
    except Exception:
        return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return content


def _remember(parcels: dict[str, bytes], key: str, content: bytes | None) -> None:
    """Both sides do this alike, so the parent knows which parcels its worker has."""
    if content is not None:
        if len(parcels) == _MOST_PARCELS:
            parcels.clear()
        parcels[key] = content


def _send(pipe: IO[bytes], *message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _listen(stream: IO[bytes] | None, at_end: Callable[[], None]) -> "queue.SimpleQueue[Any]":
    """A queue that a thread fills with the stream's messages, and then with ("end",)."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def forward() -> None:
        assert stream is not None
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
        at_end()
        messages.put(("end",))

    threading.Thread(target=forward, daemon=True).start()
    return messages
