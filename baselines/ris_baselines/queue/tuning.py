"""Tune the queue's baselines on validation episodes, and store their settings.

Each search starts from the stored settings, so running it again goes further.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ris_baselines.queue import playing
from ris_baselines.running.cases import Draws
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.running.playing import play_draws
from ris_baselines.running.references import baselines_of
from ris_gym.arrays import Real
from ris_gym.storage import write_text

ENV_ID = "ris_gym/MmWaveQueue-v0"

_PLANNING = {"level": 0.3, "growth": 0.08, "traffic": 0.3}
STEPS: dict[str, dict[str, float]] = {
    "lyapunov": {"log_v": 0.6},
    "water-filling": {
        **dict.fromkeys(("load", "patience", "level", "crowd", "sight", "sight_crowd"), 0.25),
        **dict.fromkeys(("own", "aside", "onward", "memory", "lone"), 0.12),
        **dict.fromkeys(("sight_own", "sight_memory"), 0.12),
    },
    "mpc": _PLANNING | {"hope": 0.6},
    "scenario-mpc": _PLANNING,
}
"""What is tuned for each rule, and the first step of the search."""

BUDGETS = {
    "lyapunov": (256, 10),
    "water-filling": (384, 80),
    "mpc": (192, 30),
    "scenario-mpc": (64, 16),
}
"""The episodes and the trials of each rule. The slowest rule gets the most time."""


def tune(name: str, cases: Draws, trials: int) -> tuple[dict[str, float], float, float]:
    """The best settings met, with the mean score at the start and at those settings.

    COBYLA fits a linear model to its trials, so it needs few of them, and bears their noise.
    """
    baselines, steps = baselines_of(cases), STEPS[name]
    rule = playing.tuned_rule(name, cases.system.parameters()["num_devices"])
    cases = cases.through(control="rates")
    tried: list[tuple[dict[str, float], float]] = []

    def mean_score(moves: Real) -> float:
        pairs = zip(steps.items(), moves.tolist(), strict=True)
        settings = {k: round(getattr(rule, k) + step * move, 3) for (k, step), move in pairs}
        if "traffic" in settings:
            settings["traffic"] = abs(settings["traffic"])
        score = float(play_draws(cases, baselines.policy(name, settings)).score_db.mean())
        tried.append((settings, score))
        return score

    limits = {"maxiter": max(trials, len(steps) + 2), "rhobeg": 1.0}
    minimize(mean_score, np.zeros(len(steps)), method="COBYLA", tol=0.02, options=limits)
    best, score = min(tried, key=lambda trial: trial[1])
    return best, tried[0][1], score


def main(argv: list[str] | None = None) -> None:
    prog = "python -m ris_baselines.queue.tuning"
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE", help=f"default: {', '.join(STEPS)}")
    parser.add_argument("--users", type=int, default=3)
    parser.add_argument("--episodes", type=int, help="default: each rule's own")
    parser.add_argument("--trials", type=int, help="default: each rule's own")
    parser.add_argument("--out", type=Path, default=playing.TUNED, help="default: in the package")
    arguments = parser.parse_args(argv)
    for unknown in sorted(set(arguments.rules) - set(STEPS)):
        parser.error(f"{unknown!r} has nothing to tune. Choose from {', '.join(STEPS)}.")
    stored: dict[str, Any] = json.loads(json.dumps(playing.stored_settings()))
    for name in arguments.rules or STEPS:
        episodes, trials = BUDGETS[name]
        settings = {"num_devices": arguments.users}
        cases = plan_cases(ENV_ID, settings, "validation", arguments.episodes or episodes)
        best, before, after = tune(name, cases, arguments.trials or trials)
        stored.setdefault(name, {})[str(arguments.users)] = best
        write_text(arguments.out, json.dumps({"version": 1, "settings": stored}, indent=1) + "\n")
        print(
            f"{name}: {before:.3f} to {after:.3f} dB on {len(cases)} episodes, {best}", flush=True
        )


if __name__ == "__main__":
    main()
