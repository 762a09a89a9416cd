"""The result of a comparison, and its files."""

import dataclasses
import functools
import json
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ris_experiments import text
from ris_experiments.reports import archive, tables
from ris_experiments.reports.rows import ARRAYS, Findings, Row
from ris_experiments.statistics import Estimate, mean_interval
from ris_experiments.text import Names
from ris_gym.checks import check_names, coerce
from ris_gym.storage import write_text

FORMAT = "ris-gym report"
VERSION = 2
"""Version 1 has no figures of merit and no provenance. One that is loaded is saved as it was."""

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Report(Findings):
    """What `compare` measured. `print` it for the table; `report[name]` is a method's `Row`.

    Attributes:
        env_id: The full id.
        settings: The parameters and options that were given.
        unit: That of the costs: "dB" or "dBm".
        source: Where the cases came from, and what the methods knew of them.
        oracle_version: The version of the oracle's recipe.
        package_version: The version of ris-gym.
        seeds: For each case, the seed with which `env.reset` replays it.
        samples: With a channel file, each case's first sample.
        bound_db: The lower bound on each case's cost, or NaN where none is stored.
        rows: The oracle, and then each method.
        merit_label: The name and unit of the system's figure of merit, if it has one.
        provenance: The cases' seed, the hashes of the data, and the versions of the libraries.
    """

    def __getitem__(self, name: str) -> Row:
        rows = {row.name: row for row in self.rows}
        check_names("method", [name], rows)
        return rows[name]

    def __iter__(self) -> Iterator[str]:
        return (row.name for row in self.rows)

    def __str__(self) -> str:
        return tables.render(self, "text")

    def __repr__(self) -> str:
        return f"<Report on {self.env_id}: {', '.join(self)}>"

    def summary(self) -> list[dict[str, Any]]:
        """The table's figures, as a dict of plain values for each method."""
        return [row.summary(self.rows[0]) for row in self.rows]

    def difference(self, first: str, second: str) -> Estimate:
        """The first's score minus the second's in dB, paired on the cases that both ran.

        The first is better if the interval's `high` end is below zero.
        """
        count = min(self[first].episodes, self[second].episodes)
        return mean_interval(self[first].score_db[:, :count], self[second].score_db[:, :count])

    def to_markdown(self) -> str:
        return tables.render(self, "markdown")

    def to_latex(self, columns: Sequence[str] | None = None, *, methods: Names = None) -> str:
        """A `tabular` that fits one column and needs no package, with its notes as comments.

        Args:
            columns: Any of "kind", "gap", "served_gap", "p95", "cost", "feasible", "failed", "cpu"
                and "cases", and with a figure of merit "merit" and "share". The default is the
                leading figure and the CPU time.
            methods: The rows to keep, in order. A dict also renames them.
        """
        report, rows = self._chosen(methods, self.rows)
        return tables.for_paper(report, columns, rows)

    def to_json(self) -> str:
        """All but the designs and actions, with the `summary`. What is unknown is `null`."""
        content = {"format": FORMAT, "version": self._version, "summary": self.summary()}
        rows = [{k: v for k, v in vars(row).items() if k != "answers"} for row in self.rows]
        return json.dumps(content | text.json_value(vars(self) | {"rows": rows}), allow_nan=False)

    def plot(self, path: PathLike | None = None, *, ax: Any = None, methods: Names = None) -> Any:
        """Draw each method's mean gap or figure of merit, and return the Matplotlib figure.

        Args:
            path: A file to save it in, whose suffix names the format.
            ax: Axes to draw on, in place of a new figure for one column of a paper.
            methods: The rows to draw, in order. A dict also renames them.
        """
        from ris_experiments.reports import plot

        report, rows = self._chosen(methods, self.rows[1:] or self.rows)
        lines = max(name.count("\n") + 1 for name in plot.bar_names(report, rows))
        return _drawn(path, ax, plot.draw_means, report, rows, 0.6 + (0.1 + lines / 9) * len(rows))

    def plot_cdf(
        self,
        path: PathLike | None = None,
        *,
        ax: Any = None,
        methods: Names = None,
        of: Literal["score", "gap"] = "score",
    ) -> Any:
        """Likewise, the distribution over the runs of the score or figure of merit, or the gap."""
        from ris_experiments.reports import plot

        draw = functools.partial(plot.draw_cdf, of=coerce("of", of, Literal["score", "gap"]))
        return _drawn(path, ax, draw, *self._chosen(methods, self.rows[of == "gap" :]))

    def plot_cpu_time(
        self, path: PathLike | None = None, *, ax: Any = None, methods: Names = None
    ) -> Any:
        """Likewise, the gap against the CPU time. Names that agree up to a colon make one curve."""
        from ris_experiments.reports import plot

        return _drawn(path, ax, plot.draw_cpu_time, *self._chosen(methods, self.rows[1:]))

    def tables(self) -> dict[str, str]:
        """The text files that `save` writes beside report.json, by name."""
        summary = self.summary()
        rows = [[*row.values(), self._version] for row in summary]
        return {
            "report.md": self.to_markdown() + "\n",
            "report.tex": self.to_latex() + "\n",
            "summary.csv": text.csv_text([*summary[0], "version"], rows),
            "runs.csv": text.csv_text([*_RUN_COLUMNS, *self._merits, "version"], self._runs()),
        }

    def save(self, folder: PathLike, *, bare: bool = False) -> None:
        """Write report.json and designs.npz, and unless it is `bare`, the tables and plots."""
        folder = Path(folder)
        check_folder(folder, "report")
        if any(row.answers is not None for row in self.rows):
            archive.save(self.rows, folder / archive.FILE_NAME)
        write_text(folder / "report.json", self.to_json() + "\n")
        if bare:
            return
        for name, content in self.tables().items():
            write_text(folder / name, content, essential=False)
        for name in ("report.png", "report.pdf"):
            self.plot(folder / name)

    @classmethod
    def load(cls, path: PathLike) -> "Report":
        """Read a report.json, or the folder that holds it."""
        path = Path(path) / "report.json" if Path(path).is_dir() else Path(path)
        try:
            content = json.loads(path.read_text("utf-8-sig"))
            if content["format"] != FORMAT or content["version"] not in (1, VERSION):
                raise ValueError(f"it is a {content['format']} of version {content['version']}")
            report = _rebuilt(content)
            str(report)  # Arrays that disagree fail here, where the file can still be named.
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{path} is not a report of version 1 or {VERSION}: {cause}."
            ) from None
        return _with_answers(report, path.with_name(archive.FILE_NAME))

    def _chosen(self, methods: Names, default: Sequence[Row]) -> tuple["Report", list[Row]]:
        """The report under any new names, and these of its rows."""
        if methods is None:
            return self, list(default)
        names = text.renaming(methods, list(self))
        rows = {old: dataclasses.replace(self[old], name=names.get(old, old)) for old in self}
        return dataclasses.replace(self, rows=tuple(rows.values())), [rows[old] for old in names]

    @property
    def _version(self) -> int:
        return 1 if self.merit_label is None and self.provenance is None else VERSION

    @property
    def _merits(self) -> list[str]:
        return [] if self.merit_label is None else ["merit"]

    def _runs(self) -> Iterator[list[Any]]:
        for row in self.rows:
            for trained, case in np.ndindex(row.gap_db.shape):
                sample = None if self.samples is None else self.samples[case]
                values = [
                    text.json_value(getattr(row, name)[trained, case].item())
                    for name in (*ARRAYS, *self._merits)
                ]
                yield [row.name, trained, case, self.seeds[case], sample, *values, self._version]


def _drawn(
    path: PathLike | None, ax: Any, draw: Callable[..., None], report: Report, rows: Any, *size: Any
) -> Any:
    from ris_experiments.canvas import canvas, figure_of  # It imports Matplotlib.

    with canvas([path], ax, 1, *size) as (axes,):
        draw(axes, report, rows)
    return figure_of(axes)


def check_folder(folder: Path, kind: str) -> None:
    """A "report" and a "sweep" both write summary.csv, so neither may take the other's folder."""
    other = "sweep" if kind == "report" else "report"
    if (folder / f"{other}.json").exists() and not (
        kind == "sweep" and (folder / "sweep.json").exists()
    ):
        raise ValueError(
            f"{folder} holds a {other}, whose files would be lost. Use another folder."
        )


_RUN_COLUMNS = [
    "method",
    "training_seed",
    "case",
    "seed",
    "sample",
    *list(ARRAYS)[:-1],
    "status",
]


def _with_answers(report: Report, path: Path) -> Report:
    """The scores are worth having without the designs."""
    if report.provenance is None or not path.exists():
        return report
    try:
        answers = archive.load(report.rows, path)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=3)
        return report
    rows = tuple(dataclasses.replace(row, answers=answers[row.name]) for row in report.rows)
    return dataclasses.replace(report, rows=rows)


def _rebuilt(content: dict[str, Any]) -> Report:
    rows = tuple(
        Row(
            row["name"],
            row["kind"],
            tuple(row["notes"]),
            **{name: np.array(row[name], dtype=kind) for name, kind in ARRAYS.items()},
            merit=None if row.get("merit") is None else np.array(row["merit"], dtype=float),
            provenance=row.get("provenance"),
        )
        for row in content["rows"]
    )
    content = {"merit_label": None, "provenance": None} | content
    fields = {field.name: content[field.name] for field in dataclasses.fields(Report)}
    for name, kind in {"seeds": np.int64, "samples": np.int64, "bound_db": float}.items():
        fields[name] = None if fields[name] is None else np.array(fields[name], dtype=kind)
    fields["rows"] = rows
    return Report(**fields)
