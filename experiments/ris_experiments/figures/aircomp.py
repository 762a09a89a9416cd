"""The figures of "Optimal Receive Beamforming for Over-the-Air Computation"."""

from ris_experiments.figures.claims import (
    BETTER,
    MUCH,
    SIMILAR,
    Claim,
    always,
    below,
    between,
    falls,
)
from ris_experiments.figures.model import Figure, Panel, Paper, Study, iterations

BNB, SDR, SCA = "BnB", "SDR", "SDR-based SCA"
OURS = "Quasi-Newton (ours)"
MSE, GAP = "MSE (dB)", "Gap to the optimum (dB)"
TOLERANCE_DB = 5e-5
"""The paper's relative ε = 1e-5."""

METHODS = {
    BNB: "bnb",
    SDR: {"method": "sdr", "backend": "interior-point"},
    SCA: {"method": "sdr-sca", "backend": "interior-point"},
    OURS: "quasi-newton",
}


CONVERGENCE = Study(
    "convergence",
    "AirComp",
    {BNB: "bnb"},
    settings={"num_devices": 8, "num_antennas": 4},
    draws=500,
    histories=True,
    measure=iterations,
)
ANTENNAS = Study(
    "antennas",
    "AirComp",
    METHODS,
    grid={"num_antennas": [2, 4, 6, 8, 10]},
    draws=200,
    toy={"num_antennas": [2, 3], "num_devices": 4},
)
DEVICES = Study(
    "devices",
    "AirComp",
    METHODS,
    grid={"num_devices": [4, 6, 8, 10, 12]},
    draws=200,
    toy={"num_devices": [2, 4]},
)


def _panels(study: Study, x_label: str) -> list[Panel]:
    gaps = [(study[name] - study[BNB]).named(name) for name in (SDR, SCA, OURS)]
    return [Panel(study.curves(), x_label, MSE), Panel(gaps, x_label, GAP)]


UPPER = CONVERGENCE.curve(BNB, "history.cost_db", label="Upper bound")
LOWER = CONVERGENCE.curve(BNB, "history.lower_bound_db", label="Lower bound")

FIG_2A = Figure(
    "fig2a",
    "Both bounds of branch and bound against the iteration, at K = 8 and M = 4",
    [Panel([bound.at(*range(1, 251)) for bound in (UPPER, LOWER)], "Iteration", MSE, log_x=True)],
    [
        Claim(
            "The upper bound falls and the lower bound rises.",
            always(UPPER.steps(), high=0),
            always(LOWER.steps(), low=0),
            between(UPPER.change(), high=-BETTER),
            between(LOWER.change(), low=BETTER),
        ),
        Claim(
            "The gap between the bounds closes to the tolerance.",
            always((UPPER - LOWER).last(), 0, TOLERANCE_DB),
        ),
        Claim(
            "The search ends within 250 iterations, on average.",
            between(CONVERGENCE.curve(BNB, "iterations", label="branchings"), high=250),
        ),
    ],
)

FIG_2B = Figure(
    "fig2b",
    "MSE against the number of antennas, at K = 10",
    _panels(ANTENNAS, "Number of antennas M"),
    [
        Claim(
            "The MSE falls with every added antenna.",
            *(falls(ANTENNAS[name]) for name in (BNB, SDR, SCA)),
        ),
        Claim(
            "No method beats branch and bound.",
            *(always(ANTENNAS[name] - ANTENNAS[BNB], low=-TOLERANCE_DB) for name in (SDR, SCA)),
        ),
        Claim("SDR is far above the optimum.", below(ANTENNAS[BNB], ANTENNAS[SDR], by=MUCH)),
        Claim(
            "SDR-based SCA is close to the optimum.",
            between(ANTENNAS[SCA] - ANTENNAS[BNB], high=SIMILAR),
        ),
    ],
)

FIG_2C = Figure(
    "fig2c",
    "MSE against the number of devices, at M = 10",
    _panels(DEVICES, "Number of devices K"),
    [
        Claim(
            f"{name} falls further behind the optimum as devices are added.",
            between((DEVICES[name] - DEVICES[BNB]).change(), low=BETTER),
        )
        for name in (SDR, SCA)
    ],
)

PAPER = Paper(
    "aircomp",
    "Optimal Receive Beamforming for Over-the-Air Computation",
    "Fang, Zou, Zhu, Shi and Zhou",
    full_draws=500,
    figures=[FIG_2A, FIG_2B, FIG_2C],
    note=(
        "The paper's N antennas are M here. Its text does not give the ranges of the axes, so "
        "those are our choice. Branch and bound (BnB) has the two "
        "[corrections](../systems/aircomp.md#departures-from-the-paper) without which its bounds "
        "are not bounds. It is certified, and so it is also the oracle."
    ),
)
