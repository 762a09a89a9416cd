"""The pilots task against its last step, and `bayes` between the oracle and the shipped agent."""

import functools
from collections.abc import Iterator

import ris_agents
from benchmarks.harness import Figure, cpu_seconds, duration, speedup
from benchmarks.speed_steps import BATCH, batched_episode
from ris_baselines import BaselinePolicy, solve
from ris_baselines.running.evaluation import load_cases, play

ID = "ris_gym/RISAirCompPilots-v0"
FEW = 16


def at_most(work: str, against: str, ours: float, theirs: float, limit: float) -> Figure:
    detail = f"{duration(ours)} against {duration(theirs)}"
    return Figure(work, against, ours / theirs, limit, "× the time", True, detail)


def measure() -> Iterator[Figure]:
    cases, agent = load_cases(ID), ris_agents.pretrained(ID)
    system, (truth, _) = cases.system, next(cases[:FEW].instances())
    bayes = functools.partial(BaselinePolicy, solver="bayes")
    episodes, no_ris, oracle, bayesian, learned = cpu_seconds(
        batched_episode(ID, BATCH)[0],
        lambda: [solve(system, truth[i], "no-ris") for i in range(FEW)],
        lambda: [solve(system, truth[i]) for i in range(FEW)],
        lambda: play(cases[:FEW], {}, bayes),
        lambda: play(cases, {}, agent.bind),
        budget=3.0,
    )
    yield at_most(
        f"{BATCH} episodes of pilots",
        f"{BATCH} `no-ris` solves",
        episodes,
        BATCH * no_ris / FEW,
        1.5,
    )
    yield at_most("An episode of `bayes`", "The oracle", bayesian / FEW, oracle / FEW, 100)
    yield speedup(
        "An episode of the shipped pilots agent",
        "`bayes`",
        learned / len(cases),
        bayesian / FEW,
        20,
    )
