"""How far the AirComp solvers and bounds lie from the oracles: the tables of the systems' pages.

python -m benchmarks.accuracy_aircomp [--multicast FOLDER]
"""

import argparse
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from ris_baselines import Status, lower_bound, solve
from ris_experiments.statistics import mean_interval
from ris_gym import AirComp, RISAirComp, System
from ris_gym.arrays import to_db

Method = tuple[str, dict[str, Any]]

SHARED: list[Method] = [
    ("quasi-newton", {"starts": 64}),
    ("quasi-newton", {}),
    ("quasi-newton", {"starts": 1}),
    ("sca-mirror-prox", {}),
    ("sca-mirror-prox", {"rule": "paper"}),
]
QUICK = {"backend": "interior-point"}
LIFTED: list[Method] = [("sdr", QUICK), ("dc", QUICK)]
REFERENCES: list[Method] = [("random-phases", {}), ("no-ris", {})]


def column(system: System, count: int, methods: list[Method]) -> dict[str, str]:
    """The oracle's mean MSE, and each method's mean gap to it with a 95% interval."""
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(count)]
    oracle = np.array([solve(system, instance).score_db for instance in instances])
    cells = {"Instances": str(count), "MSE of `oracle`": _shown(oracle, 1)}
    for name, options in methods:
        label = ", ".join(
            [f"`{name}`", *(f"`{k}={v!r}`" for k, v in options.items() if k not in QUICK)]
        )
        scores = [solve(system, instance, name, **options).score_db for instance in instances]
        cells[label] = _shown(scores - oracle, 3)
    bounds = to_db(np.array([lower_bound(system, instance) for instance in instances]))
    cells["`lower_bound`"] = _shown(bounds - oracle, 3)
    if isinstance(system, AirComp):
        runs = [solve(system, instance, "bnb") for instance in instances]
        branchings = [len(run.history["cost"]) - 1 for run in runs]
        cells["`bnb`: certified"] = str(sum(run.status is Status.OPTIMAL for run in runs))
        cells["`bnb`: branchings, median / most"] = (
            f"{np.median(branchings):,.0f} / {max(branchings):,}"
        )
    return cells


def print_table(columns: dict[str, dict[str, str]]) -> None:
    print("| dB | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for row in next(iter(columns.values())):
        print(
            f"| {row} | "
            + " | ".join(cells.get(row, "not run") for cells in columns.values())
            + " |"
        )
    print(flush=True)


def multicast(folder: Path) -> None:
    """Evaluate the solutions in liaojingrui01/Quality-Driven-Beamforming-Design-for-IRS-Aided-…."""
    channels = loadmat(folder / "rand_IRS_p1_N10_initial.mat")
    with h5py.File(folder / "new_IRS_N10_p1.mat") as file:
        reflections, beams = (file[name][()].view(complex) for name in ("v_all", "Wi_all"))
    system = RISAirComp(num_devices=5, num_elements=10, noise_dbm=10)
    rows = []
    for i in range(100):
        instance = system.instance(
            direct=channels["Hi_d_all"][..., i].T,
            device_ris=channels["Hi_r_all"][..., i].T,
            ris_ap=channels["G_all"][..., i].conj().T,
        )
        theirs = system.design(instance, beamformer=beams[i], phases=-np.angle(reflections[i]))
        costs = system.cost(instance, theirs), solve(system, instance).cost
        rows.append([*costs, lower_bound(system, instance)])
    for label, snr in zip(
        ("authors", "oracle", "bound"), (1 / np.array(rows)).mean(0), strict=True
    ):
        print(f"Mean smallest SNR, {label}: {snr:.4f}")


def _shown(values: Any, digits: int) -> str:
    estimate = mean_interval(values)
    return f"{estimate.mean:z.{digits}f} ± {estimate.margin:.{digits}f}".replace("-", "−")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--multicast", type=Path, help="check the files in this folder instead")
    folder = parser.parse_args().multicast
    if folder is not None:
        multicast(folder)
        return
    plain = [*SHARED, *LIFTED, ("sdr-sca", QUICK)]
    print_table(
        {
            "K = 8, M = 4": column(AirComp(num_devices=8, num_antennas=4), 100, plain),
            "`AirComp-v0`": column(AirComp(), 100, plain),
            "Rayleigh fading": column(AirComp(direct_rician_factor=0), 10, plain),
        }
    )
    dense = RISAirComp(num_devices=200, num_elements=50)
    print_table(
        {
            "`RISAirComp-v0`": column(RISAirComp(), 200, SHARED + LIFTED + REFERENCES),
            "`RISAirCompDense-v0`": column(dense, 20, SHARED + REFERENCES),
        }
    )


if __name__ == "__main__":
    main()
