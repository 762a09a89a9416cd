"""Run the benchmarks of speed and memory, and print each figure beside its target."""

import argparse
import importlib
import platform
import re
import sys
from pathlib import Path

from benchmarks.harness import Figure, rounded
from ris_experiments.machine import processor
from ris_gym.storage import write_text

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "performance.md"
HEADER = [
    "| Benchmark | Work | Against | Measured | Target | Detail |",
    "|---|---|---|---|---|---|",
]
TABLE = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)


def main() -> int:
    known = sorted(path.stem.removeprefix("speed_") for path in FOLDER.glob("speed_*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--write", action="store_true", help=f"put the rows in {PAGE.name}")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"unknown benchmark {name!r}; choose from {', '.join(known)}")
    print(*HEADER, sep="\n")
    missed = 0
    for name in arguments.names or known:
        rows = []
        for figure in importlib.import_module(f"benchmarks.speed_{name}").measure():
            rows.append(row(name, figure))
            print(rows[-1], flush=True)
            missed += not figure.met
        if arguments.write:
            write_text(PAGE, with_rows(PAGE.read_text("utf-8"), name, rows))
    print(f"\nTargets missed: {missed}")
    return 1 if missed else 0


def row(name: str, figure: Figure) -> str:
    measured, target = rounded(figure.value) + figure.unit, ""
    if figure.target is not None:
        target = f"{'≤' if figure.at_most else '≥'} {rounded(figure.target)}{figure.unit}"
    if not figure.met:
        measured += " **missed**"
    cells = (f"`{name}`", figure.work, figure.against, measured, target, figure.detail)
    return f"| {' | '.join(cells)} |"


def with_rows(page: str, name: str, rows: list[str]) -> str:
    """The page with one benchmark's rows replaced, and the others kept."""
    (table,) = TABLE.findall(page)
    kept = [line for line in table.splitlines() if re.match(rf"\| `(?!{name}`)", line)]
    ordered = sorted(kept + rows, key=lambda line: line.split("`")[1])
    machine = f"Measured on {processor()}, with Python {platform.python_version()}."
    return TABLE.sub(lambda _: "\n".join(["", *HEADER, *ordered, "", machine, "", ""]), page)


if __name__ == "__main__":
    sys.exit(main())
