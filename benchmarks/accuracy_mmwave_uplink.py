"""The table of docs/systems/mmwave-uplink.md: every uplink solver against the oracle."""

import argparse
from typing import Any

import numpy as np

from ris_baselines import Status, solve
from ris_experiments.statistics import mean_interval
from ris_gym.arrays import Real
from ris_gym.systems.mmwave_uplink import CROWDED, MmWaveUplink

SYSTEMS = {
    "`MmWaveUplink-v0`": MmWaveUplink(),
    "Crowded without its cap": MmWaveUplink(**CROWDED | {"power_cap_dbm": None}),
    "`MmWaveUplinkCrowded-v0`": MmWaveUplink(**CROWDED),
}
ORACLE = "`oracle`"
METHODS: dict[str, dict[str, Any]] = {
    ORACLE: {"solver": "oracle"},
    "`quasi-newton`": {"solver": "quasi-newton"},
    "`quasi-newton`, 64 starts": {"solver": "quasi-newton", "starts": 64, "seed": 1},
    "`admm`": {"solver": "admm"},
    "`ccmo`": {"solver": "ccmo"},
    "`ccmo`, `steps=None`": {"solver": "ccmo", "steps": None, "max_iterations": 50},
    "`sdr`": {"solver": "sdr"},
    "`random-phases`": {"solver": "random-phases"},
    "`no-ris`": {"solver": "no-ris"},
}


def interval(values: Real, sign: str = "+") -> str:
    found = mean_interval(values)
    return f"{found.mean:{sign}z.3f} ± {found.high - found.mean:.3f}".replace("-", "−")


def column(system: MmWaveUplink, draws: int, sdr_draws: int) -> dict[str, str]:
    batch = system.sample(np.random.default_rng(2024), draws)
    instances = [batch[index] for index in range(draws)]
    cells, scores = {}, {}
    for name, method in METHODS.items():
        solve(system, instances[0], **method | {"max_iterations": 1})
        count = sdr_draws if method["solver"] == "sdr" else draws
        found = [solve(system, instance, **method) for instance in instances[:count]]
        scores[name] = np.array([solution.score_db for solution in found])
        late = np.array([solution.status is Status.INFEASIBLE for solution in found])
        if name == ORACLE:
            level = interval(scores[name], "") + " dBm"
        else:
            level = interval(scores[name] - scores[ORACLE][:count])
        milliseconds = 1e3 * np.mean([solution.cpu_seconds for solution in found])
        notes = [f"{milliseconds:.0f} ms" if milliseconds > 10 else f"{milliseconds:.1f} ms"]
        notes += [f"{late.mean():.0%} infeasible"] * (system.power_cap_dbm is not None)
        notes += [f"{count} draws"] * (count < draws)
        cells[name] = f"{level} ({', '.join(notes)})"

    best = scores[ORACLE].copy()
    for reached in scores.values():
        best[: len(reached)] = np.minimum(best[: len(reached)], reached)
    gaps = best - scores[ORACLE]
    cells["The best of all these"] = f"{interval(gaps)} (worst {gaps.min():.3f})".replace("-", "−")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--sdr-draws", type=int, nargs=3, default=[20, 3, 3], help="by column")
    arguments = parser.parse_args()
    columns = [
        column(system, arguments.draws, min(count, arguments.draws))
        for system, count in zip(SYSTEMS.values(), arguments.sdr_draws, strict=True)
    ]
    print("| |", " | ".join(SYSTEMS), "|\n" + "|---" * (len(SYSTEMS) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} |", " | ".join(cells[name] for cells in columns), "|")


if __name__ == "__main__":
    main()
