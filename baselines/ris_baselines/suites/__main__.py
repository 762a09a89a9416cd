"""Freeze whatever suites are missing or stale, and print each id's distance to its lower bound."""

import argparse
from pathlib import Path

import numpy as np

from ris_baselines.running.cases import COUNTS
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.running.references import baselines_of
from ris_baselines.solution import Status
from ris_baselines.suites import FOLDER, Suite, suite_path
from ris_baselines.suites.freezing import freeze, renew_bounds
from ris_gym.envs.registry import env_ids, full_id

_HEADER = (
    "| Id | Certified | Feasible | Mean cost | Above the bound: mean, dB | Largest, dB |\n"
    "|---|--:|--:|--:|--:|--:|"
)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m ris_baselines.suites", description=__doc__)
    parser.add_argument("ids", nargs="*", metavar="ID", help="default: all")
    parser.add_argument("--force", action="store_true", help="freeze sound suites again too")
    parser.add_argument("--bounds", action="store_true", help="find the lower bounds again")
    parser.add_argument("--count", type=int, help="cases in each split (default: 200 and 64)")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=FOLDER, help="default: within the package")
    arguments = parser.parse_args(argv)
    print(_HEADER)
    for env_id in map(full_id, arguments.ids or env_ids()):
        frozen = {}
        for split in reversed(COUNTS):
            if arguments.force:
                suite_path(env_id, split, arguments.out).unlink(missing_ok=True)
            frozen[split] = freeze(env_id, split, arguments.out, arguments.count, arguments.workers)
        if arguments.bounds:
            frozen["test"] = renew_bounds(env_id, frozen["test"], arguments.out)
        print(_row(env_id, frozen["test"]), flush=True)


def _row(env_id: str, suite: Suite) -> str:
    """Costs and distances are those of the instances on which the oracle is feasible."""
    draws = plan_cases(env_id, {}, "test", len(suite))
    system, assessed = draws.system, suite.assess(draws)
    costs = assessed.cost_db[assessed.feasible]
    distances = costs - system.cost_to_db(suite.bounds[assessed.feasible])
    cells = [
        f"`{env_id.removeprefix('ris_gym/')}`",
        np.sum(suite.statuses == Status.OPTIMAL),
        assessed.feasible.sum(),
        f"{costs.mean():.2f} {baselines_of(draws).unit}",
        f"{distances.mean():.3g}",
        f"{distances.max(initial=0):.3g}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    main()
