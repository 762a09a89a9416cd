"""Keeping numerical libraries to one thread."""

import contextlib
import sys
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Our arrays are small: more threads are slower, and their idle spinning counts as CPU time."""
    with contextlib.ExitStack() as restoring:
        # threadpoolctl cannot reach the BLAS inside torch. If torch is not loaded, none is running.
        if (torch := sys.modules.get("torch")) is not None:
            restoring.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield
