"""The figures of "Joint Transceiver Design for Wireless Sensor Networks"."""

import warnings
from typing import Any

from ris_baselines import SlowSolverWarning, Solution, solve
from ris_experiments.figures.claims import MUCH, Claim, always, below, between, close
from ris_experiments.figures.model import Figure, Panel, Paper, Study
from ris_experiments.figures.quantities import Quantity
from ris_gym import Instance, System

TWO_BLOCK, LAYERED, CYCLIC = "2-BCD", "Layered BCD", "(L+1)B-FG"
APPROXIMATE, PROXIMAL, MIXED = "Approximate", "Proximal", "Approximate-proximal"
ORACLE = "Oracle (ours)"
SOLVERS = {
    TWO_BLOCK: "bcd-two-block",
    LAYERED: "bcd-layered",
    CYCLIC: "bcd",
    APPROXIMATE: "bcd-approximate",
    PROXIMAL: "bcd-proximal",
    MIXED: "bcd-approximate-proximal",
}

IDENTICAL = 0.043
"""In dB: MSEs within 1% count as "identical". It was fixed before any figure was run."""
ROUNDING = 1e-9
LAST = 100
TIMED = {TWO_BLOCK: 1, CYCLIC: 300, LAYERED: 300}
ITERATION, GAP = "Outer iteration", "Gap to the oracle (dB)"


def _method(name: str, iterations: int, **more: Any) -> dict[str, Any]:
    return {"method": SOLVERS[name], "max_iterations": iterations, "tolerance": 0, **more}


def time_per_iteration(
    system: System, instance: Instance, solution: Solution, rng: Any
) -> dict[str, float]:
    """Milliseconds for each timed method, after a first call that builds what it caches."""
    times = {}
    for name, count in TIMED.items():
        with warnings.catch_warnings(action="ignore", category=SlowSolverWarning):
            solve(system, instance, SOLVERS[name], max_iterations=1)
            run = solve(system, instance, SOLVERS[name], max_iterations=count, tolerance=0)
        times[name] = 1e3 * run.cpu_seconds / count
    return times


SNR = Study(
    "snr",
    "SensorNetwork",
    {name: _method(name, LAST) for name in SOLVERS}
    | {TWO_BLOCK: _method(TWO_BLOCK, LAST, draws=50), ORACLE: "oracle"},
    grid={"snr_db": [0, 6, 12, 18]},
    draws=500,
    histories=True,
    toy={"snr_db": [0, 6]},
)
STARTS = Study(
    "starts",
    "SensorNetwork",
    {name: _method(name, 3000) for name in (CYCLIC, PROXIMAL, MIXED)}
    | {TWO_BLOCK: _method(TWO_BLOCK, 400), ORACLE: "oracle"},
    settings={"snr_db": 2, "instance_seed": 0},
    draws=10,
    fixed_draws=True,
    histories=True,
)
SIZES = {
    f"K = {k}, M = {m}": {"source_dimension": k, "num_antennas": m, "sensor_antennas": m}
    for k, m in [(1, 3), (3, 3), (6, 6), (9, 9)]
}
TIMING = Study(
    "timing",
    "SensorNetwork",
    {CYCLIC: _method(CYCLIC, 1)},
    grid={"size": SIZES, "num_devices": [2, 4, 6, 8]},
    settings={"power_watts": 2, "observation_snr_db": 7},
    draws=3,
    fixed_draws=True,
    measure=time_per_iteration,
    toy={"size": dict.fromkeys(SIZES, SIZES["K = 1, M = 3"]), "num_devices": [2]},
)


def _after(name: str, count: int, y: str = "history.cost_db") -> Quantity:
    return SNR.curve(name, y, index=count, label=f"{name} after {count}")


def _never_rises(name: str) -> Claim:
    steps = [SNR.curve(name, "history.cost_db", snr_db=snr).steps() for snr in (0, 6)]
    return Claim(
        f"{name} never raises the MSE (tested at 0 and 6 dB).",
        *(always(step, high=ROUNDING) for step in steps),
    )


def _matches_two_block(name: str, count: int) -> Claim:
    return Claim(
        f"Within {count} iterations, {name} reaches the MSE that 2-BCD ends at, to 1%.",
        close(_after(name, count), _after(TWO_BLOCK, LAST), IDENTICAL),
    )


def _against_snr(number: int, name: str, *claims: Claim) -> Figure:
    pair = (TWO_BLOCK, name)
    curves = [_after(own, count, "history.cost") for own in pair for count in (3, 10, 40)]
    best = SNR.curve(ORACLE, snr_db=6)
    gaps = [(SNR.curve(own, "history.cost_db", snr_db=6) - best).named(own) for own in pair]
    panels = [
        Panel([*curves, SNR.curve(ORACLE, "cost")], "SNR (dB)", "MSE"),
        Panel(gaps, ITERATION, GAP, title="At 6 dB", log_y=True),
    ]
    return Figure(
        f"fig{number}", f"MSE against the SNR and the iteration: 2-BCD and {name}", panels, claims
    )


def _itinerary(name: str, y: str = "history.cost_db") -> Quantity:
    return STARTS.curve(name, y)


def _from_ten_starts(number: int, name: str, *claims: Claim) -> Figure:
    pair = (TWO_BLOCK, name)
    early = [_itinerary(own, "history.cost").at(*range(41)) for own in pair]
    gaps = [(_itinerary(own) - STARTS[ORACLE]).named(own).at(*range(1, 3001)) for own in pair]
    panels = [
        Panel(early, ITERATION, "MSE", kind="draws"),
        Panel(gaps, ITERATION, GAP, kind="draws", log_x=True, log_y=True),
    ]
    agree = Claim(
        f"From every start, 2-BCD and {name} end at the same MSE, to 1%.",
        *(always(STARTS[own] - STARTS[ORACLE], -IDENTICAL, IDENTICAL) for own in pair),
    )
    title = f"2-BCD and {name} from ten random starts, on one channel at 2 dB"
    return Figure(f"fig{number}", title, panels, [agree, *claims])


def _time(name: str, size: str) -> Quantity:
    return TIMING.curve(CYCLIC, name, size=size, label=f"{name}, {size}")


def _slower(slow: str, fast: str, factor: float) -> list[Any]:
    ratios = [_time(slow, size) / _time(fast, size) for size in SIZES]
    return [between(ratio, low=factor) for ratio in ratios]


TABLE_1 = Figure(
    "table1",
    "Processor time per outer iteration, with N_i = M",
    [
        Panel(
            [_time(name, size) for size in SIZES for name in TIMED],
            "Number of sensors L",
            "Milliseconds",
            kind="table",
        )
    ],
    [
        Claim(
            "An iteration of 2-BCD takes at least seven times as long as one of (L+1)B-FG, as "
            "in every column of the paper's table.",
            *_slower(TWO_BLOCK, CYCLIC, 7),
        ),
        Claim(
            "An iteration of layered BCD takes longer than one of (L+1)B-FG.",
            *_slower(LAYERED, CYCLIC, 1),
        ),
    ],
    note=(
        "The paper times MATLAB and CVX on a laptop. Here the closed-form updates are compiled "
        "and the cone program is cached, so only the order of the methods carries over. Every "
        "sensor has P = 2 W and an observation SNR of 7 dB, and J_i = K."
    ),
)

FIGURES = [
    _against_snr(2, LAYERED, _matches_two_block(LAYERED, 40), _never_rises(LAYERED)),
    _against_snr(3, CYCLIC, _matches_two_block(CYCLIC, 40), _never_rises(CYCLIC)),
    _against_snr(
        4,
        APPROXIMATE,
        Claim(
            "The approximate update is already close to the best MSE after 3 to 5 iterations.",
            close(_after(APPROXIMATE, 5), SNR[ORACLE]),
        ),
        Claim(
            "It converges faster than the exact updates.",
            *(below(_after(APPROXIMATE, 5), _after(name, 5)) for name in (TWO_BLOCK, CYCLIC)),
        ),
    ),
    _against_snr(
        5,
        PROXIMAL,
        Claim(
            "The proximal update converges much more slowly than the others.",
            *(below(_after(name, 10), _after(PROXIMAL, 10), MUCH) for name in (TWO_BLOCK, CYCLIC)),
            note="“Much” is read as 1 dB after 10 iterations, at every SNR. The lag is about that.",
        ),
        Claim(
            "It is still behind them after 40 iterations.",
            *(below(_after(name, 40), _after(PROXIMAL, 40)) for name in (TWO_BLOCK, CYCLIC)),
        ),
        _never_rises(PROXIMAL),
    ),
    _against_snr(
        6,
        MIXED,
        Claim(
            "Ten approximate iterations followed by proximal ones keep the fast convergence.",
            below(_after(MIXED, 5), _after(TWO_BLOCK, 5)),
            close(_after(MIXED, LAST), _after(APPROXIMATE, LAST), IDENTICAL),
            note="It must lead 2-BCD early, and end within 1% of the approximate method.",
        ),
    ),
    _from_ten_starts(7, CYCLIC),
    _from_ten_starts(
        8,
        PROXIMAL,
        Claim(
            "The proximal method converges more slowly.",
            below(_itinerary(TWO_BLOCK).at(10, 40), _itinerary(PROXIMAL).at(10, 40)),
        ),
    ),
    _from_ten_starts(
        9,
        MIXED,
        Claim(
            "The approximate-proximal method is close to the best MSE after 3 iterations.",
            close(_itinerary(MIXED).at(3), STARTS[ORACLE]),
        ),
    ),
    TABLE_1,
]

PAPER = Paper(
    "sensor-network",
    "Joint Transceiver Design for Wireless Sensor Networks through Block Coordinate Descent "
    "Optimization",
    "Liu, Li, Lu and Yuen",
    full_draws=500,
    figures=FIGURES,
    note=(
        "The paper's text does not say after which iterations it plots the MSE, so 3, 10 and 40 "
        "are our choice. Where it calls two MSEs identical, we ask for 1% (0.043 dB). Runs start "
        "from Gaussian precoders at full power. Figures 2 to 6 run 100 iterations. Figures 7 to 9 "
        "run 400 of 2-BCD and 3,000 of the others."
    ),
)
