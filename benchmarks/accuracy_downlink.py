"""The downlink's solvers beside the rates that two papers' authors stored with their code."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

import ris_agents
from ris_baselines import solve
from ris_experiments import Method, Report, compare
from ris_experiments.statistics import mean_interval
from ris_gym import Downlink, Instance
from ris_gym.channels.propagation import line_response

SOLVERS = ("oracle", "fp-bcd", "wmmse", "zero-forcing", "random-phases", "no-ris")

JIANG = {"fp-bcd": 5.446, "random-phases": 2.791}
"""Jiang, Cheng and Yu's means over 1,000 draws of the default layout, in bit/s/Hz."""

JIANG_LMMSE, JIANG_NETWORK = {15: 3.361, 30: 3.698, 60: 4.177}, {15: 4.861, 30: 5.242, 60: 5.294}
"""The same from pilots, by the number of pilot symbols."""

THEIR_LMMSE = {"patterns": "random", "pooled": True, "inner_solver": "fp-bcd"}

LIGHT_BAYES = {"draws": 16, "starts": 4, "finalists": 1, "max_iterations": 40}
"""With fixed patterns in every slot, as the agent has, this takes about the agent's time."""

UNFOCUSED = {"focus": 0, "gain": 0.241, "momentum": 0.827, "phase_boost": 1.322, "decay": 0.539}
"""The gradient rule as it is tuned when it may not use the users' gains from the surface."""

GUO = {"fp-bcd": 0.9351, "wmmse": 0.9294, "random-phases": 0.5880, "no-ris": 0.5813}
"""Guo, Liang, Chen and Larsson's means over their 100 channels, in nats."""


def guo_cases(path: Path) -> tuple[Downlink, list[Instance]]:
    """Their channels are stored in parts, for a noise of one, with the samples on the last axis."""
    stored = loadmat(path, squeeze_me=True)
    sight, scatter, elements, antennas = (stored[name] for name in ("eb1", "eb2", "N", "M"))
    to_ap = np.outer(
        line_response(np.sin(stored["IRS_angle"]), elements),
        line_response(np.sin(stored["AP_angle"]), antennas).conj(),
    )
    to_users = line_response(np.sin(stored["User_angle"]), elements).conj()
    system = Downlink(
        num_devices=stored["K"],
        num_antennas=antennas,
        num_elements=elements,
        power_dbm=30,
        noise_dbm=30,
        weights=1 / stored["path_d"] / (1 / stored["path_d"]).sum(),
    )
    return system, [
        system.instance(
            direct=stored["pd"] * stored["Hd_w"][..., i],
            device_ris=stored["ps"] * (sight * to_users + scatter * stored["Hr_sig"][..., i]),
            ris_ap=(sight * to_ap + scatter * stored["G_sig"][..., i]).T,
        )
        for i in range(stored["ite"])
    ]


def print_table(
    system: Downlink, instances: Sequence[Instance], published: dict[str, float], unit: float
) -> None:
    print("| Solver | Here | Published |\n|---|--:|--:|")
    for solver in SOLVERS:
        costs = [solve(system, case, solver, seed=i).cost for i, case in enumerate(instances)]
        mean, margin = mean_interval(unit / np.array(costs))
        print(
            f"| `{solver}` | {mean:.4f} ± {margin:.4f} | {published.get(solver, '')} |", flush=True
        )


def print_leads(report: Report, first: str, *others: str) -> None:
    for other in others:
        mean, margin = mean_interval(report[first].merit, report[other].merit)
        print(f"The rate of {first} minus that of {other}, paired: {mean:.3f} ± {margin:.3f}.")


def print_agents(draws: int, folder: Path) -> None:
    """Three training seeds against the gradient rule, on the test suite and on fresh draws."""
    train = functools.partial(ris_agents.train, "DownlinkSumRate", algorithm="es")
    varied: dict[str, Any] = {"variety": 0.2, "validation_episodes": 256}
    seeds = []
    for seed in range(3):
        first = train(seed=seed, out=folder / f"first{seed}")
        seeds.append(train(seed=seed, start=first, out=folder / f"second{seed}", **varied))
    plain = Method("gradient-rule", options=UNFOCUSED)
    methods = {"shipped agent": "pretrained", "three seeds": seeds, "rule without focus": plain}
    for name, cases in {"suite": {}, "fresh": {"episodes": draws, "seed": 1}}.items():
        report = compare("DownlinkSumRate", methods, out=folder / name, **cases)
        for agent in ("shipped agent", "three seeds"):
            print_leads(report, agent, "gradient-rule", "rule without focus")


def print_pilots(draws: int, symbols: int, folder: Path) -> None:
    """The baselines and the shipped agent on fresh draws. A slot is one symbol for each user."""
    idle = {"steps": 1, "validation_episodes": 1, "hyperparameters": {"learning_rate": 1e-12}}
    settings = {"pilot_slots": symbols // Downlink.num_devices}
    light = LIGHT_BAYES | {"fixed_slots": settings["pilot_slots"]}
    methods: dict[str, Any] = {
        "shipped agent": "pretrained",
        "untrained": ris_agents.train("DownlinkPilots", algorithm="unfolded", **idle),
        "bayes": "bayes",
        "bayes, light": Method("bayes", options=light),
        "lmmse": "lmmse",
        "lmmse, as theirs": Method("lmmse", options=THEIR_LMMSE),
    }
    out = folder / f"{symbols}-pilots"
    report = compare("DownlinkPilots", methods, episodes=draws, seed=1, out=out, **settings)
    print_leads(report, "shipped agent", "bayes", "bayes, light", "untrained")
    print(f"Published: LMMSE {JIANG_LMMSE[symbols]}, their network {JIANG_NETWORK[symbols]}.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="of the default layout")
    parser.add_argument("--guo", type=Path, help="their user_channel.mat, in place of that layout")
    parser.add_argument("--pilots", type=int, nargs="+", choices=JIANG_LMMSE, help="symbols")
    parser.add_argument("--agents", type=Path, help="a folder to train three seeds in")
    parser.add_argument("--out", type=Path, default=Path("runs/downlink"), help="for the reports")
    arguments = parser.parse_args()
    if arguments.agents:
        print_agents(arguments.draws, arguments.agents)
    elif arguments.pilots:
        for symbols in arguments.pilots:
            print_pilots(arguments.draws, symbols, arguments.out)
    elif arguments.guo:
        print_table(*guo_cases(arguments.guo), GUO, np.log(2))
    else:
        batch = Downlink().sample(np.random.default_rng(0), arguments.draws)
        print_table(Downlink(), [batch[i] for i in range(arguments.draws)], JIANG, 1)


if __name__ == "__main__":
    main()
