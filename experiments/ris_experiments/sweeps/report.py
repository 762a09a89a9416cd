"""A sweep's rows as tables and as a plot."""

import collections
import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ris_gym
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.running.runs import merits_of
from ris_experiments import canvas, text
from ris_experiments.labels import parameter_label, score_label
from ris_experiments.methods import bounds, charges, leaks
from ris_experiments.methods.solvers import BOUND, IDEAL_MARK
from ris_experiments.reports.report import check_folder
from ris_experiments.statistics import mean_interval, merit_figures
from ris_experiments.sweeps import limits, plotting
from ris_experiments.sweeps.columns import KEYS, RESULTS
from ris_experiments.sweeps.plan import Plan
from ris_experiments.sweeps.store import Row
from ris_gym import storage
from ris_gym.checks import check_names, coerce, counted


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

    def to_latex(self, columns: Sequence[str] | None = None, *, methods: text.Names = None) -> str:
        """A `tabular` that fits one column and needs no package, with its notes as comments.

        Args:
            columns: Any of "score", "gap", "feasible", "cpu" and "draws", and with a figure of
                merit "share". The default is the score or figure of merit, and the gap.
            methods: The methods to keep. A dict also renames them.
        """
        names = text.renaming(methods, list(self._plan.draws))
        means = [mean for mean in self._means if mean["method"] in names]
        known, columns = self._columns(means), ["score", "gap"] if columns is None else columns
        check_names("column", coerce("columns", columns, list | tuple), known)
        most = max(self._plan.draws.values())

        def name(mean: Row) -> str:
            marks = [counted(mean["draws"], "draw")] * (mean["draws"] < most)
            marks += [f"{mean['no_result']} failed"] * bool(mean["no_result"])
            if (
                not mean["no_result"]
                and "feasible" not in columns
                and mean["feasible"] not in (None, 1)
            ):
                marks.append(f"{text.percent(mean['feasible'])} feasible")
            return self._name([mean], names) + "".join(f" ({mark})" for mark in marks)

        keys = [[parameter_label(k), *(_label(own[k]) for own in means)] for k in self._plan.axes]
        keys.append(["Method", *map(name, means)])
        header, *rows = zip(*keys, *(known[column] for column in columns), strict=True)
        return text.column_table(header, rows, len(keys), self._notes()) + "\n"

    def to_json(self) -> str:
        """The summary, as a list of records."""
        return json.dumps(self._means, indent=1)

    def plot(self, *paths: canvas.PathLike, ax: Any = None, methods: text.Names = None) -> Figure:
        """Draw the mean score or merit against the first axis that varies, and return the figure.

        Args:
            *paths: Files to save it in, whose suffixes name the formats.
            ax: Axes to draw on, or a list with some for each panel, in place of a new figure.
            methods: The methods to draw. A dict also renames them.
        """
        x, panels = self._panels(text.renaming(methods, list(self._plan.draws)))
        shown = dict(list(panels.items())[: limits.MAX_PANELS])
        with canvas.canvas(paths, ax, len(shown)) as all_axes:
            for axes, (title, lines) in zip(all_axes, shown.items(), strict=True):
                for line in lines:
                    plotting.draw_line(axes, line)
                texts = {"title": title, "xlabel": parameter_label(x), "ylabel": self._score}
                axes.set(**{name: text.plot_label(own) for name, own in texts.items() if own})
        return canvas.figure_of(axes)

    def caption(self) -> str:
        """What the plot's caption should say of its draws, intervals and failed runs."""
        panels = list(self._panels({name: name for name in self._plan.draws})[1].values())
        lines = [line for own in panels[: limits.MAX_PANELS] for line in own]
        some = f" These are the first {limits.MAX_PANELS} of {len(panels)} panels."
        return plotting.footnote(lines, charged=True) + some * (len(panels) > limits.MAX_PANELS)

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
        charged = any(row["score_db"] != row["cost_db"] for row in self._rows)
        return score_label(self._plan.system, baselines_of(self._plan.cases[0]).unit, charged)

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
        keys = [[axis, *(_label(mean[axis]) for mean in self._means)] for axis in self._plan.axes]
        keys.append(["Method", *(self._name([mean], {}) for mean in self._means)])
        header, *rows = zip(*keys, *self._columns(self._means).values(), strict=True)
        return text.table(header, rows, style, left=len(keys))

    def _columns(self, means: Sequence[Row]) -> dict[str, list[str]]:
        """By name, each column's head and cells."""

        def column(head: str, shown: Callable[..., str], *keys: str) -> list[str]:
            values = ([mean[key] for key in keys] for mean in means)
            return [head, *("–" if own[0] is None else shown(*own) for own in values)]

        return {
            "score": column(self._score, _plus_minus, *self._leading),
            **({"share": column("Share", text.share, "merit_share")} if self._merit else {}),
            "gap": column("Gap (dB)", _plus_minus, "gap_db", "gap_margin_db"),
            "feasible": column("Feasible", text.percent, "feasible"),
            "cpu": column("CPU (s)", "{:.3g}".format, "cpu_seconds"),
            "draws": column("Draws", _draws, "draws", "training_seeds", "no_result"),
        }

    def _name(self, means: Sequence[Row], names: dict[str, str]) -> str:
        """That of one method, with a mark if any of these means is flattered."""
        marks = {leaks.MARK: self._plan.leaks, bounds.MARK: self._breaches}
        own = {(mean["method"], mean["point"]) for mean in means}
        name, plan = str(means[0]["method"]), self._plan
        ideal = any(plan.entrants[name].designs_for_ideal(plan.cases[at].system) for _, at in own)
        shown = [mark for mark, marked in marks.items() if own & marked.keys()]
        shown += [IDEAL_MARK] * ideal
        return names.get(name, name) + "".join(f" ({mark})" for mark in shown)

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

    def _panels(self, names: dict[str, str]) -> tuple[str, dict[str, list[plotting.Line]]]:
        points, axes = self._plan.points, self._plan.axes
        varying = [a for a in axes if any(p.labels[a] != points[0].labels[a] for p in points)]
        x, *others = varying or axes[:1] or [""]
        groups: dict[str, dict[str, list[Row]]] = {}
        for mean in (mean for mean in self._means if mean["method"] in names):
            title = ", ".join(f"{parameter_label(axis)}: {_label(mean[axis])}" for axis in others)
            groups.setdefault(title, {}).setdefault(mean["method"], []).append(mean)
        order = list(self._plan.draws)
        return x, {
            title: [
                _line(self._name(methods[k], names), methods[k], x, order.index(k), self._leading)
                for k in names
                if k in methods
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


def _draws(count: int, seeds: int, lacking: int) -> str:
    return (
        str(count)
        + f" × {seeds} seeds" * (seeds > 1)
        + f", {lacking} without a result" * (lacking > 0)
    )


def _plus_minus(mean: float, margin: float | None) -> str:
    return f"{mean:z.2f}".replace("-", "−") + ("" if margin is None else f" ± {margin:.2f}")
