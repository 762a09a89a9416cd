"""From figures to their sweeps, and from the rows to pictures and verdicts."""

import collections
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ris_baselines.registry import find_solver, option_names, solver_names
from ris_experiments import text
from ris_experiments.figures.drawing import draw
from ris_experiments.figures.model import Figure, Paper, Study
from ris_experiments.sweeps import store
from ris_experiments.sweeps.plan import DrawCount, Plan
from ris_experiments.sweeps.running import Job, run
from ris_experiments.sweeps.store import Row
from ris_gym import storage
from ris_gym.checks import coerce

FORMAT, VERSION = "ris-gym verdicts", 1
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
        stored: Run nothing, and use those of the draws that `out` has in full.
        **execution: The keywords of `running.run`.
    """
    size = coerce("draws", size, DrawCount | Literal["full", "toy"] | None)
    jobs: dict[tuple[Study, str], Job] = {}
    for paper, figure in chosen:
        for study, method in figure.needs:
            if (study, method) not in jobs:
                # Each method has its own folder, so a figure runs only the curves that it shows.
                folder = out / ("toy-rows" if size == "toy" else "rows") / paper.name / study.name
                plan = plan_of(paper, study, method, size, seed)
                jobs[study, method] = Job(plan, folder / text.file_name(method))
    found = map(_stored_rows, jobs.values()) if stored else run(list(jobs.values()), **execution)
    rows = dict(zip(jobs, found, strict=True))
    if not any(rows.values()):
        raise ValueError(f"{out} holds no rows of that yet. Run it without --stored.")
    return [_finish(paper, figure, rows, out, size, seed) for paper, figure in chosen]


def plan_of(paper: Paper, study: Study, name: str, size: Size, seed: int) -> Plan:
    """The sweep of one method of a study."""
    given = study.methods[name]
    method = dict(given) if isinstance(given, Mapping) else {"method": given}
    draws, grid, settings = method.pop("draws", study.draws), study.grid, study.settings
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
) -> Rebuilt:
    def results(study: Study, method: str) -> list[Row]:
        return rows[study, method]

    stem = out / f"{paper.name}-{figure.name}{'-toy' * (size == 'toy')}"
    remark = "Toy size: not the paper's setting." * (size == "toy")
    storage.write_text(stem.with_suffix(".csv"), draw(figure, results, stem, remark))
    runs = []
    for study, method in figure.needs:
        own = results(study, method)
        statuses = collections.Counter(row["status"] for row in own)
        draws = len({row["draw"] for row in own})
        runs.append({"study": study.name, "method": method, "draws": draws, "statuses": statuses})
    claims = []
    for claim in figure.claims:
        outcome, evidence = claim.test(results)
        claims.append(
            {"claim": claim.text, "verdict": outcome, "evidence": evidence, "note": claim.note}
        )
    record = {
        "format": FORMAT,
        "version": VERSION,
        "name": f"{paper.name}/{figure.name}",
        "title": figure.title,
        "toy": size == "toy",
        "seed": seed,
        "runs": runs,
        "claims": claims,
    }
    storage.write_text(stem.with_suffix(".json"), json.dumps(record, indent=1, ensure_ascii=False))
    return Rebuilt(paper, figure, stem.with_suffix(".png"), record)
