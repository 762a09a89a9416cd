"""Checking a saved report against its stored designs and actions, without its author's code."""

import contextlib
import json
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import gymnasium as gym
import numpy as np

import ris_gym
from ris_baselines.running.cases import Draws
from ris_baselines.running.evaluation import plan_cases, stored_cases
from ris_baselines.running.marks import DATA_OPTIONS, data_hashes
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.running.replaying import replay
from ris_baselines.running.runs import ACTIONS, ORACLE_DESIGNS, Run, runs_of
from ris_experiments import text
from ris_experiments.comparison import oracle_row, run_arrays
from ris_experiments.reports import archive, provenance
from ris_experiments.reports.report import Report
from ris_experiments.reports.rows import Row
from ris_gym.channels.sites.loading import SHIPPED
from ris_gym.checks import check_names, counted
from ris_gym.envs.registry import env_ids
from ris_gym.naming import resolve

TOLERANCE = 1e-4
"""In dB, or in a figure of merit's own unit. Tables print three decimals."""

MEAN_DRIFT, LARGEST_DRIFT = 1e-3, 0.25
"""How far a method's runs may be off, on average and each, if the environment's descent completes
its actions. A descent magnifies the last bits, in which processors differ."""

_COMPLEX = re.compile(r"\(?[-+\d][-+\d.e]*j\)?")
_NUMBER = re.compile(r"(?:-|\$-\$)?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_LAYOUT = re.compile(r'[\s|"±\N{REPLACEMENT CHARACTER}]|:?--+:?')
"""What an editor may change in a table: padding, rules, quotes, and the encoding of ±."""


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if nothing differs.

    Attributes:
        report: The report that was checked.
        runs: How many runs were evaluated.
        skipped: How many were not, since their designs were left out of the folder.
        differences: A sentence for each figure that differs, or that could not be checked.
        remarks: Sentences on what the result does not cover.
        drifts: A sentence for each method whose runs differ only as between processors.
    """

    report: Report
    runs: int
    skipped: int
    differences: tuple[str, ...]
    remarks: tuple[str, ...]
    drifts: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return not self.differences

    def __str__(self) -> str:
        extent = f"{counted(self.runs, 'run')} of {counted(len(self.report.rows), 'method')}"
        exceptions = ", but for those above" if self.drifts else ""
        verdict = f"Verified: {extent} score as reported, to {TOLERANCE:g} dB{exceptions}."
        if self.skipped:
            verdict = f"Partly v{verdict[1:]} The designs of {self.skipped:,} more were left out."
        if self.differences:
            verdict = f"NOT VERIFIED: {counted(len(self.differences), 'difference')} in {extent}."
        lines = *self.drifts, *self.differences, verdict, *self.remarks
        return "\n".join(map(text.one_line, lines))

    __repr__ = __str__


def verify(folder: str | os.PathLike[str], *, partial: bool = False, **data: Any) -> Verification:
    """Draw a saved report's cases again, and evaluate its stored designs and actions on them.

    Nothing is unpickled, and no module that the report names is imported. If it has a system, task
    or surface of its author's, read that module and import it first.

    Args:
        folder: What `compare(out=...)` or `Report.save` wrote.
        partial: Whether to accept a folder that keeps the designs of only some runs, as the larger
            of our published tables do.
        **data: The `channel_file`, `downlink_file` or `site`, if neither in the folder nor at
            the report's path for it.

    Raises:
        ValueError: If the report cannot be checked at all.
    """
    check_names("argument", data, DATA_OPTIONS)
    path = Path(folder).expanduser()
    path = path / "report.json" if path.is_dir() else path
    if not path.exists():
        raise FileNotFoundError(
            f"There is no report at {folder}. Give a folder that compare wrote: those of sweeps "
            "and trainings hold no designs."
        )
    report = Report.load(path)
    if report.provenance is None:
        raise ValueError(f"{path} stores no designs: release 0.1.0 kept none. Run compare again.")
    if all(row.answers is None for row in report.rows):
        raise ValueError(f"{path} has no readable {archive.FILE_NAME} beside it.")
    try:
        data = _data(report, report.provenance, path.parent, data)
        with _registered(report.env_id, report.provenance["registration"], data):
            cases = _cases(report, report.provenance, data)
            differences, drifts = _differences(report, report.provenance, cases)
        differences += _misprints(report, path)
        remarks = tuple(_remarks(report, report.provenance, bool(differences)))
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}.") from error
    stored = [row.answers.flat for row in report.rows if row.answers is not None]
    skipped = sum(answer is None for answers in stored for answer in answers)
    if skipped and not partial:
        differences += [
            f"The designs of {skipped:,} runs were left out. --partial checks the rest."
        ]
    runs = sum(row.score_db.size for row in report.rows) - skipped
    return Verification(report, runs, skipped, tuple(differences), remarks, tuple(drifts))


@contextlib.contextmanager
def _registered(env_id: str, registration: dict[str, Any], data: dict[str, Any]) -> Iterator[None]:
    """An author's own id exists for the time of the check. An id that is known here stands."""
    if env_id in env_ids():
        yield
        return
    if ":" in env_id or env_id in gym.registry or env_id.startswith("ris_gym/"):
        raise ValueError(f"This release, {ris_gym.__version__}, has no id {env_id!r}.")
    system = _trusted({"system": registration["system"]})["system"]
    ris_gym.register(env_id, resolve("system", system), **_trusted(registration["preset"]) | data)
    try:
        yield
    finally:
        del gym.registry[env_id]


def _trusted(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that scores depend on, if none would import a module."""
    kept = {name: _revived(value) for name, value in settings.items() if name != "reward"}
    for name, value in kept.items():
        module, colon, _ = str(value).partition("(")[0].partition(":")
        named = name == "system" or (colon and name not in DATA_OPTIONS)
        if named and not (colon and (module in sys.modules or module.startswith("ris_gym."))):
            raise ValueError(
                f"The report's {name} is in the module {module!r}, which computes its scores. Read "
                f"it, and if you trust it, import it first or add --import {module}."
            )
    return kept


def _revived(value: Any) -> Any:
    """JSON holds complex numbers as text."""
    if isinstance(value, list):
        return [_revived(part) for part in value]
    return complex(value) if isinstance(value, str) and _COMPLEX.fullmatch(value) else value


def _data(report: Report, origin: Any, folder: Path, given: dict[str, Any]) -> dict[str, Any]:
    """Where each of the report's channel files and sites is now."""
    for name in given.keys() - origin["data"].keys():
        raise ValueError(f"The report was made without a {name}.")
    old = origin["registration"]["preset"] | report.settings
    return {k: given[k] if k in given else _located(k, old[k], folder) for k in origin["data"]}


def _cases(report: Report, origin: dict[str, Any], data: dict[str, Any]) -> Draws:
    settings = _trusted(report.settings) | data
    cases = plan_cases(report.env_id, settings, "test", len(report.seeds), origin["seed"])
    for name, found in data_hashes(cases.options).items():
        if found != (expected := origin["data"].get(name)):
            raise ValueError(f"This {name} is not the report's: it has {found}, not {expected}.")
    return cases


def _located(name: str, given: Any, folder: Path) -> Path | str:
    if name == "site" and given in SHIPPED:
        return given
    for path in (folder / PureWindowsPath(given).name, Path(given).expanduser()):
        if os.path.isfile(path):
            return path
    raise ValueError(
        f"The report's {name}, {given}, is not here. Put it in {folder}, or give its path as "
        f"{name}=PATH (after --set, on the command line)."
    )


def _differences(
    report: Report, origin: dict[str, Any], cases: Draws
) -> tuple[list[str], list[str]]:
    """Sentences on the differences, and on the drifts."""
    samples = [None if own.samples is None else own.samples.tolist() for own in (report, cases)]
    if not np.array_equal(report.seeds, cases.seeds) or samples[0] != samples[1]:
        return [f"The cases are not those that seed {origin['seed']} gives for testing."], []
    bound_db, oracle = np.full(len(cases), np.nan), report.rows[0]
    if oracle.score_db.shape != (1, len(cases)):
        return ["The oracle's row does not have one run for each case."], []
    # Where a suite applies, the reference is this installation's, whatever the report holds.
    if frozen := stored_cases(report.env_id, cases, "test", origin["seed"]):
        oracle_db, bound_db = frozen.oracle_db, frozen.bound_db
        differences = list(_compared(oracle, vars(oracle_row(frozen)), []))
    else:
        runs = _replayed(oracle, cases, True)
        oracle_db = np.array([run.score_db for run in runs])
        differences = list(_compared(oracle, run_arrays(runs, cases, cases, oracle_db), runs))
    # A later release may prove a tighter bound, which leaves the report's true.
    if not (np.isnan(report.bound_db) | (report.bound_db <= bound_db + TOLERANCE)).all():
        differences += ["The lower bounds are tighter than those that the frozen suite proves."]
    drifts = []
    for row in report.rows[1:]:
        own = cases[: row.episodes].through(**_trusted((row.provenance or {})["interface"]))
        runs = _replayed(row, own, row.kind == ORACLE)
        found = run_arrays(runs, own, cases, oracle_db[: len(own)])
        sentences = list(_compared(row, found, runs))
        if sentences and _ends_in_descent(row, own) and (drift := _drift(row, found)):
            drifts += [
                f"{row.name}: {len(sentences)} of {len(runs)} runs moved by up to {drift:.2g}, as "
                "the environment's descent does between processors."
            ]
        else:
            differences += sentences
    return differences, drifts


def _ends_in_descent(row: Row, cases: Draws) -> bool:
    assert row.answers is not None
    stored = [answer for answer in row.answers.flat if answer]
    return cases.options.control == "phases" and all(ACTIONS in answer for answer in stored)


def _drift(row: Row, found: dict[str, Any]) -> float | None:
    """The largest change of a figure, unless the changes are too large to be drift."""
    changes = np.abs([getattr(row, name) - found[name] for name in _figures(row)])
    small = (changes.mean(-1) <= MEAN_DRIFT).all() and changes.max() <= LARGEST_DRIFT
    return float(changes.max()) if small and (row.feasible == found["feasible"]).all() else None


def _figures(row: Row) -> list[str]:
    return ["score_db", "cost_db", "gap_db", *["merit"] * (row.merit is not None)]


def _replayed(row: Row, cases: Draws, is_oracle: bool) -> list[Run]:
    assert row.answers is not None
    if is_oracle:
        cases = cases.through(**baselines_of(cases).oracle_interface() or {})
    elif any(name.startswith(ORACLE_DESIGNS) for own in row.answers.flat for name in own or ()):
        raise ValueError(f"{row.name} has designs that only the oracle may have.")
    # A run whose design was left out is taken at its word, so that the others' charges hold.
    merit = np.nan if row.merit is None else row.merit.ravel()
    figures = row.score_db, row.cost_db, row.feasible, row.cpu_seconds
    runs = runs_of(row.statuses.ravel(), *(own.ravel() for own in figures), merit)
    for seed, answers in enumerate(row.answers):
        kept = np.flatnonzero([answer is not None for answer in answers])
        for case, run in zip(kept, replay(cases[kept], answers[kept]), strict=True):
            runs[seed * row.episodes + case] = run
    return runs


def _compared(row: Row, found: dict[str, Any], runs: list[Run]) -> Iterator[str]:
    """A sentence for each run with a figure that differs, on the first such figure."""
    names = [*_figures(row), "feasible"]
    differs = {
        name: ~np.isclose(getattr(row, name), found[name], 0, TOLERANCE, equal_nan=True)
        for name in names
    }
    for seed, case in np.argwhere(np.any(list(differs.values()), 0)):
        name = next(name for name in names if differs[name][seed, case])
        reported, evaluated = (own[name][seed, case].round(5) for own in (vars(row), found))
        where = f"training seed {seed}, " * (len(row.score_db) > 1) + f"case {case}"
        error = runs[seed * row.episodes + case].error if runs else ""
        cause = f" {error.removeprefix('ValueError: ')}" if error else ""
        yield f"{row.name}, {where}: {name} is reported as {reported}, but is {evaluated}.{cause}"


def _misprints(report: Report, path: Path) -> Iterator[str]:
    """The tables are what people read, so each must follow from the runs."""
    printed = {path.name: json.dumps(json.loads(path.read_text("utf-8-sig")).get("summary"))}
    expected = {path.name: json.dumps(report.summary())}
    if report.package_version == ris_gym.__version__:  # Another release may lay them out otherwise.
        expected |= report.tables()
    for name, content in expected.items():
        if name in printed or (file := path.with_name(name)).exists():
            given = printed.get(name) or file.read_text("utf-8-sig", "replace")
            ours, theirs = (_numbers(own) for own in (content, given))
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, 1e-9):
                yield f"The figures in {name} are not those that follow from the runs."
            elif _wording(content) != _wording(given):
                yield f"The names, signs or notes in {name} are not those of the report's runs."


def _numbers(content: str) -> Any:
    return np.array([float(number.replace("$", "")) for number in _NUMBER.findall(content)])


def _wording(content: str) -> str:
    return _LAYOUT.sub("", _NUMBER.sub("#", content)).casefold()


def _remarks(report: Report, origin: dict[str, Any], differs: bool) -> Iterator[str]:
    theirs = {"ris-gym": report.package_version} | origin["versions"]
    ours = {"ris-gym": ris_gym.__version__} | provenance.versions()
    if differs and (other := [f"{k} {v}" for k, v in theirs.items() if ours.get(k, v) != v]):
        yield f"The report was made with other versions: {', '.join(other)}."
    if not report.env_id.startswith("ris_gym/"):
        yield f"{report.env_id} is its author's own id, registered as {origin['registration']}."
    if not differs:
        unchecked = "" if origin["frozen_suite"] else ", the oracle's effort"
        yield (
            "Not checked: that each method made these designs from what it may know, its "
            f"training, its CPU time{unchecked}."
        )
