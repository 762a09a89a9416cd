"""From figures to their sweeps, and from the rows to pictures and verdicts."""

import collections
import itertools
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ris_baselines.registry import find_solver, option_names, solver_names
from ris_experiments import text
from ris_experiments.figures import verdicts
from ris_experiments.figures.drawing import draw
from ris_experiments.figures.model import Figure, Paper, Study
from ris_experiments.sweeps import store
from ris_experiments.sweeps.plan import DrawCount, Plan
from ris_experiments.sweeps.running import Job, run
from ris_experiments.sweeps.store import Row
from ris_gym import storage
from ris_gym.checks import coerce

TOY_DRAWS, TOY_ITERATIONS = 2, 3

Size = int | Literal["full", "toy"] | None
"""A number of draws for every method; the paper's; a toy; or each study's own."""


@dataclass(frozen=True)
class Rebuilt:
    """A figure's picture, beside which lie its PDF, CSV and JSON, and the content of that JSON."""

    paper: Paper
    figure: Figure
    picture: Path
    record: dict[str, Any]


def rebuild(
    chosen: Sequence[tuple[Paper, Figure]],
    out: Path,
    size: Size = None,
    *,
    seed: int = 0,
    stored: bool = False,
    **execution: Any,
) -> list[Rebuilt]:
    """Run what the figures need and `out` lacks, draw them, and test their claims.

    Args:
        chosen: From `catalogue.select`.
        out: The folder of results.
        size: How many draws.
        seed: The sweeps' seed.
        stored: Run nothing, and use those of the draws that `out` has in full. A figure that it
            has no rows of keeps the verdicts that are stored for it.
        **execution: The keywords of `running.run`.
    """
    size = coerce("draws", size, DrawCount | Literal["full", "toy"] | None)
    for paper, figure in chosen:
        _stored_record(_stem(paper, figure, out, size))  # Refuse a foreign file before any work.
    rebuilt = []
    # A paper at a time, since every sweep that is running keeps its files open.
    for _, own in itertools.groupby(chosen, lambda pair: pair[0].name):
        figures = list(own)
        jobs = _jobs(figures, out, size, seed)
        found = (
            map(_stored_rows, jobs.values()) if stored else run(list(jobs.values()), **execution)
        )
        rows = dict(zip(jobs, found, strict=True))
        rebuilt += [_finish(paper, figure, rows, out, size, seed) for paper, figure in figures]
    if not any(rebuilt):
        raise ValueError(f"{out} holds no rows of that yet. Run it without --stored.")
    return [figure for figure in rebuilt if figure is not None]


def _jobs(
    chosen: Sequence[tuple[Paper, Figure]], out: Path, size: Size, seed: int
) -> dict[tuple[Study, str], Job]:
    """Each method has its own folder, so a figure runs only the curves that it needs."""
    jobs = {}
    for paper, figure in chosen:
        for study, method in figure.needs:
            if (study, method) not in jobs:
                folder = out / ("toy-rows" if size == "toy" else "rows") / paper.name / study.name
                plan = plan_of(paper, study, method, size, seed)
                jobs[study, method] = Job(plan, folder / text.file_name(method))
    return jobs


def plan_of(paper: Paper, study: Study, name: str, size: Size, seed: int) -> Plan:
    """The sweep of one method of a study."""
    given = study.methods[name]
    method = dict(given) if isinstance(given, Mapping) else {"method": given}
    draws, grid, settings = study.draws, study.grid, study.settings
    if size == "toy":
        grid = {axis: study.toy.get(axis, values) for axis, values in grid.items()}
        settings = dict(settings) | {k: v for k, v in study.toy.items() if k not in grid}
        draws, solver = min(draws, TOY_DRAWS), method["method"]
        if solver in solver_names(study.system):
            limited = "max_iterations" in option_names(find_solver(study.system, solver))
            method |= {"max_iterations": TOY_ITERATIONS} if limited else {}
    elif size is not None and not study.fixed_draws:
        draws = paper.full_draws if size == "full" else size
    return Plan(
        study.env,
        {name: method},
        grid,
        settings,
        draws=draws,
        seed=seed,
        histories=study.histories,
        measure=study.measure,
    )


def _stored_rows(job: Job) -> list[Row]:
    plan, folder = job
    assert folder is not None
    kept = store.read_rows(folder, plan.identity)
    keys = [key for key in plan.row_keys() if key in kept]
    counts = collections.Counter(key.draw for key in keys)
    return [kept[key] for key in keys if counts[key.draw] == len(plan.points)]


def _finish(
    paper: Paper,
    figure: Figure,
    rows: Mapping[tuple[Study, str], list[Row]],
    out: Path,
    size: Size,
    seed: int,
) -> Rebuilt | None:
    def results(study: Study, method: str) -> list[Row]:
        return rows[study, method]

    stem = _stem(paper, figure, out, size)
    record = _stored_record(stem)
    older = record is not None and record["version"] < verdicts.VERSION
    present = [bool(rows[need]) for need in figure.needs]
    if all(present) or (any(present) and not older):
        if record is not None and older:
            _keep_copies(stem, record["version"])
        remark = "Toy size: not the paper's setting." * (size == "toy")
        storage.write_text(stem.with_suffix(".csv"), draw(paper, figure, results, stem, remark))
        record = verdicts.record_of(paper, figure, results, size == "toy", seed)
        verdicts.write(stem.with_suffix(".json"), record)
    return None if record is None else Rebuilt(paper, figure, stem.with_suffix(".png"), record)


def _stem(paper: Paper, figure: Figure, out: Path, size: Size) -> Path:
    return out / f"{paper.name}-{figure.name}{'-toy' * (size == 'toy')}"


def _stored_record(stem: Path) -> verdicts.Record | None:
    path = stem.with_suffix(".json")
    return verdicts.read(path) if path.exists() else None


def _keep_copies(stem: Path, version: int) -> None:
    """An earlier release tested other claims, so what it wrote could not be made again."""
    for suffix in (".json", ".csv", ".png", ".pdf"):
        if (path := stem.with_suffix(suffix)).exists():
            shutil.copyfile(path, stem.with_suffix(f".v{version}{suffix}"))
