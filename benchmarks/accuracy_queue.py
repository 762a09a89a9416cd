"""The tables of docs/systems/mmwave-queue.md. Agents and reports are kept, so a run resumes."""

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np

import ris_agents
from benchmarks.exact_queue import DynamicProgram
from benchmarks.harness import rounded
from ris_baselines.queue.playing import RULES, ZERO
from ris_baselines.running.cases import Draws
from ris_baselines.running.evaluation import load_cases, plan_cases
from ris_baselines.running.playing import play_draws
from ris_baselines.running.runs import ACTIONS
from ris_experiments import Method, Report, text
from ris_experiments.reports.rows import Row
from ris_experiments.results.rowwise import measured_table
from ris_experiments.statistics import mean_interval
from ris_gym.arrays import Real, from_db, from_dbm, to_db

ID = "ris_gym/MmWaveQueue-v0"
SHARED, STOCK = "PPO, weight-shared", "Stock PPO"
ONE_USER = {"num_devices": 1, "correlation": 0.0, "instance_seed": 3}
SHORT_RUN = 1_000_000
QUIET = {
    "log_std": [-2.0, -3.5],
    "gae_lambda": 0.0,
    "learning_rate": 2e-3,
    "num_envs": 128,
    "batch_size": 512,
}
"""Less noise in actions and advantages than the recipe has. Chosen on validation episodes."""

AGENTS: dict[str, list[dict[str, Any]]] = {
    SHARED: [{"seed": seed} for seed in (0, 1, 2)],
    STOCK: [{"policy": "mlp"}],
    f"{SHARED}, `rates`": [{"control": "rates", "steps": SHORT_RUN}],
    f"{STOCK}, `rates`": [{"control": "rates", "policy": "mlp", "steps": SHORT_RUN}],
    f"{SHARED}, `all`": [{"control": "all", "steps": SHORT_RUN // 2}],
    f"{STOCK}, `all`": [{"control": "all", "policy": "mlp", "steps": SHORT_RUN // 2}],
    "One user": [{"steps": SHORT_RUN, **ONE_USER}],
    "One user, quiet": [
        {"steps": SHORT_RUN, "hyperparameters": QUIET, "validation_episodes": 256, **ONE_USER}
    ],
}
"""The keywords of `train` for each training seed."""

_USUAL_CAP_W = from_dbm(23)


class Study:
    """Trains the agents, and keeps each table as a report in `folder`/tables."""

    def __init__(self, folder: Path, episodes: int) -> None:
        self._folder, self.episodes = folder, episodes

    def agents(self, name: str) -> list[ris_agents.Agent]:
        folders = (
            "-".join("quiet" if v is QUIET else f"{k}={v}" for k, v in own.items())
            for own in AGENTS[name]
        )
        return [
            ris_agents.train(ID, out=self._folder / folder, **own)
            for folder, own in zip(folders, AGENTS[name], strict=True)
        ]

    def table(self, title: str, cases: Any, *names: str, **others: Method) -> Report:
        methods = {name: self.agents(name) if name in AGENTS else name for name in names}
        report = measured_table(cases, methods | others, self._folder / "rows")
        report.save(self._folder / "tables" / title)
        return report


def _loud_share(cases: Draws, row: Row) -> float:
    """The share of a row's transmissions that pass 23 dBm, from its stored actions."""
    assert row.answers is not None
    own = cases[: row.episodes].through(**(row.provenance or {})["interface"])
    env, powers = own.make_env(), []
    for answers in row.answers:
        own.reset(env)
        actions = np.stack([answer[ACTIONS] for answer in answers], 1)
        powers += [env.step(action)[4]["powers_w"] for action in actions]
    return (np.array(powers) > _USUAL_CAP_W).sum() / np.count_nonzero(powers)


def _shown(scores: Real, minus: Real, digits: int = 2) -> str:
    found = mean_interval(scores, minus)
    return f"{found.mean:.{digits}f} ± {found.margin:.{digits}f}".replace("-", "−")


def _print(header: list[str], rows: list[list[str]]) -> None:
    print(text.table(header, rows), end="\n\n", flush=True)


def suite(study: Study) -> None:
    cases = load_cases(ID)
    inner = {
        f"at-once, {solver}": Method("at-once", options={"inner_solver": solver}, episodes=10)
        for solver in ("admm", "ccmo")
    }
    report = study.table("suite", cases, SHARED, STOCK, *RULES, ZERO, **inner)
    rows = [["The bound", _shown(cases.bound_db, cases.oracle_db), "", "", ""]]
    for row in report.rows[1:]:
        rivals = cases.oracle_db, report["scenario-mpc"].score_db
        gaps = [_shown(row.score_db, minus[..., : row.episodes]) for minus in rivals]
        micros = rounded(1e6 * row.cpu_seconds.mean() / cases.options.horizon)
        rows.append([row.name, *gaps, micros, f"{_loud_share(cases, row):.2%}"])
    _print(["Method", "Gap", "To scenario-mpc", "µs a slot", "Over 23 dBm"], rows)
    pairs = [(SHARED, "water-filling"), (STOCK, "mpc"), (STOCK, "lyapunov")]
    for first, second in [*pairs, *((name, "at-once") for name in inner)]:
        minus = report[second].score_db[:, : report[first].episodes]
        print(first, "minus", second, _shown(report[first].score_db, minus))
    for name in (SHARED, STOCK):
        minutes = [round(agent.training["cpu_seconds"] / 60, 1) for agent in study.agents(name)]
        print(name, "by seed:", report[name].gap_db.mean(-1).round(3), "after minutes:", minutes)


def long_run(study: Study) -> None:
    cases, rivals = (
        load_cases(ID, {}, "test", study.episodes, seed=1),
        ("scenario-mpc", "water-filling"),
    )
    report = study.table("long-run", cases, SHARED, STOCK, *rivals)
    shared, stock = (report[name].score_db for name in (SHARED, STOCK))
    agents = {SHARED: shared, **{f"Seed {i}": own for i, own in enumerate(shared)}, STOCK: stock}
    rows = [[k, *(_shown(v, report[r].score_db, 3) for r in rivals)] for k, v in agents.items()]
    _print([f"{len(cases):,} fresh episodes", *(f"Minus {name}" for name in rivals)], rows)


def users(study: Study) -> None:
    rows, rivals = [], ("lyapunov", "water-filling", ZERO)
    for count in (2, 5):
        cases = load_cases(ID, {"num_devices": count})
        report = study.table(f"{count}-users", cases, SHARED, *rivals)
        leads = (_shown(report[SHARED].score_db, report[name].score_db) for name in rivals)
        rows.append([str(count), *leads])
    _print(["Users", *(f"Minus {name}" for name in rivals)], rows)


def controls(study: Study) -> None:
    cases, names = load_cases(ID), [name for name in AGENTS if name.endswith("`")]
    zeros = {f"{ZERO}, `{control}`": Method(ZERO, control=control) for control in ("rates", "all")}
    steps = {name: study.agents(name)[0].training["steps"] for name in names}
    rows = [
        [row.name, f"{steps.get(row.name, 0):,}", _shown(row.score_db, cases.oracle_db)]
        for row in study.table("controls", cases, *names, **zeros).rows[1:]
    ]
    _print(["Method", "Steps", "Gap"], rows)


class _Exact:
    def __init__(self, rule: DynamicProgram, env: Any) -> None:
        self._rule, self._env = rule, env

    def predict(self, observations: Real) -> tuple[Real, None]:
        return self._rule.action(self._env), None


def one_user(study: Study) -> None:
    """The program minimises the mean energy, so that is compared, and the mean score too."""
    cases, rows = plan_cases(ID, ONE_USER, "test", 2000), []
    policy = functools.partial(_Exact, DynamicProgram())
    exact = play_draws(cases.through(control="rates"), policy).score_db
    for name in ("One user, quiet", "One user", SHARED):
        scores = np.array([play_draws(cases, agent.bind).score_db for agent in study.agents(name)])
        excess = mean_interval(*(from_db(own) / from_db(exact).mean() for own in (scores, exact)))
        energy = f"{to_db(1 + excess.mean):.2f} ± {to_db(1 + excess.margin):.2f}"
        rows.append([name, energy, _shown(scores, exact)])
    _print(["Agent", "Mean energy over the exact policy's, dB", "Mean score over it"], rows)


TABLES = {
    "suite": suite,
    "long-run": long_run,
    "users": users,
    "controls": controls,
    "one-user": one_user,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/queue"))
    parser.add_argument("--episodes", type=int, default=2000, help="of the long run")
    arguments = parser.parse_args()
    for name in arguments.tables or TABLES:
        TABLES[name](Study(arguments.out, arguments.episodes))


if __name__ == "__main__":
    main()
