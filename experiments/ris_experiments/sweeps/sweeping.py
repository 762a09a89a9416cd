"""The `sweep` function."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ris_experiments.console import Console
from ris_experiments.sweeps.grid import Grid
from ris_experiments.sweeps.plan import Plan
from ris_experiments.sweeps.report import SweepReport
from ris_experiments.sweeps.running import Job, run
from ris_gym.checks import coerce

DEFAULT_DRAWS = 100


def sweep(
    env_id: str,
    methods: Sequence[str] | Mapping[str, Any],
    grid: Grid | None = None,
    *,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    histories: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **settings: Any,
) -> SweepReport:
    """Run every method at every point of a grid, on the same random draws.

    Args:
        env_id: A full or short id.
        methods: Whatever `compare` takes, and `"lower-bound"`. No others are added.
        grid: For each parameter or option to vary, its values. An axis that moves several together
            maps labels to settings instead.
        draws: The number of instances at each point.
        seed: The seed of all draws.
        out: A folder that keeps each row as it is finished, and gets the tables and the plot. If
            it holds the same sweep, only the missing, failed and stale rows are run.
        time_limit: Seconds on the clock for each run, after which its process is killed.
        histories: Whether rows keep the solvers' series, as `history.cost` and so on.
        workers: The number of local processes, by default one for each core. 0 runs in this
            process, which suits a debugger.
        scheduler: The address of a Dask scheduler, to run there instead.
        verbose: Whether to print the summary, and on a terminal a progress bar.
        **settings: The parameters and environment options that stay fixed.
    """
    out = coerce("out", out, str | os.PathLike | None)
    folder = None if out is None else Path(out).expanduser()
    plan = Plan(
        env_id,
        methods,
        {} if grid is None else grid,
        settings,
        draws=draws,
        seed=seed,
        time_limit=time_limit,
        histories=histories,
    )
    (rows,) = run([Job(plan, folder)], workers, scheduler, verbose)
    report = SweepReport(plan, rows)
    if folder is not None:
        report.save(folder)
    if verbose:
        print(report, file=Console(sys.stdout))
    for caution in report.cautions:
        warnings.warn(caution, stacklevel=2)
    return report
