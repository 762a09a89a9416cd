"""The tables and figures of docs/systems/pilots.md.

Agents and rows are kept, so a run resumes. Each table is saved as a report for `ris-gym verify`.
"""

import argparse
import functools
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO

import ris_agents
from benchmarks.harness import rounded
from ris_baselines import BeliefAgent, VectorBeliefGradient
from ris_baselines.pilots import angles, bayes, linear
from ris_baselines.running.evaluation import load_cases, play
from ris_baselines.suites import find_suite
from ris_experiments import Method, Report
from ris_experiments.methods.content import digest
from ris_experiments.reports.rows import Row
from ris_experiments.results.rowwise import measured_row, measured_table
from ris_experiments.statistics import Estimate, mean_interval
from ris_gym.arrays import Real

ID, UPLINK = "ris_gym/RISAirCompPilots-v0", "ris_gym/MmWaveUplink-v0"
UPLINK_SETTINGS = {"task": "pilots", "pilot_power_dbm": 12}
"""At this power the median pilot is as strong as the noise."""

IMAGES = Path(__file__).parents[1] / "docs" / "images"
UNFOLDED, UNTRAINED, GRAPH = "Unfolded network", "Unfolded network, untrained", "Graph network"
BRIEF, RECURRENT = "Unfolded network, brief training", "Recurrent network"
ON_UPLINK = "Unfolded network for the uplink"
GUIDED, RAW, FOLLOWER = (
    "Stock PPO, BeliefGradient",
    "Stock PPO, raw pilots",
    "A constant action, BeliefGradient",
)

BRIEFLY: dict[str, Any] = {
    "algorithm": "unfolded",
    "steps": 60_000,
    "hyperparameters": {"num_envs": 48, "learning_rate": 8e-3},
}
_UNCHANGED = {"steps": 1, "hyperparameters": {"learning_rate": 1e-12}, "validation_episodes": 2}
AGENTS: dict[str, dict[str, dict[str, Any]]] = {
    UNFOLDED: {
        f"unfolded-{seed}": {"algorithm": "unfolded", "seed": seed, "validation_episodes": 256}
        for seed in range(3)
    },
    BRIEF: {
        f"brief-{seed}": {**BRIEFLY, "seed": seed, "validation_episodes": 128} for seed in range(3)
    },
    UNTRAINED: {"untrained": {"algorithm": "unfolded", **_UNCHANGED}},
    GRAPH: {"graph": {"algorithm": "graph", "validation_episodes": 256}},
    RECURRENT: {"recurrent": {"algorithm": "recurrent", "validation_episodes": 256}},
    RAW: {"ppo": {"algorithm": "ppo"}},
    ON_UPLINK: {"uplink": {"algorithm": "unfolded", "steps": 40_000, **UPLINK_SETTINGS}},
}
"""For each training seed, its folder and the keywords of `train`."""

SIMPLE = "random-phases", "statistical", "least-squares", "lmmse"
GUIDED_STEPS = 30_000
CURVE_CASES = 48

LIGHT = {"draws": 48, "starts": 4, "finalists": 1, "max_iterations": 60, "probe_starts": 1}
TRIALS: list[dict[str, Any]] = [
    LIGHT,
    LIGHT | {"fixed_slots": 4},
    LIGHT | {"fixed_slots": 6},
    LIGHT | {"fixed_slots": 8},
    LIGHT | {"probe_draws": 16},
    LIGHT | {"probe_starts": 8},
    LIGHT | {"probe_starts": 8, "probe_draws": 16},
    LIGHT | {"components": 4000},
    {},
    {"starts": 40, "probe_starts": 40},
    {"draws": 192, "max_iterations": 130},
]
"""Settings of `bayes` that are tried on validation cases."""

HEAVY = TRIALS[-2] | TRIALS[-1]


class Follower:
    """A constant action, which is plain gradient descent."""

    def predict(self, observations: Real, deterministic: bool) -> tuple[Real, None]:
        return np.full_like(observations, 1 / 3), None


class _Fixed:
    def __init__(self, actions: Real) -> None:
        self._actions = actions

    def predict(self, observations: Real) -> Real:
        return self._actions


class Study:
    """Trains the agents once, and plays them and the baselines."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        functions = bayes.bayes, bayes.sparse_recovery, linear.lmmse, linear.least_squares
        defaults = [function.__kwdefaults__ for function in functions]
        tuned = bayes.MixtureBelief.tuned, angles.AngleBelief.tuned, bayes.COMPONENTS
        # A row is known by the options that were given, so other defaults need other rows.
        self._rows = folder / "rows" / digest(defaults, tuned)
        self._rows.mkdir(parents=True, exist_ok=True)

    @functools.cache  # noqa: B019
    def agents(self, name: str) -> list[Any]:
        if name in (GUIDED, FOLLOWER):
            return [BeliefAgent(self._guided() if name == GUIDED else Follower(), ID)]
        env_id = UPLINK if name == ON_UPLINK else ID
        return [
            ris_agents.train(env_id, out=self._folder / folder, **keywords)
            for folder, keywords in AGENTS[name].items()
        ]

    def played(self, name: str, cases: Any, **options: Any) -> Row:
        """A baseline, or an agent's first seed."""
        method = self.agents(name)[0] if name in AGENTS else Method(name, options=options)
        return measured_row(cases, method, self._rows)

    def tabulated(self, part: str, cases: Any, methods: dict[str, Any]) -> Report:
        report = measured_table(cases, methods, self._rows)
        report.save(self._folder / part)
        print("| Method | Gap (dB) | Minus `bayes` | CPU (ms) | Training (CPU-min) |")
        print("|---|--:|--:|--:|--:|")
        for row in report.rows[1:]:
            lead = "" if row.name == "bayes" else _interval(report.difference(row.name, "bayes"))
            cells = row.name, _interval(row.gap), lead, _ms(row), self.minutes(row.name)
            print(f"| {' | '.join(cells)} |", *row.notes)
        return report

    def minutes(self, name: str) -> str:
        """The CPU time of one training run."""
        if name == GUIDED:
            return f"{json.loads((self._folder / 'guided.json').read_text())['seconds'] / 60:.1f}"
        if name not in AGENTS or name == UNTRAINED:
            return ""
        records = (agent.training for agent in self.agents(name))
        seconds = [own.get("cpu_seconds", own["validation"]["cpu_seconds"]) for own in records]
        return f"{np.mean(seconds) / 60:.1f}"

    def _guided(self) -> PPO:
        path, began = self._folder / "guided.zip", time.process_time()
        if not path.exists():
            envs = ris_agents.make_vec_env(ID, 64, seed=0, wrapper=VectorBeliefGradient)
            tuning: dict[str, Any] = {"n_steps": 16, "batch_size": 256, "gamma": 0.5}
            model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -1}, seed=0, **tuning)
            model.learn(GUIDED_STEPS)
            path.with_suffix(".json").write_text(
                json.dumps({"seconds": time.process_time() - began})
            )
            model.save(path)
        return PPO.load(path)


def tune(study: Study) -> None:
    cases = load_cases(ID, split="validation", count=128)
    print("| Setting | Gap (dB) | Minus the default | CPU (ms) |\n|---|--:|--:|--:|")
    default = study.played("bayes", cases).gap_db
    for options in TRIALS:
        row = study.played("bayes", cases, **options)
        words = ["light"] if options.get("draws") == LIGHT["draws"] else ["default"]
        words += [f"`{k}={v}`" for k, v in options.items() if LIGHT.get(k) != v]
        loss = mean_interval(row.gap_db, default)
        cells = ", ".join(words), _interval(row.gap), _interval(loss), _ms(row)
        print(f"| {' | '.join(cells)} |", flush=True)


def table(study: Study) -> None:
    cases, methods = (
        load_cases(ID),
        {word: Method(word) for word in SIMPLE}
        | {
            "lmmse, Mirror-Prox": Method("lmmse", options={"inner_solver": "sca-mirror-prox"}),
            "bayes, light": Method("bayes", options=LIGHT | {"probe_starts": 8}),
            "bayes": Method("bayes"),
            "bayes, heavy": Method("bayes", options=HEAVY, episodes=100),
        },
    )
    learned = RAW, GUIDED, FOLLOWER, RECURRENT, GRAPH, UNTRAINED, BRIEF, UNFOLDED
    report = study.tabulated("table", cases, methods | {k: study.agents(k) for k in learned})
    print("Each seed:", report[UNFOLDED].gap_db.mean(1).round(3))
    for other in ("bayes, light", "bayes, heavy", UNTRAINED, BRIEF):
        print(f"{UNFOLDED} minus {other}:", _interval(report.difference(UNFOLDED, other)))
    best = {"phases": find_suite(ID, "test").points["phases"]}
    lost = play(cases, {}, lambda env: _Fixed(env.task.sounding.action(best, len(cases)))).gap_db
    print(f"The oracle's phases: {lost.mean():.4f} dB, and at worst {lost.max():.4f}")


def uplink(study: Study) -> None:
    methods = {word: word for word in (*SIMPLE, "sparse-recovery", "bayes")}
    cases = load_cases(UPLINK, UPLINK_SETTINGS, count=64)
    study.tabulated("uplink-table", cases, methods | {ON_UPLINK: study.agents(ON_UPLINK)})


def slots(study: Study) -> None:
    _curves(study, "pilot_slots", [2, 4, 8, 16, 32], "pilot slots", "pilots-slots.png")


def power(study: Study) -> None:
    _curves(study, "pilot_power_dbm", [7, 17, 27, 37], "pilot power (dBm)", "pilots-power.png")


def _curves(study: Study, option: str, values: list[int], label: str, file: str) -> None:
    styles: dict[str, Any] = {
        "statistical": ("#999999", ":", ""),
        "least-squares": ("#999999", "-", "v"),
        "lmmse": ("#222222", "-", "s"),
        "bayes": ("#0072b2", "-", "o"),
        RAW: ("#cc79a7", "-", "X"),
        GRAPH: ("#009e73", "-", "D"),
        UNTRAINED: ("#d55e00", "--", ""),
        BRIEF: ("#d55e00", "-", "^"),
    }
    figure = Figure(figsize=(7.6, 4), layout="constrained")
    axes = figure.subplots()
    for name, (colour, line, marker) in styles.items():
        # These two read a fixed number of slots.
        own = [8] if option == "pilot_slots" and name in (RAW, GRAPH) else values
        cases = (load_cases(ID, {option: value}, count=CURVE_CASES) for value in own)
        means, margins = np.transpose([study.played(name, c).gap for c in cases])
        shown, minutes = UNFOLDED if name == BRIEF else name, study.minutes(name)
        shown += f", {minutes} min" * bool(minutes)
        axes.errorbar(own, means, margins, color=colour, ls=line, marker=marker, ms=5, label=shown)
        print(name, dict(zip(own, means.round(2).tolist(), strict=True)), flush=True)
    axes.set(xscale="log" if option == "pilot_slots" else "linear", yscale="log")
    axes.set(xlabel=label, ylabel="gap to the oracle (dB)")
    axes.minorticks_off()
    axes.set_xticks(values, labels=map(str, values))
    axes.set_yticks(ticks := [0.5, 0.7, 1, 1.5, 2, 3, 4, 6], labels=map(str, ticks))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    figure.savefig(IMAGES / file, dpi=110)


def _interval(estimate: Estimate) -> str:
    mean, margin = estimate
    digits = 3 if margin < 0.05 else 2
    return f"{mean:.{digits}f} ± {margin:.{digits}f}".replace("-", "−")


def _ms(row: Row) -> str:
    return rounded(round(1e3 * row.cpu_seconds.mean(), 1))


def main() -> None:
    parts = {part.__name__: part for part in (tune, table, uplink, slots, power)}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accuracy_pilots", description=__doc__
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--out", type=Path, default=Path("runs/pilots"), help="what is kept")
    arguments = parser.parse_args()
    study = Study(arguments.out)
    for name in arguments.parts:
        parts[name](study)


if __name__ == "__main__":
    main()
