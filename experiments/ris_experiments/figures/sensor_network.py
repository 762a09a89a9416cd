"""The figures of "Joint Transceiver Design for Wireless Sensor Networks"."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_baselines import SlowSolverWarning, Solution, solve
from ris_experiments.figures.claims import Claim, Untestable, always, below, between, close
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
LAST = 50
LONG = 2000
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


def iterations_to_converge(
    system: System, instance: Instance, solution: Solution, rng: Any
) -> dict[str, int]:
    """Until the MSE is first within 1% of the oracle's, or all that were run."""
    near = solution.history["cost"] <= 1.01 * solve(system, instance).cost
    return {"iterations": max(1, int(near.argmax()) if near.any() else len(near) - 1)}


_NOISE: dict[str, Any] = {"grid": {"snr_db": [0, 6, 12, 18]}, "toy": {"snr_db": [0, 6]}}
SNR = Study(
    "noise",
    "SensorNetwork",
    {name: _method(name, LAST) for name in SOLVERS} | {ORACLE: "oracle"},
    draws=30,
    histories=True,
    **_NOISE,
)
SPEED = Study(
    "speed",
    "SensorNetwork",
    {name: _method(name, LONG) for name in (LAYERED, CYCLIC, APPROXIMATE, PROXIMAL)},
    draws=30,
    measure=iterations_to_converge,
    **_NOISE,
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
    f"K = {k}, M = {m}": {
        "source_dimension": k,
        "num_antennas": m,
        "sensor_antennas": m,
        # J_i = N_i. Where that exceeds K, the source's entries are observed in turn.
        "observation_matrices": [np.eye(k)[np.arange(m) % k].tolist()],
    }
    for k, m in [(1, 3), (3, 3), (6, 6), (9, 9)]
}
TIMING = Study(
    "times",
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
    return Claim(f"{name} never raises the MSE.", *(always(step, high=ROUNDING) for step in steps))


def _matches_two_block(name: str) -> Claim:
    return Claim(
        f"In 30 to 40 iterations, {name} reaches the MSE of 2-BCD.",
        between(_after(name, 40) - _after(TWO_BLOCK, 40), high=IDENTICAL),
        readings={
            "Nor is it lower by 1%": [close(_after(name, 40), _after(TWO_BLOCK, 40), IDENTICAL)]
        },
    )


def _iterations(name: str) -> Quantity:
    return SPEED.curve(name, "iterations", label=f"iterations of {name}")


def _against_snr(number: int, name: str, *claims: Claim, checks: Sequence[Claim] = ()) -> Figure:
    pair = (TWO_BLOCK, name)
    curves = [_after(own, count, "history.cost") for own in pair for count in (3, 10, 40)]
    best = SNR.curve(ORACLE, snr_db=6)
    gaps = [(SNR.curve(own, "history.cost_db", snr_db=6) - best).named(own) for own in pair]
    panels = [
        Panel([*curves, SNR.curve(ORACLE, "cost")], "SNR (dB)", "MSE"),
        Panel(gaps, ITERATION, GAP, title="At 6 dB", log_y=True),
    ]
    return Figure(
        f"fig{number}",
        f"MSE against the SNR and the iteration: 2-BCD and {name}",
        panels,
        claims,
        checks=checks,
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


def _slower(text: str, slow: str) -> Claim:
    ratio = (_time(slow, "K = 3, M = 3") / _time(CYCLIC, "K = 3, M = 3")).at(4)
    shown = between(ratio.named(f"Here, {slow} / {CYCLIC} at K = M = 3"), unit="")
    return Untestable(text, shown, note="The paper times MATLAB and CVX. Our updates are compiled.")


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
        _slower("An iteration of 2-BCD takes far longer than one of (L+1)B-FG.", TWO_BLOCK),
        _slower("An iteration of layered BCD takes longer than one of (L+1)B-FG.", LAYERED),
    ],
    note=(
        "Every sensor has P = 2 W, an observation SNR of 7 dB, and J_i = N_i. The table has only "
        "three draws: these times hardly depend on the channel, and no verdict rests on them."
    ),
)

FIGURES = [
    _against_snr(2, LAYERED, _matches_two_block(LAYERED), checks=[_never_rises(LAYERED)]),
    _against_snr(3, CYCLIC, _matches_two_block(CYCLIC), checks=[_never_rises(CYCLIC)]),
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
            *(
                between(_iterations(PROXIMAL) / _iterations(name), low=2, unit="")
                for name in (LAYERED, CYCLIC, APPROXIMATE)
            ),
            note="It must need twice the iterations to come within 1% of the oracle.",
        ),
        checks=[_never_rises(PROXIMAL)],
    ),
    _against_snr(
        6,
        MIXED,
        Claim(
            "Ten approximate iterations followed by proximal ones keep the fast convergence.",
            close(_after(MIXED, 15), SNR[ORACLE]),
            below(_after(MIXED, 15), _after(TWO_BLOCK, 15)),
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
    methods=list(SOLVERS),
    summary=(
        "Everything that the paper says of its algorithms' MSE is reproduced. The cyclic updates "
        "reach the MSE of 2-BCD in 40 iterations, and ten random starts all end within 1% of the "
        "oracle. The approximate update is close to that within five iterations, and the proximal "
        "one needs several times as many as the others. The times of Table I are those of the "
        "authors' MATLAB code, and cannot be tested here."
    ),
    note="""\
- The paper's text does not say after which iterations it plots the MSE, so 3, 10 and 40 are our
  choice. Methods are compared after equal numbers of iterations.
- Where it calls two MSEs identical, we ask for 1% (0.043 dB).
- Runs start from Gaussian precoders at full power. Figures 2 to 6 run 50 iterations, whatever
  these gain. Figures 7 to 9 have the paper's ten starts on one channel in place of draws, and run
  400 iterations of 2-BCD and 3,000 of the others.""",
)
