"""Every method on the same unseen cases, with the same information, priced on the truth."""

import collections
import json
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ris_gym
from ris_baselines import ORACLE_VERSION, Status
from ris_baselines.running.cases import CaseCount, interface_of
from ris_baselines.running.evaluation import Cases, load_cases, plan_cases
from ris_baselines.running.spreading import Workers
from ris_baselines.running.threads import one_thread
from ris_experiments import leaks, runs
from ris_experiments.methods import ORACLE, Method, blaming, named_methods, with_yardsticks
from ris_experiments.reports.report import Report
from ris_experiments.reports.rows import Row
from ris_gym import tree
from ris_gym.checks import coerce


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
    """Measure each method's gap to the oracle, beside the standard yardsticks.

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
    named = named_methods(methods, env_id, draws.system)
    for name, method in named.items():
        with blaming(name):
            runs.check_method(method, draws)
    if out is not None:
        _check_writable(Path(out))
    with one_thread():
        cases = load_cases(
            env_id, settings, "test", episodes, seed, workers=workers, progress=verbose
        )
        rows = [_oracle_row(cases)]
        for name, method in with_yardsticks(named, draws).items():
            found = runs.run_method(method, cases, workers, name if verbose else None)
            rows.append(_row(name, method, found, cases))
    report = Report(
        env_id=cases.env_id,
        settings=json.loads(json.dumps(settings, default=_as_json)),
        unit=cases.system.unit,
        source=cases.source + _knowledge(cases),
        oracle_version=(cases.recipe or {}).get("oracle_version", ORACLE_VERSION),
        package_version=ris_gym.__version__,
        seeds=cases.seeds,
        samples=cases.samples,
        bound_db=cases.bound_db,
        rows=tuple(rows),
    )
    if verbose:
        print(report)
    if out is not None:
        report.save(out)
    return report


def _oracle_row(cases: Cases) -> Row:
    certified = (cases.oracle_status == Status.OPTIMAL).all()
    kind = "optimal" if certified else "best known"
    exact = cases.options.csi_error_db is None and cases.options.csi_delay == 0
    return Row(
        name=ORACLE,
        kind=kind if exact else f"{kind}, on the truth",
        notes=(),
        score_db=cases.oracle_db[None],
        cost_db=cases.oracle_cost_db[None],
        gap_db=np.zeros((1, len(cases))),
        feasible=cases.oracle_feasible[None],
        cpu_seconds=cases.oracle_seconds[None],
        statuses=cases.oracle_status[None],
    )


def _row(name: str, method: Method, found: list[runs.Runs], cases: Cases) -> Row:
    together = runs.charged(tree.stack(found), cases)
    flags = dict.fromkeys(
        leaks.leak(policy, cases[: method.episodes]) for policy in method.policies
    )
    warned = [flag for flag in flags if flag] + _failures(together)
    for note in warned:
        warnings.warn(f"{name}: {note}", stacklevel=3)
    own = interface_of(vars(cases.through(**method.interface(cases.options)).options))
    shown = method.settings if method.is_solver else own.keys() - {"reward"}
    terms = [f"{k}={v}" for k, v in own.items() if k in shown and v != getattr(cases.options, k)]
    kind = [method.label(), *terms]
    kind += [f"{len(found)} seeds"] * (len(found) > 1) + [leaks.MARK] * any(flags)
    return Row(
        name=name,
        kind=", ".join(kind),
        notes=(*warned, *_early_stops(together)),
        score_db=together.score_db,
        cost_db=together.cost_db,
        gap_db=together.score_db - cases.oracle_db[: method.episodes],
        feasible=together.feasible,
        cpu_seconds=together.cpu_seconds,
        statuses=together.statuses,
    )


def _failures(found: runs.Runs) -> list[str]:
    errors = found.errors[found.errors != ""]
    if errors.size == 0:
        return []
    charge = "; each counts as a random design or as its worst run, whichever is worse"
    charge = charge if errors.size < found.errors.size else ""
    return [f"{errors.size} of {found.errors.size} runs have no score{charge}. First: {errors[0]}"]


def _early_stops(found: runs.Runs) -> list[str]:
    counts = collections.Counter(found.statuses.ravel().tolist())
    return [
        f"{counts[limit]} of {found.statuses.size} runs stopped at the {limit.replace('_', ' ')}."
        for limit in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
        if counts[limit]
    ]


def _knowledge(cases: Cases) -> str:
    options, sentences = cases.options, ""
    if options.csi_error_db is not None or options.csi_delay:
        sentences += (
            " Every method but the oracle sees only the estimate, and is priced on the truth."
        )
    if options.task == "track":
        sentences += (
            " Figures are means over the steps. Gaps include the switching cost, which the oracle "
            "does not pay."
        )
    return sentences


def _check_writable(folder: Path) -> None:
    """Fail now, not after an hour of solving."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"out must be a folder that can be written: {error}") from None


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"
