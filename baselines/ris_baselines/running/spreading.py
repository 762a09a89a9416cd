"""Work on cases, chunk by chunk, in this process or in several."""

import multiprocessing
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Annotated, Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ris_baselines.running.cases import Draws
from ris_gym.checks import Range, coerce

D = TypeVar("D", bound=Draws)
T = TypeVar("T")

Workers = Annotated[int, Range(1, 1024)]

_ADVICE = (
    "With workers above 1, define your systems and solvers at the top level of a file, and put a "
    "script's own work under if __name__ == '__main__'."
)

_job: Any = None
"""In a worker, the function and all the cases, which are sent only once."""


def spread(
    function: Callable[[D], T],
    cases: D,
    size: int | None = None,
    workers: int = 1,
    label: str | None = None,
) -> Iterator[T]:
    """`function` of each chunk of at most `size` cases, in order.

    Given a `label`, a terminal shows a progress bar.
    """
    size = min(size or len(cases), cases.chunk_size)
    spans = [slice(start, min(start + size, len(cases))) for start in range(0, len(cases), size)]
    workers = min(coerce("workers", workers, Workers), len(spans))
    hidden = None if label else True
    with tqdm(total=len(cases), desc=label, unit="case", leave=False, disable=hidden) as bar:
        for span, result in zip(spans, _results(function, cases, spans, workers), strict=True):
            bar.update(span.stop - span.start)
            yield result


def _results(function: Callable[[D], T], cases: D, spans: list[slice], workers: int) -> Iterator[T]:
    if workers == 1:
        yield from (function(cases[span]) for span in spans)
        return
    try:
        pickle.dumps((function, cases.system))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(f"The work cannot be sent to workers: {error}. {_ADVICE}") from None
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _receive, (function, cases))
    try:
        yield from pool.map(_work, spans)
    except BrokenProcessPool:
        raise ValueError(
            f"A worker ended early: it was killed, or could not start. {_ADVICE}"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _receive(function: Callable[[D], Any], cases: D) -> None:
    global _job
    _job = function, cases
    threadpool_limits(1)


def _work(span: slice) -> Any:
    function, cases = _job
    return function(cases[span])
