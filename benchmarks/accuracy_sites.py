"""Every method on the test surfaces of "munich", beside the same on textbook fading.

It resumes from its folder, where it also leaves a report for each column that `verify` checks.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ris_agents
from ris_baselines.running.evaluation import Cases, load_cases
from ris_baselines.running.references import baselines_of
from ris_experiments import Method, Report
from ris_experiments.results.rowwise import measured_table
from ris_experiments.statistics import Estimate, mean_interval

BLOCKS = {
    "RISAirComp-v0": "known channels",
    "RISAirCompPilots-v0": "pilots",
    "DownlinkSumRate-v0": "known channels",
    "DownlinkPilots-v0": "pilots",
}
CHANNELS: dict[str, dict[str, Any]] = {"Textbook fading": {}, "Munich": {"site": "munich"}}
SHIPPED, FIRST, RETRAINED, UNTRAINED = (
    "shipped agent",
    "shipped agent, version 1",
    "its network, trained on Munich",
    "its network, untrained",
)
TRAINING: dict[str, dict[str, Any]] = {
    "RISAirCompPilots-v0": {
        "steps": 60_000,
        "hyperparameters": {"num_envs": 48, "learning_rate": 8e-3},
    }
}
"""On Munich, where it differs from the id's recipe."""

RELAXATIONS = {"sdr": 32, "dc": 16}
"""These take up to seconds each, and so run on the first few cases."""


def baselines(cases: Cases) -> dict[str, Any]:
    own = baselines_of(cases)
    words = [w for w in (*own.policies(), *own.solvers()) if w not in ("oracle", "error-aware")]
    options = {"backend": "interior-point"}
    return {
        word: Method(word, episodes=RELAXATIONS[word], options=options)
        if word in RELAXATIONS
        else word
        for word in words
    }


def agents(env_id: str, settings: dict[str, Any], folder: Path, seeds: int) -> dict[str, Any]:
    newest, first = ris_agents.pretrained(env_id), ris_agents.pretrained(env_id, version=1)
    found = {SHIPPED: newest} | ({} if first.training == newest.training else {FIRST: first})
    if BLOCKS[env_id] != "pilots":
        return found

    def trained(name: str, **choices: Any) -> Any:
        out = folder / f"{env_id}-{settings.get('site', 'textbook')}-{name}"
        return ris_agents.train(env_id, algorithm="unfolded", out=out, **settings | choices)

    if settings and seeds:
        found[RETRAINED] = [
            trained(f"seed{seed}", seed=seed, **TRAINING.get(env_id, {})) for seed in range(seeds)
        ]
    idle = {"steps": 1, "validation_episodes": 2, "hyperparameters": {"learning_rate": 1e-12}}
    return found | {UNTRAINED: trained("untrained", **idle)}


def rows(env_id: str, reports: dict[str, Report]) -> Iterator[list[str]]:
    """The oracle's row has the cost itself. Others have their gaps, or with a rate that."""
    unit = "rate in bit/s/Hz" if reports["Munich"].merit_label else "gap in dB"
    yield [f"**`{env_id}`**, {BLOCKS[env_id]}: {unit}", "", ""]
    for row in reports["Munich"].rows:
        cells = []
        for report in reports.values():
            if row.name not in report:
                cells.append("")
            elif (own := report[row.name]).merit is None and own.name == "oracle":
                cells.append(f"MSE {own.cost_db.mean():.2f} dB")
            else:
                failed = int((own.statuses == "failed").sum())
                figure = own.gap if own.merit is None else mean_interval(own.merit)
                cells.append(shown(figure) + f", {failed} failed" * bool(failed))
        few = f" ({row.episodes} cases)" * (row.name in RELAXATIONS)
        yield [row.name + few, *cells]


def leads(report: Report) -> Iterator[str]:
    """Each agent's paired lead over the rule, or over the best baseline from pilots."""

    def worth(name: str) -> Any:
        return -report[name].gap_db if report[name].merit is None else report[name].merit

    learned = [name for name in (SHIPPED, FIRST, RETRAINED, UNTRAINED) if name in report]
    others = [row.name for row in report.rows[1:] if row.name not in learned]
    rival = (
        "gradient-rule" if "gradient-rule" in others else max(others, key=lambda n: worth(n).mean())
    )
    for name in learned:
        yield f"{name} leads {rival} by {shown(mean_interval(worth(name), worth(rival)))}"


def shown(estimate: Estimate) -> str:
    return f"{estimate.mean:.3f} ± {estimate.margin:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ids", nargs="*", default=BLOCKS, help=f"of: {', '.join(BLOCKS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/sites"), help="the folder")
    parser.add_argument("--seeds", type=int, default=3, help="to train on Munich, from pilots")
    parser.add_argument("--episodes", type=int, default=200, help="in each column")
    arguments = parser.parse_args()
    table = []
    for env_id in arguments.ids:
        reports = {}
        for label, settings in CHANNELS.items():
            cases = load_cases(env_id, settings, count=arguments.episodes)
            methods = agents(env_id, settings, arguments.out, arguments.seeds) | baselines(cases)
            reports[label] = report = measured_table(cases, methods, arguments.out / "rows")
            report.save(arguments.out / f"{env_id}-{settings.get('site', 'textbook')}")
            print(f"{env_id}, {label}:", *leads(report), sep="\n  ", file=sys.stderr, flush=True)
        table += rows(env_id, reports)
    print("| Method |", " | ".join(CHANNELS), "|\n|---|--:|--:|")
    print(*(f"| {' | '.join(row)} |" for row in table), sep="\n")


if __name__ == "__main__":
    main()
