"""An interrupt stops a run, even where a method catches it or a library makes an error of it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_raised: list[BaseException] = []


@contextlib.contextmanager
def remembered() -> Iterator[None]:
    """Keep for `check` whatever the handlers of SIGINT and SIGTERM raise within the block."""
    with contextlib.ExitStack() as restoring:
        if threading.current_thread() is threading.main_thread():
            restoring.callback(_raised.clear)
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    restoring.callback(signal.signal, number, handler)
                    signal.signal(number, _remembering(handler))
        yield


def check() -> None:
    """Raise an interrupt that came, so that what it cut short is not taken for a result."""
    if _raised:
        raise _raised[0]


def _remembering(handler: Callable[..., Any]) -> Callable[..., None]:
    def handle(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as interrupt:
            _raised.append(interrupt)
            raise

    return handle
