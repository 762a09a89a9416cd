"""The tables of docs/systems/mmwave-queue.md. Agents and scores are kept, so a run resumes."""

import argparse
import functools
import hashlib
import time
from pathlib import Path
from typing import Any

import numpy as np

import ris_agents
from benchmarks.exact_queue import DynamicProgram
from benchmarks.harness import rounded
from ris_baselines.queue.playing import RULES, ZERO, tuned_rule
from ris_baselines.running.cases import Draws
from ris_baselines.running.evaluation import load_cases, plan_cases
from ris_baselines.running.references import baselines_of
from ris_experiments import text
from ris_experiments.statistics import mean_interval
from ris_gym.arrays import Real, from_db, from_dbm, to_db

ID = "ris_gym/MmWaveQueue-v0"
SHARED, STOCK = "PPO, weight-shared", "Stock PPO"
ONE_USER = {"num_devices": 1, "correlation": 0.0, "instance_seed": 3}
SHORT_RUN = 1_000_000

AGENTS: dict[str, list[dict[str, Any]]] = {
    SHARED: [{"seed": seed} for seed in (0, 1, 2)],
    STOCK: [{"policy": "mlp"}],
    f"{SHARED}, `rates`": [{"control": "rates", "steps": SHORT_RUN}],
    f"{STOCK}, `rates`": [{"control": "rates", "policy": "mlp", "steps": SHORT_RUN}],
    f"{SHARED}, `all`": [{"control": "all", "steps": SHORT_RUN // 2}],
    f"{STOCK}, `all`": [{"control": "all", "policy": "mlp", "steps": SHORT_RUN // 2}],
    "One user": [{"steps": SHORT_RUN, **ONE_USER}],
}
"""The keywords of `train` for each training seed."""

_CHUNK = 100
_USUAL_CAP_W = from_dbm(23)


class Study:
    """Plays methods on cases. Each result has an episode's score, time and transmissions."""

    def __init__(self, folder: Path, episodes: int) -> None:
        self._folder, self.episodes = folder, episodes

    def agents(self, name: str) -> list[ris_agents.Agent]:
        folders = ("-".join(f"{k}={v}" for k, v in own.items()) for own in AGENTS[name])
        return [
            ris_agents.train(ID, out=self._folder / folder, **own)
            for folder, own in zip(folders, AGENTS[name], strict=True)
        ]

    def played(self, name: str, cases: Draws, **options: Any) -> Real:
        """Shape (4, training seeds, cases). Baselines are slow, so their results are stored."""
        if name in AGENTS:
            seeds = [
                _play(cases.through(control=agent.settings.get("control", "prices")), agent.bind)
                for agent in self.agents(name)
            ]
            return np.stack(seeds, 1)
        baselines, found = baselines_of(cases), []
        rule = tuned_rule(name, cases.system.num_devices) if name in RULES else name
        for chunk in cases.through(**baselines.interface(name, options)).chunks(_CHUNK):
            key = repr((rule, options, chunk.system, chunk.options, chunk.seeds.tolist()))
            path = self._folder / "scores" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.npy"
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                np.save(path, _play(chunk, baselines.policy(name, options)))
            found.append(np.load(path))
        return np.concatenate(found, -1)[:, None]


def _play(cases: Draws, make_policy: Any) -> Real:
    """After one step to warm up: the score, µs a slot, transmissions, and those over 23 dBm."""
    env: Any = cases.make_env()
    policy = make_policy(env)
    env.step(policy.predict(cases.reset(env)[0])[0])
    began, powers = time.process_time(), []
    observations, _ = cases.reset(env)
    for _ in range(cases.options.horizon):
        observations, *_, info = env.step(policy.predict(observations)[0])
        powers.append(info["powers_w"])
    micros = np.full(len(cases), 1e6 * (time.process_time() - began) / len(cases) / len(powers))
    counts = [(np.array(powers) > least).sum((0, 2)) for least in (0, _USUAL_CAP_W)]
    return np.stack([info["score_db"], micros, *counts])


def _shown(scores: Real, minus: Real, digits: int = 2) -> str:
    found = mean_interval(scores, minus)
    return f"{found.mean:.{digits}f} ± {found.margin:.{digits}f}".replace("-", "−")


def _print(header: list[str], rows: list[list[str]]) -> None:
    print(text.table(header, rows), end="\n\n", flush=True)


def suite(study: Study) -> None:
    cases = load_cases(ID)
    rows = [["The bound", _shown(cases.bound_db, cases.oracle_db), "", "", ""]]
    planner = study.played("scenario-mpc", cases)[0]
    results = {name: study.played(name, cases) for name in (SHARED, STOCK, *RULES, ZERO)}
    for solver in ("admm", "ccmo"):
        results[f"at-once, {solver}"] = study.played("at-once", cases[:10], inner_solver=solver)
    for name, (scores, micros, sent, loud) in results.items():
        own = np.s_[..., : scores.shape[-1]]
        gaps = [_shown(scores, minus[own]) for minus in (cases.oracle_db, planner)]
        rows.append([name, *gaps, rounded(micros.mean()), f"{loud.sum() / sent.sum():.2%}"])
    _print(["Method", "Gap", "To scenario-mpc", "µs a slot", "Over 23 dBm"], rows)
    pairs = [(SHARED, "water-filling"), (STOCK, "mpc"), (STOCK, "lyapunov")]
    pairs += [(f"at-once, {solver}", "at-once") for solver in ("admm", "ccmo")]
    for first, second in pairs:
        scores = results[first][0]
        print(first, "minus", second, _shown(scores, results[second][0][:, : scores.shape[-1]]))
    print("Each seed's gap:", (results[SHARED][0] - cases.oracle_db).mean(-1).round(3))


def long_run(study: Study) -> None:
    cases = plan_cases(ID, {}, "test", study.episodes, seed=1)
    rivals = {name: study.played(name, cases)[0] for name in ("scenario-mpc", "water-filling")}
    shared, stock = (study.played(name, cases)[0] for name in (SHARED, STOCK))
    agents = {SHARED: shared, **{f"Seed {i}": own for i, own in enumerate(shared)}, STOCK: stock}
    rows = [[k, *(_shown(v, rival, 3) for rival in rivals.values())] for k, v in agents.items()]
    _print([f"{len(cases):,} fresh episodes", *(f"Minus {name}" for name in rivals)], rows)


def users(study: Study) -> None:
    rows, rivals = [], ("lyapunov", "water-filling", ZERO)
    for count in (2, 5):
        cases = plan_cases(ID, {"num_devices": count}, "test")
        agent = study.played(SHARED, cases)[0]
        rows.append([str(count), *(_shown(agent, study.played(k, cases)[0]) for k in rivals)])
    _print(["Users", *(f"Minus {name}" for name in rivals)], rows)


def controls(study: Study) -> None:
    cases, rows = load_cases(ID), []
    for name in (name for name in AGENTS if name.endswith("`")):
        steps = study.agents(name)[0].training["steps"]
        rows.append([name, f"{steps:,}", _shown(study.played(name, cases)[0], cases.oracle_db)])
    for control in ("rates", "all"):
        scores = _play(cases.through(control=control), baselines_of(cases).policy(ZERO, {}))[0]
        rows.append([f"{ZERO}, `{control}`", "0", _shown(scores, cases.oracle_db)])
    _print(["Method", "Steps", "Gap"], rows)


class _Exact:
    def __init__(self, rule: DynamicProgram, env: Any) -> None:
        self._rule, self._env = rule, env

    def predict(self, observations: Real) -> tuple[Real, None]:
        return self._rule.action(self._env), None


def one_user(study: Study) -> None:
    """The program minimises the mean energy, so that is compared, and the mean score too."""
    cases, rows = plan_cases(ID, ONE_USER, "test", 2000), []
    exact = _play(cases.through(control="rates"), functools.partial(_Exact, DynamicProgram()))[0]
    for name in ("One user", SHARED):
        scores = study.played(name, cases)[0]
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
