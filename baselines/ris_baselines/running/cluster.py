"""A Dask cluster as a pool. Each of its threads attends to one `Worker` process.

The scheduler is handed only bytes and functions of the standard library, so it needs no ris-gym.
"""

import contextlib
import functools
import operator
import pickle
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
import distributed

from ris_baselines.running.worker import Parcel, Worker
from ris_gym import __version__

CONNECT_SECONDS = 10

_local = threading.local()


class Cluster:
    """Dask itself runs the batch of a lost worker again, and waits for workers to arrive."""

    def __init__(self, address: str) -> None:
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise OSError(f"No Dask scheduler answers at {address}: {error}") from None
        self._name, self._asked, self._depth = uuid.uuid4().hex, -float("inf"), 0
        self._functions: dict[str, distributed.Future] = {}

    def depth(self) -> int:
        if time.monotonic() > self._asked + 1:
            with _explaining():
                self._depth = 4 * sum(self._client.nthreads().values()) + 8
            self._asked = time.monotonic()
        return self._depth

    def submit(self, parcel: Parcel, batch: Sequence[Any]) -> distributed.Future:
        submit = functools.partial(self._client.submit, pure=False)
        with _explaining():
            if parcel.key not in self._functions:
                function = functools.partial(_attend, __version__, self._name, parcel)
                self._functions[parcel.key] = submit(pickle.loads, pickle.dumps(function))
            return submit(operator.call, self._functions[parcel.key], cloudpickle.dumps(batch))

    def result(self, future: distributed.Future) -> list[Any]:
        with _explaining():
            content = future.result()
        found, cause = pickle.loads(content)
        if isinstance(found, BaseException):
            raise found from cause
        return found

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._client.close()


@contextlib.contextmanager
def _explaining() -> Iterator[None]:
    """The work's own errors come back as results, so these are the cluster's."""
    try:
        yield
    except ImportError as error:
        raise OSError(f"Each Dask worker needs ris-gym {__version__}, but: {error}") from None
    except (Exception, distributed.CancelledError) as error:
        raise OSError(
            f"The cluster lost its scheduler or a task ({type(error).__name__}). Rows in a "
            "sweep's folder are kept, and the same command goes on from there."
        ) from error


def _attend(version: str, caller: str, parcel: Parcel, batch: bytes) -> bytes:
    if version != __version__:
        raise ImportError(f"one has {__version__}.")
    # A process that served another caller would still know that caller's solvers.
    if getattr(_local, "caller", None) != caller:
        getattr(_local, "worker", Worker()).close()
        _local.caller, _local.worker = caller, Worker()
    try:
        return cloudpickle.dumps((_local.worker.attend(parcel, pickle.loads(batch)), None))
    except (Exception, KeyboardInterrupt) as error:
        return cloudpickle.dumps((error, error.__cause__))
