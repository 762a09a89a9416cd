"""What each departure from a paper gains: the table in `docs/solvers.md`.

python -m benchmarks.accuracy_departures [SYSTEM ...]
"""

import functools
import sys
from typing import Any

import numpy as np

from ris_baselines import solve
from ris_experiments.statistics import mean_interval
from ris_gym import AirComp, MmWaveUplink, PoweredAirComp, RISAirComp, SensorNetwork, System

DRAWS = 16
QUICK = {"backend": "interior-point"}
FEASIBILITY = {"phase_step": "feasibility"}

Departure = tuple[str, dict[str, Any], dict[str, Any]]
"""A solver, options that both forms share, and those that give the paper's form."""


def _sized(kind: type[System], *sizes: int, **more: Any) -> tuple[str, System]:
    names = dict(zip("KMN", ("num_devices", "num_antennas", "num_elements"), strict=True))
    given = dict(zip(names, sizes, strict=False))
    label = ", ".join(f"{letter} = {size}" for letter, size in given.items())
    return label, kind(**{names[letter]: size for letter, size in given.items()}, **more)


GROUPS: list[tuple[list[tuple[str, System]], list[Departure]]] = [
    (
        [_sized(AirComp, 8, 4), _sized(AirComp, 10, 10)],
        [("bnb", {}, {"rule": "paper"}), ("sdr", QUICK, {"samples": 0})],
    ),
    (
        [_sized(RISAirComp, 10, 15, 20), _sized(RISAirComp, 30, 6, 10)],
        [
            ("sca-mirror-prox", {}, {"rule": "paper"}),
            ("sdr", QUICK, FEASIBILITY),
            ("dc", QUICK, FEASIBILITY),
        ],
    ),
    (
        [_sized(PoweredAirComp, 4, 4, 6), _sized(PoweredAirComp, 8, 8, 12)],
        [
            *((name, QUICK, FEASIBILITY) for name in ("sdr", "dc", "sdr-epa", "dc-epa")),
            ("dc", {"max_iterations": 5}, {"proximal": 0.01}),
        ],
    ),
    (
        [_sized(SensorNetwork, 3, 4), _sized(SensorNetwork, 8, 8)],
        [("bcd", {}, {"multiplier": "bisection"})],
    ),
    (
        [_sized(MmWaveUplink, 1, 32, 10), _sized(MmWaveUplink, 2, 32, 20)],
        [
            ("admm", {}, {"printed_sign": True}),
            ("admm", {}, {"common_turn": False}),
            ("admm", {}, {"inner_tolerance": 1e-5}),
            ("admm", {}, {"loop": "nested"}),
            ("ccmo", {}, {"steps": None}),
            ("ccmo", {}, {"fixed_step": 0.2}),
            ("ccmo", {}, {"loop": "nested"}),
            ("sdr", QUICK, {"samples": 0}),
            ("sdr", QUICK, {"common_turn": False}),
            ("sdr", QUICK, {"loop": "nested"}),
        ],
    ),
]


@functools.cache
def scores(system: System, name: str, **options: Any) -> np.ndarray:
    instances = system.sample(np.random.default_rng(17), DRAWS)
    runs = [solve(system, instances[i], name, seed=i, **options) for i in range(DRAWS)]
    return np.array([run.score_db for run in runs])


def gain(system: System, departure: Departure) -> str:
    name, shared, printed = departure
    found = mean_interval(
        scores(system, name, **shared, **printed) - scores(system, name, **shared)
    )
    return f"{found.mean:z.3f} ± {found.margin:.3f}".replace("-", "−")


def main() -> None:
    print("| System | Solver | The paper's form | First size | Second size |\n" + "|---" * 5 + "|")
    for sizes, departures in GROUPS:
        if (kind := type(sizes[0][1]).__name__) not in (sys.argv[1:] or [kind]):
            continue
        print(f"| `{kind}` | | | {sizes[0][0]} | {sizes[1][0]} |")
        for departure in departures:
            options = ", ".join(f"`{key}={value!r}`" for key, value in departure[2].items())
            gains = " | ".join(gain(system, departure) for _, system in sizes)
            print(f"| | `{departure[0]}` | {options} | {gains} |", flush=True)


if __name__ == "__main__":
    main()
