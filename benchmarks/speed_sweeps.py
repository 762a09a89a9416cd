"""Two workers against one, on a sweep of about a minute. It needs two idle cores."""

import tempfile
import time
from collections.abc import Iterator

from benchmarks.harness import Figure, duration
from ris_experiments import sweep

SECONDS = 60
TRIAL_DRAWS = 20


def clock_seconds(draws: int, workers: int) -> float:
    """The whole call: starting the workers, the rows, the tables and the plot."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        sweep(
            "RISAirComp",
            ["oracle", "sca-mirror-prox", "random-phases", "gradient-rule"],
            {"num_elements": [16, 32, 64, 128]},
            draws=draws,
            workers=workers,
            out=out,
            verbose=False,
        )
        return time.perf_counter() - began


def measure() -> Iterator[Figure]:
    clock_seconds(1, workers=1)  # This compiles the kernels.
    overhead = clock_seconds(1, workers=1)
    each = (clock_seconds(1 + TRIAL_DRAWS, workers=1) - overhead) / TRIAL_DRAWS
    draws = round((SECONDS - overhead) / each)
    one, two = (clock_seconds(draws, workers) for workers in (1, 2))
    detail = f"{duration(two)} against {duration(one)} on the clock, for {16 * draws:,} rows"
    yield Figure("A sweep on two workers", "One worker", one / two, target=1.7, detail=detail)
