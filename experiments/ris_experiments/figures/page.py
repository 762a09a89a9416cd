"""A paper's page of the manual, written from its rebuilt figures."""

import collections
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ris_experiments import text
from ris_experiments.figures import verdicts
from ris_experiments.figures.claims import Outcome
from ris_experiments.figures.rebuilding import Rebuilt
from ris_experiments.machine import processor
from ris_gym import storage

_UNFINISHED = ("stalled", "iteration_limit", "time_limit", "infeasible", "failed")


def write_page(figures: Sequence[Rebuilt], docs: Path, flags: str) -> None:
    """Write `papers/<paper>.md` under `docs`, and copy its pictures and verdicts there.

    Args:
        figures: All of one paper's.
        docs: The manual's folder.
        flags: Those that the commands on the page need, to give the same results.
    """
    for rebuilt in figures:
        for folder, path in (("images", rebuilt.picture), ("papers/verdicts", _json(rebuilt))):
            with storage.replacing(docs / folder / path.name) as draft:
                shutil.copyfile(path, draft)
    parts = [*_introduction(figures, flags)]
    for rebuilt in figures:
        parts += _section(rebuilt, flags)
    path = docs / "papers" / f"{figures[0].paper.name}.md"
    storage.write_text(path, "\n\n".join(filter(None, parts)) + "\n")


def _json(rebuilt: Rebuilt) -> Path:
    return rebuilt.picture.with_suffix(".json")


def _introduction(figures: Sequence[Rebuilt], flags: str) -> Iterator[str]:
    paper = figures[0].paper
    yield f"# The figures of `{paper.name}`"
    yield f'{paper.authors}, "{paper.title}".'
    # The summary describes the default run, and other draws may give other verdicts.
    yield "" if flags else paper.summary
    rows = []
    for rebuilt in figures:
        counts = collections.Counter(claim["verdict"] for claim in rebuilt.record["claims"])
        figure = rebuilt.figure
        rows.append([figure.heading, figure.title, *(counts[outcome] for outcome in Outcome)])
    header = ["", "Shows", *(outcome.capitalize() for outcome in Outcome)]
    yield text.table(header, rows, "markdown", left=2)
    yield (
        "Each claim is one that the paper's text makes, since its plots were not available to "
        "compare with. Its evidence is the number that comes nearest to failing, with a 95% "
        "interval, and a JSON file has the rest. Wide, pale curves are not the paper's. "
        "[Sweeps and figures](../sweeps.md#verdicts) explains the verdicts."
    )
    yield "## Our reading"
    yield paper.note
    yield (
        f"The first command writes this page. The second runs {paper.full_draws} draws of every "
        f"method. CPU times are those of one thread on {processor()} ({os.cpu_count()} cores)."
    )
    command = f"ris-gym reproduce {paper.name}"
    yield _shell(
        f"{command}{flags} --out results --page docs", f"{command} --draws full --out full"
    )


def _section(rebuilt: Rebuilt, flags: str) -> Iterator[str]:
    figure, record = rebuilt.figure, rebuilt.record
    yield f"## {figure.heading}"
    yield f"{figure.title}. {figure.note}".strip()
    yield f"![{text.markdown(figure.title)}](../images/{rebuilt.picture.name})"
    yield _table("Claim", record["claims"])
    yield _table("Our own check, not counted", record["checks"])
    detail = f"[All the evidence](verdicts/{_json(rebuilt).name})."
    yield f"{detail} {_unfinished(record['runs'])}".strip()
    yield _shell(f"ris-gym reproduce {record['name']}{flags} --out results")


def _table(heading: str, claims: Sequence[verdicts.Record]) -> str:
    rows = [f"| {heading} | Verdict | Evidence |", "|---|---|---|"]
    for claim in claims:
        readings = (
            f"*{text.markdown(own['claim'])}*: {own['verdict']}. {text.markdown(own['summary'])}"
            for own in claim["readings"]
        )
        lines = filter(None, (*map(text.markdown, (claim["summary"], claim["note"])), *readings))
        statement = text.markdown(claim["claim"])
        rows.append(f"| {statement} | **{verdicts.worded(claim)}** | {'<br>'.join(lines)} |")
    return "\n".join(rows) if claims else ""


def _shell(*commands: str) -> str:
    return "\n".join(["```bash", *commands, "```"])


def _unfinished(runs: Sequence[dict[str, Any]]) -> str:
    totals: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for run in runs:
        totals[run["method"]].update(run["statuses"])
    notes = [
        f"{text.markdown(method)}, `{status}` in {counts[status]} of {counts.total()}"
        for method, counts in totals.items()
        for status in _UNFINISHED
        if counts[status]
    ]
    return f"Runs that ended without converging: {'; '.join(notes)}." if notes else ""
