"""Learning curves over several training seeds, beside baselines on the same validation cases."""

import csv
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ris_baselines.running.cases import INTERFACE, Draws
from ris_baselines.running.evaluation import load_cases, plan_cases
from ris_experiments import labels
from ris_experiments.canvas import PathLike, canvas, figure_of, line_style, log_scale
from ris_experiments.comparison import report_on
from ris_experiments.text import plot_label
from ris_gym.checks import coerce


class LearningCurves:
    """Mean gaps to the oracle on validation cases, as training goes on. No test case is touched.

    Args:
        env_id: A full or short id.
        episodes: The number of validation cases: by default 64, as in `ris_agents.train`.
        **settings: System parameters and environment options.

    Attributes:
        gaps: By method and training seed, the gap in dB after each number of steps.
        baselines: By name, the gap of each baseline.
    """

    def __init__(self, env_id: str, *, episodes: int | None = None, **settings: Any) -> None:
        self._cases = load_cases(env_id, settings, "validation", episodes)
        self.gaps: dict[str, dict[Any, dict[float, float]]] = {}
        self.baselines: dict[str, float] = {}

    def add(self, name: str, method: Any, steps: float, *, seed: Any = 0) -> float:
        """Evaluate anything that `compare` takes, as it is after `steps`, and return its gap."""
        steps, gap = coerce("steps", steps, float), self._gap(name, method)
        self.gaps.setdefault(name, {}).setdefault(seed, {})[steps] = gap
        return gap

    def add_runs(self, name: str, folders: Sequence[PathLike]) -> None:
        """Read the validations of `ris_agents.train` from its folders, one for each seed."""
        for folder in map(Path, coerce("folders", folders, list | tuple)):
            agent = json.loads((folder / "agent.json").read_text("utf-8"))
            settings = {k: v for k, v in agent["settings"].items() if k != "split"}
            if (
                agent["env_id"] != self._cases.env_id
                or agent["training"]["validation"]["source"] != self._cases.source
                or _world(plan_cases(agent["env_id"], settings, "validation"))
                != _world(self._cases)
            ):
                raise ValueError(
                    f"{folder} was validated on other cases. Give LearningCurves its id, its "
                    "settings and, as episodes, its validation_episodes."
                )
            with (folder / "progress.csv").open(encoding="utf-8-sig", newline="") as file:
                gaps = {float(row["steps"]): float(row["gap_db"]) for row in csv.DictReader(file)}
            self.gaps.setdefault(name, {})[folder] = gaps

    def add_baselines(self, methods: Mapping[str, Any] | Sequence[str]) -> None:
        """Evaluate methods, given as to `compare`, to be drawn as level lines."""
        named = methods if isinstance(methods, Mapping) else {word: word for word in methods}
        self.baselines |= {name: self._gap(name, method) for name, method in named.items()}

    def plot(self, path: PathLike | None = None, *, ax: Any = None) -> Figure:
        """Draw each method's mean over its seeds, and shade their range. See `Report.plot`."""
        if not self.gaps:
            raise ValueError("There is no curve yet. Call add or add_runs first.")
        with canvas([path], ax) as (axes,):
            lowest = min(self.baselines.values(), default=np.inf)
            for index, (name, seeds) in enumerate(self.gaps.items()):
                steps, gaps = _aligned(name, list(seeds.values()))
                style, lowest = line_style(index, len(steps)), min(lowest, gaps.min())
                label = plot_label(name) + f" ({len(seeds)} seeds)" * (len(seeds) > 1)
                axes.plot(steps, gaps.mean(0), label=label, **style)
                shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
                axes.fill_between(steps, gaps.min(0), gaps.max(0), **shade)
            for index, (name, gap) in enumerate(self.baselines.items(), len(self.gaps)):
                level: Any = line_style(index) | {
                    "linewidth": 0.9,
                    "markevery": None,
                    "clip_on": False,
                }
                axes.axhline(gap, label=plot_label(name), **level)
            if lowest > 0:
                log_scale(axes, "y")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.set(xlabel="Training steps", ylabel=labels.GAP)
        return figure_of(axes)

    def _gap(self, name: str, method: Any) -> float:
        row = report_on(self._cases, {name: method}).rows[-1]
        if row.episodes < len(self._cases):
            raise ValueError(f"{name} must run every case, or its gap is not comparable.")
        if (row.statuses == "failed").any():
            warnings.warn(f"{name}: {' '.join(row.notes)}", stacklevel=3)
        return row.gap.mean


def _world(cases: Draws) -> Any:
    """What is evaluated or known, apart from how a method acts."""
    own = {k: v for k, v in vars(cases.options).items() if k not in INTERFACE}
    names = {k: Path(v).resolve() for k, v in own.items() if k.endswith("_file") and v is not None}
    return cases.system.parameters(), own | names, cases.options.span


def _aligned(name: str, seeds: list[dict[float, float]]) -> tuple[Any, Any]:
    """The steps that every seed has reached, and the gaps there, shape (seeds, steps)."""
    first, last = max(map(min, seeds)), min(map(max, seeds))
    steps = np.array(sorted({step for own in seeds for step in own if first <= step <= last}))
    if not steps.size:
        raise ValueError(f"The seeds of {name} were evaluated over no common range of steps.")
    curves = [np.transpose(sorted(own.items())) for own in seeds]
    return steps, np.array([np.interp(steps, *curve) for curve in curves])
