"""The tables and figures of docs/systems/pilots.md. Agents and gaps are kept, so a run resumes."""

import argparse
import functools
import hashlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO

import ris_agents
from benchmarks.harness import rounded
from ris_baselines import BaselinePolicy, BeliefAgent, VectorBeliefGradient
from ris_baselines.pilots.policies import baselines
from ris_baselines.running.evaluation import load_cases, play
from ris_baselines.suites import find_suite
from ris_experiments.statistics import mean_interval
from ris_gym.arrays import Real

ID, UPLINK = "ris_gym/RISAirCompPilots-v0", "ris_gym/MmWaveUplink-v0"
UPLINK_SETTINGS = {"task": "pilots", "pilot_power_dbm": 12}
"""At this power the median pilot is as strong as the noise."""

IMAGES = Path(__file__).parents[1] / "docs" / "images"
UNFOLDED, UNTRAINED, GRAPH = "Unfolded network", "Unfolded network, untrained", "Graph network"
GUIDED, RAW, FOLLOWER = (
    "Stock PPO, `BeliefGradient`",
    "Stock PPO, raw pilots",
    "A constant action, `BeliefGradient`",
)

_UNCHANGED = {"steps": 1, "hyperparameters": {"learning_rate": 1e-12}, "validation_episodes": 2}
AGENTS: dict[str, dict[str, dict[str, Any]]] = {
    UNFOLDED: {
        f"unfolded-{seed}": {"algorithm": "unfolded", "seed": seed, "validation_episodes": 128}
        for seed in range(3)
    },
    UNTRAINED: {"untrained": {"algorithm": "unfolded", **_UNCHANGED}},
    GRAPH: {"graph": {"algorithm": "graph", "validation_episodes": 256}},
    RAW: {"ppo": {"algorithm": "ppo"}},
    "Uplink, unfolded": {"uplink": {"algorithm": "unfolded", "steps": 40_000, **UPLINK_SETTINGS}},
}
"""For each training seed, its folder and the keywords of `train`."""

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
    {"draws": 384, "max_iterations": 200},
]
"""Settings of `bayes` that are tried on validation cases."""


class Follower:
    """A constant action, which is plain gradient descent."""

    def predict(self, observations: Real, deterministic: bool) -> tuple[Real, None]:
        return np.full_like(observations[:, :-1], 0.5), None


class _Fixed:
    def __init__(self, actions: Real) -> None:
        self._actions = actions

    def predict(self, observations: Real) -> Real:
        return self._actions


class Study:
    """Plays methods on cases. A result has the shape (gap and CPU time, training seeds, cases)."""

    def __init__(self, folder: Path, as_is: bool) -> None:
        self._folder, self._as_is = folder, as_is
        (folder / "gaps").mkdir(parents=True, exist_ok=True)

    @functools.cache  # noqa: B019
    def agents(self, name: str) -> list[Any]:
        if name in (GUIDED, FOLLOWER):
            return [BeliefAgent(self._guided() if name == GUIDED else Follower(), ID)]
        env_id = UPLINK if name.startswith("Uplink") else ID
        return [
            ris_agents.load(out)
            if self._as_is and name == GRAPH and (out / "agent.json").exists()
            else ris_agents.train(env_id, out=out, **keywords)
            for out, keywords in ((self._folder / k, v) for k, v in AGENTS[name].items())
        ]

    def played(self, name: str, cases: Any, seeds: int = 3, **options: Any) -> Real:
        """Baselines are slow, so their results are stored."""
        if name in (*AGENTS, GUIDED, FOLLOWER):
            return np.stack([_play(cases, agent.bind) for agent in self.agents(name)[:seeds]], 1)
        defaults = baselines(cases[:1].make_env().task.sounding)[name].__kwdefaults__
        key = repr(
            (name, (defaults or {}) | options, cases.system, cases.options, cases.seeds.tolist())
        )
        path = self._folder / "gaps" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.npy"
        if not path.exists():
            np.save(path, _play(cases, functools.partial(BaselinePolicy, solver=name, **options)))
        return np.load(path)[:, None]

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
            model = PPO("MlpPolicy", envs, n_steps=16, batch_size=256, gamma=0.5, seed=0)
            model.learn(GUIDED_STEPS)
            path.with_suffix(".json").write_text(
                json.dumps({"seconds": time.process_time() - began})
            )
            model.save(path)
        return PPO.load(path)


def tune(study: Study) -> None:
    cases = load_cases(ID, split="validation", count=128)
    first = study.played("bayes", cases, **TRIALS[0])
    for options in TRIALS:
        found = study.played("bayes", cases, **options)
        changes = ", ".join(f"{k}={v}" for k, v in options.items() if LIGHT.get(k) != v)
        print(
            changes or ("light" if options else "default"),
            _interval(found[0]),
            _interval(found[0], first[0]),
            _ms(found),
            flush=True,
        )


def table(study: Study) -> None:
    cases = load_cases(ID)
    methods: dict[str, dict[str, Any]] = {
        f"`{word}`": {"name": word}
        for word in ("random-phases", "statistical", "least-squares", "lmmse")
    }
    methods['`lmmse`, `inner_solver="sca-mirror-prox"`'] = {
        "name": "lmmse",
        "inner_solver": "sca-mirror-prox",
    }
    methods["`bayes`, from one start"] = {"name": "bayes", **LIGHT, "starts": 1, "draws": 96}
    methods["`bayes`"] = {"name": "bayes"}
    learned = [RAW, GUIDED, FOLLOWER, GRAPH, UNTRAINED, UNFOLDED]
    _print(study, cases, methods | {name: {"name": name} for name in learned})
    best = {"phases": find_suite(ID, "test").points["phases"]}
    lost = _play(cases, lambda env: _Fixed(env.task.sounding.action(best, len(cases))))[0]
    print(f"The oracle's phases: {lost.mean():.4f} dB, and at worst {lost.max():.4f}")
    print("Each seed:", study.played(UNFOLDED, cases)[0].mean(1).round(3))


def uplink(study: Study) -> None:
    words = ("random-phases", "statistical", "least-squares", "lmmse", "sparse-recovery", "bayes")
    methods = {f"`{word}`": {"name": word} for word in words}
    methods |= {UNFOLDED: {"name": "Uplink, unfolded"}}
    _print(study, load_cases(UPLINK, UPLINK_SETTINGS, count=100), methods)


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
        UNFOLDED: ("#d55e00", "-", "^"),
    }
    figure = Figure(figsize=(7.6, 4), layout="constrained")
    axes = figure.subplots()
    for name, (colour, line, marker) in styles.items():
        # These two read a fixed number of slots.
        own = [8] if option == "pilot_slots" and name in (RAW, GRAPH) else values
        cases = (load_cases(ID, {option: value}, count=CURVE_CASES) for value in own)
        means, margins = np.transpose([mean_interval(study.played(name, c, 1)[0]) for c in cases])
        shown = f"{name}, {study.minutes(name)} min" if study.minutes(name) else name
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


def _print(study: Study, cases: Any, methods: dict[str, dict[str, Any]]) -> None:
    reference, rows = study.played("bayes", cases)[0], []
    for label, method in methods.items():
        found = study.played(cases=cases, **method)
        lead = "" if label == "`bayes`" else _interval(found[0], reference)
        rows.append([label, _interval(found[0]), lead, _ms(found), study.minutes(method["name"])])
    header = ["Method", "Gap (dB)", "Minus `bayes`", "CPU (ms)", "Training (CPU-min)"]
    print(*(f"| {' | '.join(row)} |" for row in [header, ["---"] + ["--:"] * 4, *rows]), sep="\n")


def _play(cases: Any, make_policy: Any) -> Real:
    outcomes = play(cases, {}, make_policy)
    return np.stack([outcomes.gap_db, outcomes.cpu_seconds])


def _interval(gaps: Real, minus: Any = 0.0) -> str:
    mean, margin = mean_interval(gaps, minus)
    digits = 3 if margin < 0.05 else 2
    return f"{mean:.{digits}f} ± {margin:.{digits}f}".replace("-", "−")


def _ms(found: Real) -> str:
    return rounded(round(1e3 * found[1].mean(), 1))


def main() -> None:
    parts = {part.__name__: part for part in (tune, table, uplink, slots, power)}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accuracy_pilots", description=__doc__
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--out", type=Path, default=Path("runs/pilots"), help="what is kept")
    parser.add_argument("--as-is", action="store_true", help="take the graph network as it is")
    arguments = parser.parse_args()
    study = Study(arguments.out, arguments.as_is)
    for name in arguments.parts:
        parts[name](study)


if __name__ == "__main__":
    main()
