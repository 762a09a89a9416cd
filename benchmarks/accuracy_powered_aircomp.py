"""How near each solver of the wireless-powered system comes to the oracle.

python -m benchmarks.accuracy_powered_aircomp
"""

import time
from typing import Any

import numpy as np

from ris_baselines import lower_bound, solve
from ris_experiments.statistics import mean_interval
from ris_gym import PoweredAirComp

DRAWS = 60
LIFTED = ("sdr", "dc", "sdr-epa", "dc-epa")
SYSTEMS = {
    "Default size": (PoweredAirComp(), 12),
    "K = 4, M = 4, N = 8": (PoweredAirComp(num_devices=4, num_antennas=4, num_elements=8), 30),
}
"""Each with the number of its draws that the slow methods solve too."""

EQUAL = "Equal shares by `quasi-newton`, 1 start"
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "`oracle`": ("oracle", {}),
    "`quasi-newton`, 1 start": ("quasi-newton", {"starts": 1}),
    "`quasi-newton`, 64 other starts": ("quasi-newton", {"starts": 64, "seed": 1}),
    **{f"`{name}`": (name, {"backend": "interior-point"}) for name in LIFTED},
    EQUAL: ("quasi-newton", {"starts": 1}),
    "`random-phases`": ("random-phases", {}),
    "`no-ris`": ("no-ris", {}),
}
BEST, BOUND = "The best of all these", "`lower_bound`"


class EqualShares(PoweredAirComp):
    """The system with its shares held equal, so that `quasi-newton` minimises K·max t_k."""

    combine = "max"

    def complete(self, instance: Any, point: dict[str, Any]) -> Any:
        equal = np.full_like(point["power_shares"], 1 / self.num_devices)
        return super().complete(instance, point | {"power_shares": equal})


def measured(system: PoweredAirComp, lifted_draws: int) -> dict[str, tuple[str, str]]:
    """For each row, the gap to the oracle (or the oracle's own MSE) and the CPU time."""
    instances = system.sample(np.random.default_rng(0), DRAWS)
    solve(system, instances[0])  # Compiles the kernels.
    scores, seconds = {}, {}
    for label, (name, options) in METHODS.items():
        count = lifted_draws if name in LIFTED or label == EQUAL else DRAWS
        solved = EqualShares(**system.parameters()) if label == EQUAL else system
        solutions = [solve(solved, instances[i], name, **options) for i in range(count)]
        scores[label] = np.array([solution.score_db for solution in solutions])
        seconds[label] = np.mean([solution.cpu_seconds for solution in solutions])
    scores[BEST] = np.min([series[:lifted_draws] for series in scores.values()], axis=0)
    began = time.process_time()
    bounds = [lower_bound(system, instances[i]) for i in range(DRAWS)]
    scores[BOUND] = system.cost_to_db(np.array(bounds))
    seconds[BOUND] = (time.process_time() - began) / DRAWS

    cells, oracle = {}, scores["`oracle`"]
    for label, series in scores.items():
        gap = mean_interval(series if series is oracle else series - oracle[: len(series)])
        shown = f"{gap.mean:+.3f} ± {gap.high - gap.mean:.3f} ({len(series)})".replace("-", "−")
        cells[label] = shown, f"{seconds[label]:.2g}" if label in seconds else ""
    return cells


def main() -> None:
    columns = [measured(*setting) for setting in SYSTEMS.values()]
    header = ["", *(cell for name in SYSTEMS for cell in (name, "CPU s"))]
    rows = [
        [label, *(cell for column in columns for cell in column[label])] for label in columns[0]
    ]
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
