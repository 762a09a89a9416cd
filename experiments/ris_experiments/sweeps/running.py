"""Running the rows that a folder lacks."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ris_baselines.running.executor import Task, check_place, execute, progress_bar
from ris_baselines.running.runs import settled
from ris_experiments.sweeps import store
from ris_experiments.sweeps.plan import Plan
from ris_experiments.sweeps.store import Key, Row


class Job(NamedTuple):
    """A plan, and the folder that keeps its rows, if any does."""

    plan: Plan
    folder: Path | None


def run(
    jobs: Sequence[Job],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[list[Row]]:
    """Each job's rows, in the order of its plan's keys. `sweep` explains the arguments."""
    workers = check_place(workers, scheduler)
    for plan, folder in jobs:
        if workers == 0 and plan.time_limit is not None:
            raise ValueError(
                "time_limit needs a process that can be stopped: use workers=1 or more."
            )
        if folder is not None:
            store.check_identity(folder, plan.identity)
    with contextlib.ExitStack() as stack:
        keep = [
            stack.enter_context(store.journal(folder, plan.identity)) if folder else None
            for plan, folder in jobs
        ]
        rows = [
            store.resumable_rows(folder, plan.identity) if folder else {} for plan, folder in jobs
        ]
        tasks = [
            Task(task.work, task.batch, (index, task.owner))
            for index, job in enumerate(jobs)
            for task in job.plan.tasks(rows[index])
        ]
        # Draw by draw, so that an unfinished sweep has every method and point.
        tasks.sort(key=lambda task: task.batch[0])
        total = sum(len(task.batch) for task in tasks)
        bar = stack.enter_context(progress_bar(total, "rows" if progress and tasks else None))
        finished = stack.enter_context(contextlib.closing(execute(tasks, workers, scheduler)))
        for task, results in finished:
            index, (method, point, seed) = task.owner
            for draw, result in zip(task.batch, results, strict=True):
                if (key := Key(method, point, draw, seed)) not in rows[index]:
                    rows[index][key] = row = jobs[index].plan.row(key, settled(result))
                    if (append := keep[index]) is not None:
                        append(row)
            bar.update(len(results))
    return [[rows[index][key] for key in job.plan.row_keys()] for index, job in enumerate(jobs)]
