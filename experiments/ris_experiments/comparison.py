"""Every method on the same unseen cases, with the same information, evaluated on the truth."""

import collections
import contextlib
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ris_gym
from ris_baselines import ORACLE_VERSION, Status
from ris_baselines.running.cases import CaseCount, Draws, interface_of
from ris_baselines.running.evaluation import Cases, load_cases, plan_cases
from ris_baselines.running.executor import Task, Work, Workers, execute, progress_bar
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.running.runs import Run, Trial, answer_array, column, merits_of, settled
from ris_experiments.console import Console
from ris_experiments.methods import bounds, charges, leaks
from ris_experiments.methods.entrants import Entrant, admit, admit_all, blaming
from ris_experiments.methods.models import ModelRunner
from ris_experiments.methods.solvers import BOUND, IDEAL_MARK
from ris_experiments.reports.provenance import provenance_of
from ris_experiments.reports.report import Report, check_folder
from ris_experiments.reports.rows import Row
from ris_gym import storage
from ris_gym.arrays import Real
from ris_gym.checks import coerce
from ris_gym.envs.registry import full_id
from ris_gym.naming import name_of
from ris_gym.systems.surfaces import Surface, named_surface

_SOLVES_PER_BATCH = 4


def compare(
    env_id: str,
    methods: Mapping[str, Any] | Sequence[str] = (),
    *,
    episodes: int | None = None,
    seed: int = 0,
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    verbose: bool = True,
    **settings: Any,
) -> Report:
    """Measure each method's gap to the oracle, beside the reference baselines.

    Args:
        env_id: A full or short id.
        methods: By name, anything that `Method` takes, or a `Method`. Or a list of solvers' names.
        episodes: The number of cases: by default 200, or all the test samples of a channel file.
        seed: Any but 0 gives fresh cases in place of the frozen suite.
        workers: The number of processes for solvers. Results do not depend on it.
        out: A folder for `Report.save`.
        verbose: Whether to show progress bars and print the table.
        **settings: System parameters and environment options, as for `gym.make`.
    """
    episodes = coerce("episodes", episodes, CaseCount | None)
    workers = coerce("workers", workers, Workers)
    draws = plan_cases(env_id, settings, "test", episodes, seed)
    entrants = _admitted(methods, full_id(env_id), draws, settings)
    out = None if out is None else Path(out).expanduser()
    with contextlib.nullcontext() if out is None else _claimed(out):
        cases = load_cases(
            env_id, settings, "test", episodes, seed, workers=workers, progress=verbose
        )
        report, cautions = _report(_with_references(entrants, cases), cases, workers, verbose)
        if out is not None:
            report.save(out)
    if verbose:
        print(report, file=Console(sys.stdout))
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return report


def report_on(cases: Cases, methods: Mapping[str, Any]) -> Report:
    """The oracle's row and these methods' alone, for a table that is measured row by row."""
    entrants = _admitted(methods, cases.env_id, cases, cases.settings)
    return _report(entrants, cases, 1, False)[0]


def _admitted(
    methods: Any, env_id: str, draws: Draws, settings: Mapping[str, Any]
) -> dict[str, Entrant]:
    entrants = admit_all(methods, env_id, draws)
    # The oracle's row is always there, and nothing else may pass for it.
    oracle = entrants.pop(ORACLE, None)
    if oracle and (
        oracle.word != ORACLE or oracle.label != ORACLE or oracle.settings or oracle.episodes
    ):
        raise ValueError(
            "The name 'oracle' belongs to the oracle's own row, which takes no settings. "
            "Choose another."
        )
    for name, entrant in entrants.items():
        with blaming(name):
            if entrant.word == BOUND:
                raise ValueError("The bound is a method of sweep. A report gives it in its notes.")
            if isinstance(entrant.runners[0], ModelRunner):
                entrants[name] = entrant.held_to(draws, settings)
            entrants[name].check(draws)
    return entrants


def _with_references(entrants: dict[str, Entrant], cases: Cases) -> dict[str, Entrant]:
    """The methods, followed by each reference baseline that is not among them."""

    def identity(entrant: Entrant) -> Any:
        own = entrant.own(cases)
        return entrant.runners[0].describe(), len(own), interface_of(vars(own.options))

    combined, present = dict(entrants), [identity(e) for e in entrants.values() if e.word]
    learned = [entrant for entrant in entrants.values() if entrant.learned]
    for name, method in baselines_of(cases).rows([e.own(cases).options for e in learned]).items():
        entrant = admit(method, cases.env_id, cases)
        if identity(entrant) not in present:
            while name in combined:
                name += " (standard)"
            combined[name] = entrant
    return combined


def _origin(entrant: Entrant, cases: Cases) -> dict[str, Any]:
    own = entrant.own(cases)
    seeds = [runner.identity(own) for runner in entrant.runners]
    return _plain({"interface": interface_of(vars(own.options)), "seeds": seeds})


def _run(
    entrants: dict[str, Entrant], cases: Cases, workers: int, verbose: bool
) -> dict[str, list[Run]]:
    """Each method's runs, seed after seed. Users' batched methods gain nothing from workers."""
    tasks = []
    for name, entrant in entrants.items():
        own = entrant.own(cases)
        for runner in entrant.runners:
            trial = Trial(runner, own, keeps_answers=True)
            work = Work(trial, own.system, here=runner.word is None or runner.batched)
            few = _SOLVES_PER_BATCH if len(own) >= 8 * _SOLVES_PER_BATCH else 1
            tasks += [Task(work, span, name) for span in own.spans(None if runner.batched else few)]
    found = {}
    with (
        progress_bar(sum(len(task.batch) for task in tasks), "methods" * verbose) as bar,
        contextlib.closing(execute(tasks, workers * (workers > 1))) as finished,
    ):
        for task, results in finished:
            found[task] = map(settled, results)
            bar.update(len(results))
    return {k: [run for t in tasks if t.owner == k for run in found[t]] for k in entrants}


def _report(
    entrants: dict[str, Entrant], cases: Cases, workers: int, verbose: bool
) -> tuple[Report, list[str]]:
    """The report, and what to warn of."""
    # A method may change as it runs, so it is hashed before.
    origins = {name: _origin(entrant, cases) for name, entrant in entrants.items()}
    runs = _run(entrants, cases, workers, verbose)
    proofs = bounds.Bounds(cases, cases.oracle_db, cases.bound_db)
    cautions = [repeats] if (repeats := leaks.repeats(cases)) else []
    source = " ".join([cases.source, *baselines_of(cases).knowledge(), *cautions])
    rows = [oracle_row(cases)]
    for name, entrant in entrants.items():
        row, own = _row(name, entrant, origins[name], runs[name], cases, proofs)
        rows.append(row)
        cautions += [f"{name}: {caution}" for caution in own]
    report = Report(
        env_id=cases.env_id,
        settings=_plain(cases.settings),
        unit=baselines_of(cases).unit,
        source=source,
        oracle_version=(cases.recipe or {}).get("oracle_version", ORACLE_VERSION),
        package_version=ris_gym.__version__,
        seeds=cases.seeds,
        samples=cases.samples,
        bound_db=cases.bound_db,
        rows=tuple(rows),
        merit_label=cases.system.merit.label if cases.system.merit else None,
        provenance=_plain(provenance_of(cases)),
    )
    return report, cautions


def oracle_row(cases: Cases) -> Row:
    return Row(
        name=ORACLE,
        kind=baselines_of(cases).oracle_kind(cases.oracle_status),
        notes=tuple(_early_stops(cases.oracle_status)),
        score_db=cases.oracle_db[None],
        cost_db=cases.oracle_cost_db[None],
        gap_db=np.zeros((1, len(cases))),
        feasible=cases.oracle_feasible[None],
        cpu_seconds=cases.oracle_seconds[None],
        statuses=cases.oracle_status[None],
        merit=cases.oracle_merit[None] if cases.system.merit else None,
        answers=None if cases.oracle_answers is None else cases.oracle_answers[None],
    )


def run_arrays(runs: list[Run], cases: Draws, shared: Draws, oracle_db: Real) -> dict[str, Any]:
    """A `Row`'s arrays, with failures charged, for runs that come seed after seed."""

    def table(field: str) -> Any:
        return column(runs, field).reshape(-1, len(cases))

    def random_db() -> Any:
        return baselines_of(shared).random_db(shared[: len(cases)])

    score_db, cost_db = charges.charged(table("score_db"), table("cost_db"), oracle_db, random_db)
    return {
        "score_db": score_db,
        "cost_db": cost_db,
        "gap_db": score_db - oracle_db,
        "feasible": table("feasible"),
        "cpu_seconds": table("cpu_seconds"),
        "statuses": table("status"),
        "merit": merits_of(cases.system, table("merit"), score_db) if cases.system.merit else None,
        "answers": answer_array([run.answer for run in runs]).reshape(score_db.shape),
    }


def _row(
    name: str, entrant: Entrant, origin: Any, runs: list[Run], shared: Cases, proofs: bounds.Bounds
) -> tuple[Row, list[str]]:
    cases, seeds = entrant.own(shared), len(entrant.runners)
    arrays = run_arrays(runs, cases, shared, cases.oracle_db)
    score_db = arrays["score_db"]
    leak, breach = entrant.leak(cases), proofs.breach(score_db, arrays["feasible"])
    cautions, failures = [*filter(None, (leak, breach)), *entrant.notes()], _failures(runs)
    remarks = [leaks.UNCHECKED] * entrant.unchecked(cases) + _early_stops(arrays["statuses"])
    remarks += filter(None, [None if breach else proofs.exception(score_db)])
    own, usual = interface_of(vars(cases.options)), vars(shared.options)
    shown = own.keys() - {"reward"} if entrant.runners[0].observes else entrant.settings
    kind = [entrant.label, *(f"{k}={v}" for k, v in own.items() if k in shown and v != usual[k])]
    kind += [f"{seeds} seeds"] * (seeds > 1) + [leaks.MARK] * bool(leak)
    kind += [bounds.MARK] * bool(breach) + [IDEAL_MARK] * entrant.designs_for_ideal(cases.system)
    notes = (*cautions, *failures, *remarks)
    row = Row(name, ", ".join(kind), notes, **arrays, provenance=origin)
    where = next((f"\n{run.traceback}" for run in runs if run.traceback), "")
    return row, cautions + [failure + where for failure in failures]


def _failures(runs: list[Run]) -> list[str]:
    errors = [run.error for run in runs if run.error]
    charge = f"; {charges.RULE}" * (len(errors) < len(runs))
    count = f"{len(errors)} of {len(runs)}"
    return [f"{count} runs have no score{charge}. First: {first}" for first in errors[:1]]


def _early_stops(statuses: Any) -> list[str]:
    counts = collections.Counter(statuses.ravel().tolist())
    ends = {
        Status.ITERATION_LIMIT: "stopped at the iteration limit",
        Status.TIME_LIMIT: "stopped at the time limit",
        Status.STALLED: "stalled far from a stationary point",
    }
    return [f"{counts[s]} of {statuses.size} runs {end}." for s, end in ends.items() if counts[s]]


@contextlib.contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Fail now, not after an hour of solving."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"out must be a folder that can be written: {error}") from None
    check_folder(folder, "report")
    with storage.locked(folder, "comparison"):
        yield


def _plain(record: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(record, default=_as_json))


def _as_json(value: Any) -> Any:
    if isinstance(value, type | Surface):
        return name_of(value) if isinstance(value, type) else named_surface(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"
