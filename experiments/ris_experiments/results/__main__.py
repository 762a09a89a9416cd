"""Measure the published results, and print them.

It resumes from what the folder holds; empty that after changing a solver.
"""

import argparse
from pathlib import Path

from ris_experiments.results.catalogue import GROUPS, TABLES, named
from ris_experiments.results.measuring import FOLDER, measure


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m ris_experiments.results", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of: {', '.join([*GROUPS, *TABLES])}")
    parser.add_argument("--solvers-only", action="store_true", help="train and play no agent")
    parser.add_argument("--out", type=Path, default=FOLDER, help=f"default: {FOLDER}")
    arguments = parser.parse_args()
    try:
        tables = named(arguments.tables)
    except ValueError as error:
        parser.error(str(error))
    for table in tables.values():
        measure(table, arguments.out, arguments.solvers_only)


if __name__ == "__main__":
    main()
