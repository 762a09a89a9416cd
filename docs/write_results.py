"""Measure published tables, keep their reports in published/, and write them into the pages.

Each table of the results page and the README is then rewritten from published/. One without a
report there stays as it is.
"""

import argparse
import re
from pathlib import Path

import ris_agents
from ris_baselines import gradient_rule
from ris_baselines.running.runs import PLAYED
from ris_experiments import text
from ris_experiments.reports.report import Report
from ris_experiments.reports.rows import Row
from ris_experiments.results.catalogue import (
    AGENT,
    BENCHMARKS,
    GROUPS,
    SHIPPED,
    STOCK,
    STUDIES,
    TABLES,
    TARGETS_DB,
    Table,
    named,
)
from ris_experiments.results.measuring import FOLDER, measure
from ris_experiments.results.publishing import BUDGET, publish
from ris_experiments.statistics import Estimate, mean_interval
from ris_gym.storage import write_text

ROOT = Path(__file__).parents[1]
RULE = gradient_rule.NAME
_OURS = ("oracle", "quasi-newton", "random-phases", "no-ris")
_WHOLE = 10 * BUDGET
"""Enough bytes for every design of a benchmark."""


def main(tables: dict[str, Table], runs: Path, root: Path = ROOT) -> None:
    for name, table in tables.items():
        budget = _WHOLE if name in BENCHMARKS else BUDGET
        publish(measure(table, runs), root / "published" / name, budget)
        rewrite(root)
    if not tables:
        rewrite(root)


def rewrite(root: Path) -> None:
    folders = {name: root / "published" / name for name in TABLES}
    reports = {name: Report.load(folder) for name, folder in folders.items() if folder.exists()}
    parts = {name: report.to_markdown() for name, report in reports.items()}
    parts["origins"] = origins(reports)
    summaries = {headline: BENCHMARKS, shipped: BENCHMARKS, studies: STUDIES, stock: STOCK}
    for summary, names in summaries.items():
        if names.keys() <= reports.keys():
            parts[summary.__name__] = summary({name: reports[name] for name in names})
    for page in (root / "docs" / "results.md", root / "README.md"):
        fill(page, parts)
    if report := reports.get("equal-time"):
        curves = [name for name in report if ":" in name]
        report.plot_cpu_time(root / "docs" / "images" / "equal-time.png", methods=curves)


def origins(reports: dict[str, Report]) -> str:
    machines = sorted({report.provenance["machine"] for report in reports.values()})
    return f"Times are CPU times on one core of: {'; '.join(machines)}."


def fill(page: Path, parts: dict[str, str]) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`, for each name on the page."""
    content = page.read_text("utf-8")
    marked = re.compile(r"<!-- ([\w -]+) -->\n(?:(?!<!--).)*<!-- end -->", re.DOTALL)

    def replaced(match: re.Match[str]) -> str:
        if match[1] not in parts:
            return match[0]
        return f"<!-- {match[1]} -->\n\n{parts[match[1]]}\n\n<!-- end -->"

    write_text(page, marked.sub(replaced, content))


def headline(reports: dict[str, Report]) -> str:
    rows = []
    for name, report in reports.items():
        solvers = [row for row in report.rows if _is_solver(row) and row.name not in _OURS]
        best = min(solvers, key=lambda row: row.gap.mean)
        few = f" ({best.episodes} cases)" if best.episodes < report.rows[0].episodes else ""
        gaps = [_shown(report[row].gap) for row in (SHIPPED, RULE)]
        gaps[0] += " †" if "gradient)" in report[SHIPPED].kind else ""
        random = _shown(report["random-phases"].gap) if "random-phases" in report else "no RIS"
        rows.append([f"{name}-v0", *gaps, f"{best.name}{few}: {_shown(best.gap)}", random])
    header = ["Id", "Shipped agent", "Gradient rule"]
    return text.table([*header, "Best of the papers", "Random phases"], rows, "markdown")


def shipped(reports: dict[str, Report]) -> str:
    rows = []
    for name, report in reports.items():
        agent = ris_agents.pretrained(name)
        stages = [*agent.training.get("earlier_stages", []), agent.training]
        rows.append(
            [
                f"{name}-v0",
                agent.training["algorithm"],
                f"{sum(stage['steps'] for stage in stages):,}",
                f"{sum(stage['cpu_seconds'] for stage in stages) / 60:.1f}",
                f"{TARGETS_DB[name]:g}",
                *_where_servable(report),
            ]
        )
    header = ["Id", "Algorithm", "Steps", "CPU minutes", "Target (dB)", "Gap (dB)"]
    return text.table([*header, "Feasible", "Against the rule (dB)"], rows, "markdown", left=2)


def _where_servable(report: Report) -> list[str]:
    """In score, so that a missed deadline is charged, on the cases that the oracle serves."""
    served, agent = report.rows[0].feasible[0], report[SHIPPED]
    gaps, rule = agent.gap_db[:, served], report[RULE].gap_db[:, served]
    feasible = f"{agent.feasible[:, served].sum()} of {served.sum()}"
    return [_shown(mean_interval(gaps)), feasible, _verdict(mean_interval(gaps, rule))]


def studies(reports: dict[str, Report]) -> str:
    """Each agent against whichever baseline did best on the test cases, which favours baselines."""
    rows = []
    for name, report in reports.items():
        # The oracle is a rival too, unless it alone knows the truth.
        first = int(
            report.settings.get("csi_error_db") is not None
            or bool(report.settings.get("csi_delay"))
        )
        rivals = [row for row in report.rows[first:] if row.name != AGENT]
        rival = min(rivals, key=lambda row: row.gap.mean)
        gaps = _shown(rival.gap), _shown(report[AGENT].gap)
        rows.append([name, rival.name, *gaps, _verdict(report.difference(AGENT, rival.name))])
    header = ["Setting", "Strongest baseline", "Its gap (dB)", "The agent's gap (dB)"]
    return text.table([*header, "The agent (dB)"], rows, "markdown", left=2)


def stock(reports: dict[str, Report]) -> str:
    rows = [
        [
            report.env_id.removeprefix("ris_gym/"),
            method,
            _shown(report[method].gap),
            text.percent(report[method].feasible.mean()),
        ]
        for name, report in reports.items()
        for method in STOCK[name].methods
    ]
    return text.table(["Id", "Agent", "Gap (dB)", "Feasible"], rows, "markdown", left=2)


def _is_solver(row: Row) -> bool:
    return not (row.statuses == PLAYED).any()


def _shown(estimate: Estimate, sign: str = "") -> str:
    digits = 3 if abs(estimate.mean) < 0.1 else 2
    mean = round(estimate.mean, digits) + 0.0
    return f"{mean:{sign}.{digits}f} ± {estimate.margin:.{digits}f}"


def _verdict(difference: Estimate) -> str:
    word = "wins" if difference.high < 0 else "loses" if difference.low > 0 else "ties"
    return f"{word}, {_shown(difference, '+')}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    known = ", ".join([*GROUPS, *TABLES])
    parser.add_argument("tables", nargs="*", help=f"any of: {known} (default: all)")
    parser.add_argument("--out", type=Path, default=FOLDER, help=f"the runs (default: {FOLDER})")
    parser.add_argument("--pages-only", action="store_true", help="measure nothing")
    given = parser.parse_args()
    try:
        chosen = named(given.tables)
    except ValueError as error:
        parser.error(str(error))
    main({} if given.pages_only else chosen, given.out)
