"""Tune the gradient rule on validation cases: `python -m ris_baselines.tuning [ID ...]`."""

import argparse
import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ris_baselines import gradient_rule
from ris_baselines.policy import BaselinePolicy
from ris_baselines.running.cases import COUNTS, Draws
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.running.playing import play_draws
from ris_gym.arrays import Real
from ris_gym.envs.registry import configure_id, env_ids, full_id
from ris_gym.storage import write_text
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import task_class

VERSION = 1
TRIALS_PER_SETTING = 30

_COEFFICIENTS = {"refine": 2**18, "track": 2**14}
"""Large instances and long trajectories vary less and cost more, so fewer of them are played."""

_FEWEST_CASES = 6
_CONTROLS = ("all", "phases")


@dataclasses.dataclass(frozen=True)
class _Axis:
    """Where the search for one setting starts, its first step, and its limits."""

    start: float
    step: float
    low: float
    high: float
    logarithmic: bool = False


def tune(draws: Draws, trials: int = TRIALS_PER_SETTING) -> dict[str, Any]:
    """The settings with the lowest mean score, by Nelder and Mead's search, restarted once."""
    axes = _axes(draws)
    plain = dataclasses.asdict(gradient_rule.GradientRule())

    def settings(vector: Real) -> dict[str, Any]:
        return {
            name: round(
                math.exp(x) if axis.logarithmic else float(x), None if name == "hold" else 3
            )
            for (name, axis), x in zip(axes.items(), vector, strict=True)
        }

    def mean_score(vector: Real) -> float:
        options = plain | settings(vector)
        played = play_draws(draws, lambda env: BaselinePolicy(env, gradient_rule.NAME, **options))
        return float(played.score_db.mean())

    best, steps, low, high = np.array([dataclasses.astuple(a)[:4] for a in axes.values()]).T
    for scale in (1.0, -0.6):
        corners = best + np.diag(scale * steps)
        corners = np.where((corners < low) | (corners > high), 2 * best - corners, corners)
        limits = {"initial_simplex": [best, *corners], "maxfev": trials * len(axes) // 2 + 1}
        bounds = list(zip(low, high, strict=True))
        best = minimize(mean_score, best, method="Nelder-Mead", bounds=bounds, options=limits).x
    return settings(best)


def _axes(draws: Draws) -> dict[str, _Axis]:
    """The settings that have an effect here."""
    env: Any = draws.make_env()
    refining = draws.options.incremental
    seen = env.layout.split_observation(draws.reset(env)[0])
    steered = [name for name in env.layout.action if f"{name}.direction" in seen]
    rows = seen[f"{steered[0]}.direction"]
    # Without a power cap the uplink's rows are equal. The default row then suits a user's cap.
    last = 0 if np.allclose(rows[:, 0], rows[:, -1]) else rows.shape[1] - 1
    axes = {
        "gain": _Axis(math.log(0.5 if refining else 0.3), -0.5, -6, 3, logarithmic=True),
        "momentum": _Axis(0.7 if refining else 0.3, -0.2, -0.5, 0.99),
    }
    if len({name in draws.system.surface_blocks for name in steered}) == 2:
        axes["phase_boost"] = _Axis(0, 0.5, -3, 3, logarithmic=True)
    if last > 0:
        axes["row"] = _Axis(0, 0.4 * last, 0, last)
    if refining:
        axes["decay"] = _Axis(0, -1, -6, 3, logarithmic=True)
    if refining and last > 0:
        axes["last_row"] = _Axis(0.5 * last, 0.4 * last, 0, last)
    if refining and len(steered) < len(env.layout.action):
        axes["hold"] = _Axis(2, 3, 0, draws.options.horizon // 2)
    if refining and any(gradient_rule.is_focused(env.task, name, seen) for name in steered):
        axes |= {"focus": _Axis(math.log(2), 0.7, -3, 3, True), "focus_steps": _Axis(4, 2, 0, 16)}
    return axes


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m ris_baselines.tuning", description=__doc__)
    parser.add_argument("ids", nargs="*", metavar="ID", help="default: all")
    parser.add_argument("--tasks", nargs="+", choices=_COEFFICIENTS, default=list(_COEFFICIENTS))
    parser.add_argument("--controls", nargs="+", choices=_CONTROLS, default=list(_CONTROLS))
    parser.add_argument("--trials", type=int, default=TRIALS_PER_SETTING, help="for each setting")
    parser.add_argument("--out", type=Path, default=gradient_rule.PATH, help="the file to update")
    arguments = parser.parse_args(argv)
    for env_id in map(full_id, arguments.ids or env_ids()):
        system, options = configure_id(env_id)
        if not (arguments.ids or issubclass(task_class(options.task), DesignTask)):
            continue
        controls = [c for c in arguments.controls if c == "all" or system.surface_blocks]
        for task in arguments.tasks:
            count = max(_COEFFICIENTS[task] // system.num_coefficients, _FEWEST_CASES)
            for control in controls:
                mode = {"task": task, "control": control}
                draws = plan_cases(env_id, mode, "validation", min(count, COUNTS["validation"]))
                found = tune(draws, arguments.trials)
                _update(arguments.out, env_id, f"{task}/{control}", found)
                print(env_id, task, control, found, flush=True)


def _update(path: Path, env_id: str, mode: str, found: dict[str, Any]) -> None:
    stored = json.loads(path.read_text("utf-8"))["settings"] if path.exists() else {}
    stored.setdefault(env_id, {})[mode] = found
    content = {"version": VERSION, "settings": stored}
    write_text(path, json.dumps(content, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
