"""Measure the published results, and rewrite them in docs/results.md and the README.

Run it from a checkout. It resumes from what the folder holds; empty that after changing a solver.
"""

import argparse
from pathlib import Path

from ris_experiments.results import catalogue, page
from ris_experiments.results.measuring import measure
from ris_gym.checks import check_names

PAGES = Path("docs/results.md"), Path("README.md")


def main() -> None:
    tables = catalogue.TABLES
    parser = argparse.ArgumentParser(prog="python -m ris_experiments.results", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"measure only these, of: {', '.join(tables)}")
    parser.add_argument("--solvers-only", action="store_true", help="train and play no agent")
    parser.add_argument("--out", type=Path, default="runs/results", help="default: runs/results")
    arguments = parser.parse_args()
    try:
        check_names("table", arguments.tables, tables)
    except ValueError as error:
        parser.error(str(error))
    writing = not arguments.tables and not arguments.solvers_only
    if writing and not all(path.is_file() for path in PAGES):
        parser.error("run this from the root of a checkout")
    reports = {
        name: measure(tables[name], arguments.out, arguments.solvers_only)
        for name in arguments.tables or tables
    }
    if not writing:
        return
    benchmarks = {name: reports[name] for name in catalogue.BENCHMARKS}
    parts = {name: report.to_markdown() for name, report in reports.items()} | {
        "headline": page.headline(benchmarks),
        "shipped": page.shipped(benchmarks),
        "studies": page.studies({name: reports[name] for name in catalogue.STUDIES}),
    }
    for path in PAGES:
        page.fill(path, parts)
    page.draw_equal_time(reports["equal-time"], Path("docs/images/equal-time.png"))


if __name__ == "__main__":
    main()
