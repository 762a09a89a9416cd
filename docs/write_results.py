"""Rewrite the tables of the results page and the README: `python docs/write_results.py [OUT]`.

It first measures whatever `python -m ris_experiments.results --out OUT` has not.
"""

import re
import sys
from pathlib import Path

from matplotlib.figure import Figure

import ris_agents
from ris_baselines import gradient_rule
from ris_baselines.running.runs import PLAYED
from ris_experiments import text
from ris_experiments.reports.report import Report
from ris_experiments.reports.rows import Row
from ris_experiments.results.catalogue import (
    AGENT,
    BENCHMARKS,
    SHIPPED,
    STUDIES,
    TABLES,
    TARGETS_DB,
)
from ris_experiments.results.measuring import FOLDER, measure
from ris_experiments.statistics import Estimate, mean_interval
from ris_gym.storage import replacing, write_text

RULE = gradient_rule.NAME
_OURS = ("oracle", "quasi-newton", "random-phases", "no-ris")


def main(folder: Path) -> None:
    docs = Path(__file__).parent
    reports = {name: measure(table, folder) for name, table in TABLES.items()}
    benchmarks = {name: reports[name] for name in BENCHMARKS}
    parts = {name: report.to_markdown() for name, report in reports.items()} | {
        "headline": headline(benchmarks),
        "shipped": shipped(benchmarks),
        "studies": studies({name: reports[name] for name in STUDIES}),
    }
    for page in (docs / "results.md", docs.parent / "README.md"):
        fill(page, parts)
    draw_equal_time(reports["equal-time"], docs / "images" / "equal-time.png")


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
        gaps = [_shown(report[row].gap) for row in (SHIPPED, RULE, "stock PPO")]
        gaps[0] += " †" if "gradient)" in report[SHIPPED].kind else ""
        random = _shown(report["random-phases"].gap) if "random-phases" in report else "no RIS"
        rows.append([f"{name}-v0", *gaps, f"{best.name}{few}: {_shown(best.gap)}", random])
    header = ["Id", "Shipped agent", "Gradient rule", "Stock PPO"]
    return text.table([*header, "Best of the papers", "Random phases"], rows, "markdown")


def shipped(reports: dict[str, Report]) -> str:
    rows = []
    for name, report in reports.items():
        agent = ris_agents.pretrained(name)
        rows.append(
            [
                f"{name}-v0",
                agent.training["algorithm"],
                f"{agent.training['steps']:,}",
                f"{agent.training['cpu_seconds'] / 60:.1f}",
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


def draw_equal_time(report: Report, path: Path) -> None:
    """A curve for each family of rows, whose names begin alike up to a colon."""
    families: dict[str, list[Row]] = {}
    for row in report.rows:
        if ":" in row.name:
            families.setdefault(row.name.partition(":")[0], []).append(row)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    for (family, rows), marker in zip(families.items(), "osD^vP", strict=False):
        times = [1000 * row.cpu_seconds.mean() for row in rows]
        means, margins = zip(*(row.gap for row in rows), strict=True)
        axes.errorbar(times, means, margins, marker=marker, markersize=4, capsize=2, label=family)
    axes.set(xlabel="CPU time per instance (ms)", ylabel="Gap to the oracle (dB)")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)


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
    main(Path(sys.argv[1]) if sys.argv[1:] else FOLDER)
