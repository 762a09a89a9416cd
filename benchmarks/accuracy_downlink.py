"""The downlink's solvers beside the rates that two papers' authors stored with their code."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from ris_baselines import solve
from ris_experiments.statistics import mean_interval
from ris_gym import Downlink, Instance
from ris_gym.channels.propagation import line_response

SOLVERS = ("oracle", "fp-bcd", "wmmse", "zero-forcing", "random-phases", "no-ris")

JIANG = {"fp-bcd": 5.446, "random-phases": 2.791}
"""Jiang, Cheng and Yu's means over 1,000 draws of the default layout, in bit/s/Hz."""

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="of the default layout")
    parser.add_argument("--guo", type=Path, help="their user_channel.mat, in place of that layout")
    arguments = parser.parse_args()
    if arguments.guo:
        print_table(*guo_cases(arguments.guo), GUO, np.log(2))
    else:
        batch = Downlink().sample(np.random.default_rng(0), arguments.draws)
        print_table(Downlink(), [batch[i] for i in range(arguments.draws)], JIANG, 1)


if __name__ == "__main__":
    main()
