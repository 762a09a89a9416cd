"""A sweep's rows as tables and as a plot."""

import collections
import json
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ris_gym
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.running.runs import merits_of
from ris_experiments import text
from ris_experiments.methods import bounds, charges, leaks
from ris_experiments.methods.solvers import BOUND, IDEAL_MARK
from ris_experiments.reports.report import check_folder
from ris_experiments.statistics import mean_interval, merit_figures
from ris_experiments.sweeps import limits, plotting
from ris_experiments.sweeps.columns import KEYS, RESULTS
from ris_experiments.sweeps.plan import Plan
from ris_experiments.sweeps.store import Row
from ris_gym import storage
from ris_gym.checks import check_names

_AXIS_LABELS = {
    "num_devices": "Number of devices",
    "num_antennas": "Number of antennas",
    "num_elements": "Number of RIS elements",
    "power_dbm": "Power (dBm)",
    "snr_db": "SNR (dB)",
    "csi_error_db": "Channel estimation error (dB)",
    "phase_bits": "Bits per phase",
}


class SweepReport:
    """What `sweep` returns. Printing it shows the summary.

    Attributes:
        rows: A data frame with a row for each method, point, training seed and draw.
        summary: One with a row for each method and point. Means are of values in dB, and margins
            are the half-widths of 95% intervals. `no_result` counts the runs that were charged.
            `gap_db` is paired, and is to the oracle if that is among the methods, or else to the
            first method. A system's figure of merit adds `merit`, its plain mean, `merit_margin`
            and `merit_share`, which is that mean over the reference method's.
        cautions: What the rows gave reason to warn of.
    """

    def __init__(self, plan: Plan, rows: Sequence[Row]) -> None:
        self._plan = plan
        oracles = (name for name, entrant in plan.entrants.items() if entrant.word == ORACLE)
        self._reference = next(oracles, next(iter(plan.draws)))
        order = {name: place for place, name in enumerate(plan.draws)}
        self._rows = sorted(
            rows, key=lambda r: (r["point"], order[r["method"]], r["training_seed"], r["draw"])
        )
        self._merit = plan.system.merit
        self._remarks: dict[str, None] = {}
        self._breaches: dict[tuple[str, int], str] = {}
        self._means = list(self._summarised())
        self.rows = pd.DataFrame(self._rows).drop(columns="made_by")
        self.summary = pd.DataFrame(self._means)
        self.cautions = [*self._doubts(), *(note + where for note, where in self._failures())]

    def __str__(self) -> str:
        return "\n\n".join([self._table("text"), *map(text.one_line, self._notes())])

    def to_markdown(self) -> str:
        return "\n\n".join([self._table("markdown"), *map(text.markdown, self._notes())]) + "\n"

    def to_latex(self) -> str:
        return "\n\n".join([self._table("latex"), *map(text.latex, self._notes())]) + "\n"

    def to_json(self) -> str:
        """The summary, as a list of records."""
        return json.dumps(self._means, indent=1)

    def plot(self, *paths: str | os.PathLike[str]) -> None:
        """Draw the mean score or merit against the first axis that varies, under each path."""
        files = [Path(path) for path in paths]
        check_names("picture format", (file.suffix for file in files), (".png", ".pdf"))
        x, panels = self._panels()
        shown = dict(list(panels.items())[: limits.MAX_PANELS])
        note = plotting.footnote([line for lines in shown.values() for line in lines], charged=True)
        if len(shown) < len(panels):
            note += f" These are the first {len(shown)} of {len(panels)} panels."
        with plotting.sheet(len(shown), files, note) as all_axes:
            for axes, (title, lines) in zip(all_axes, shown.items(), strict=True):
                for line in lines:
                    plotting.draw_line(axes, line)
                labels = {"title": title, "xlabel": _AXIS_LABELS.get(x, x), "ylabel": self._score}
                axes.set(**{name: text.plot_label(label) for name, label in labels.items()})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the rows as CSV, the summary as CSV, Markdown and LaTeX, and the plot."""
        out, header = Path(folder), [*KEYS, *self._plan.axes, *RESULTS]
        header += ["merit"] * bool(self._merit)
        check_folder(out, "sweep")
        files = {
            "rows.csv": _csv(header, self._rows),
            "summary.csv": _csv(list(self._means[0]), self._means),
            "summary.md": self.to_markdown(),
            "summary.tex": self.to_latex(),
        }
        for name, content in files.items():
            storage.write_text(out / name, content, essential=False)
        self.plot(out / "plot.png", out / "plot.pdf")

    @property
    def _leading(self) -> tuple[str, str]:
        """The columns of the figure that tables and plots lead with, and of its margin."""
        return ("merit", "merit_margin") if self._merit else ("score_db", "score_margin_db")

    @property
    def _score(self) -> str:
        if self._merit is not None:
            return self._merit.label
        system = self._plan.system
        unit = baselines_of(self._plan.cases[0]).unit
        if unit != system.unit or any(row["score_db"] != row["cost_db"] for row in self._rows):
            return f"Score ({unit})"
        if not type(system).__module__.startswith("ris_gym."):
            return f"Cost ({system.unit})"
        return "Total power (dBm)" if system.unit == "dBm" else "MSE (dB)"

    def _summarised(self) -> Iterator[Row]:
        groups: dict[tuple[int, str], list[Row]] = {}
        for row in self._rows:
            groups.setdefault((row["point"], row["method"]), []).append(row)
        tables = {key: self._charged(*key, groups) for key in groups}
        merits = {key: self._merits(groups[key], scores) for key, (scores, _) in tables.items()}
        for point in range(len(self._plan.points)):
            self._hold_to_bounds(point, groups)
        for (point, method), rows in groups.items():
            (scores, costs), (reference, _) = tables[point, method], tables[point, self._reference]
            shared = min(scores.shape[1], reference.shape[1])
            score, gap = mean_interval(scores), mean_interval(0 * scores)
            if method != self._reference:
                gap = mean_interval(scores[:, :shared], reference[:, :shared])
            bound = self._plan.entrants[method].word == BOUND
            figures = {
                "score_db": score.mean,
                "score_margin_db": score.margin,
                "gap_db": gap.mean,
                "gap_margin_db": gap.margin,
                "cost_db": costs.mean(),
                "feasible": math.nan if bound else np.mean([bool(r["feasible"]) for r in rows]),
                "cpu_seconds": _mean(rows, "cpu_seconds"),
            }
            if self._merit is not None:
                figures |= merit_figures(merits[point, method], merits[point, self._reference])
            yield {
                "method": method,
                "point": point,
                **self._plan.points[point].labels,
                "draws": scores.shape[1],
                "training_seeds": len(scores),
                "no_result": sum(row["score_db"] is None for row in rows),
                **{k: float(v) if math.isfinite(v) else None for k, v in figures.items()},
            }

    def _charged(self, point: int, method: str, groups: dict[tuple[int, str], list[Row]]) -> Any:
        """A method's scores and costs, shape (training seeds, draws). A bound is never charged."""
        plan, count = self._plan, self._plan.draws[method]
        own = [
            _column(groups[point, method], k).reshape(-1, count) for k in ("score_db", "cost_db")
        ]
        if plan.entrants[method].word == BOUND:
            return own
        oracle = _column(groups[point, self._reference], "score_db")[:count]
        whole = plan.entrants[self._reference].word == ORACLE and np.isfinite(oracle).sum() == count
        cases = plan.cases[point][:count]
        return charges.charged(
            own[0], own[1], oracle if whole else None, lambda: baselines_of(cases).random_db(cases)
        )

    def _merits(self, rows: Sequence[Row], scores: Any) -> Any:
        known = np.array([row.get("merit") for row in rows], dtype=float).reshape(scores.shape)
        return merits_of(self._plan.system, known, scores)

    def _hold_to_bounds(self, point: int, groups: dict[tuple[int, str], list[Row]]) -> None:
        plan, cases = self._plan, self._plan.cases[point]
        scores = {
            k: _column(groups[point, k], "score_db").reshape(-1, n) for k, n in plan.draws.items()
        }
        known = {ORACLE: np.full(len(cases), np.nan), BOUND: np.full(len(cases), np.nan)}
        for name, entrant in reversed(plan.entrants.items()):
            if entrant.word in known:
                known[entrant.word][: plan.draws[name]] = scores[name][0]
        proofs = bounds.Bounds(cases, known[ORACLE], known[BOUND])
        for name in (name for name, entrant in plan.entrants.items() if entrant.word != BOUND):
            feasible = _column(groups[point, name], "feasible").reshape(scores[name].shape) == 1
            if breach := proofs.breach(scores[name], feasible):
                self._breaches[name, point] = f"{name} is {bounds.MARK}. {breach}"
            elif exception := proofs.exception(scores[name]):
                self._remarks[f"{name}: {exception}"] = None
            if plan.entrants[name].unchecked(cases):
                self._remarks[f"{name}: {leaks.UNCHECKED}"] = None

    def _table(self, style: text.Style) -> str:
        axes, shares = self._plan.axes, ["Share"] * bool(self._merit)
        header = [*axes, "Method", self._score, *shares, "Gap (dB)", "Feasible", "CPU (s)", "Draws"]
        rows = [
            [
                *(_label(mean[axis]) for axis in axes),
                self._name([mean]),
                _plus_minus(*(mean[name] for name in self._leading)),
                *(text.share(mean["merit_share"]) for _ in shares),
                _plus_minus(mean["gap_db"], mean["gap_margin_db"]),
                "–" if mean["feasible"] is None else text.percent(mean["feasible"]),
                "–" if mean["cpu_seconds"] is None else f"{mean['cpu_seconds']:.3g}",
                str(mean["draws"])
                + f" × {mean['training_seeds']} seeds" * (mean["training_seeds"] > 1)
                + f", {mean['no_result']} without a result" * bool(mean["no_result"]),
            ]
            for mean in self._means
        ]
        return text.table(header, rows, style, left=len(axes) + 1)

    def _name(self, means: Sequence[Row]) -> str:
        """That of one method, with a mark if any of these means is flattered."""
        marks = {leaks.MARK: self._plan.leaks, bounds.MARK: self._breaches}
        own = {(mean["method"], mean["point"]) for mean in means}
        name, plan = means[0]["method"], self._plan
        ideal = any(plan.entrants[name].designs_for_ideal(plan.cases[at].system) for _, at in own)
        shown = [mark for mark, marked in marks.items() if own & marked.keys()]
        return name + "".join(f" ({mark})" for mark in shown + [IDEAL_MARK] * ideal)

    def _notes(self) -> Iterator[str]:
        means, measures = "Means of dB values", "The gap is"
        if self._merit is not None:
            means, measures = "Means", "The share and the gap are"
        yield (
            f"{self._plan.env_id}, seed {self._plan.seed}. {means}, with 95% intervals. "
            f"{measures} to {self._reference}, on the same draws."
        )
        yield from (*self._plan.cautions(), *self._doubts(), *self._remarks)
        yield from (note for note, _ in self._failures())

    def _doubts(self) -> Iterator[str]:
        yield from dict.fromkeys(self._breaches.values())
        versions = collections.Counter(row["made_by"]["version"] for row in self._rows)
        for version in versions.keys() - {ris_gym.__version__}:
            yield (
                f"ris-gym {version} made {versions[version]} of the rows, and this is "
                f"{ris_gym.__version__}. If a method has changed since, use a new folder."
            )

    def _failures(self) -> Iterator[tuple[str, str]]:
        """A sentence for each method and status, and any traceback."""
        lacking: dict[tuple[str, str], list[Row]] = {}
        for row in self._rows:
            if row["score_db"] is None:
                lacking.setdefault((row["method"], row["status"]), []).append(row)
        for (method, status), rows in lacking.items():
            note = (
                f"{method} gave no result in {len(rows)} of its runs ({status}); "
                f"{charges.RULE}. The first said: {rows[0]['message']}"
            )
            yield note, next((f"\n{row['traceback']}" for row in rows if "traceback" in row), "")

    def _panels(self) -> tuple[str, dict[str, list[plotting.Line]]]:
        points, axes = self._plan.points, self._plan.axes
        varying = [a for a in axes if any(p.labels[a] != points[0].labels[a] for p in points)]
        x, *others = varying or axes[:1] or [""]
        groups: dict[str, dict[str, list[Row]]] = {}
        for mean in self._means:
            title = ", ".join(f"{axis} = {_label(mean[axis])}" for axis in others)
            groups.setdefault(title, {}).setdefault(mean["method"], []).append(mean)
        return x, {
            title: [
                _line(self._name(means), means, x, place, self._leading)
                for place, means in enumerate(methods.values())
            ]
            for title, methods in groups.items()
        }


def _line(
    label: str, means: Sequence[Row], x: str, place: int, columns: Sequence[str]
) -> plotting.Line:
    scores, margins = (_column(means, name) for name in columns)
    return plotting.Line(
        label=label,
        xs=[mean.get(x, "") for mean in means],
        means=scores,
        lows=scores - margins,
        highs=scores + margins,
        draws=means[0]["draws"],
        missing=[mean["no_result"] for mean in means],
        style=(place, 0),
    )


def _column(rows: Sequence[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], dtype=float)


def _mean(rows: Sequence[Row], name: str) -> float:
    return mean_interval([row[name] for row in rows if row[name] is not None]).mean


def _csv(header: Sequence[str], rows: Sequence[Row]) -> str:
    cells = ([row.get(name) for name in header] for row in rows)
    lists = ([json.dumps(c) if isinstance(c, list | dict) else c for c in own] for own in cells)
    return text.csv_text(header, lists)


def _label(value: Any) -> str:
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def _plus_minus(mean: float | None, margin: float | None) -> str:
    if mean is None:
        return "–"
    return f"{mean:z.2f}".replace("-", "−") + ("" if margin is None else f" ± {margin:.2f}")
