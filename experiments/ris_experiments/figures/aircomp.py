"""The figures of "Optimal Receive Beamforming for Over-the-Air Computation"."""

import functools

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
from ris_experiments.figures.model import Axis, Figure, Panel, Paper, Study, iterations
from ris_experiments.figures.quantities import Quantity

BNB, SDR, SCA = "BnB", "SDR", "SDR-based SCA"
PRINTED, EIGENVECTOR = f"{BNB}, eq. 9 as printed", f"{SDR}, top eigenvector alone"
OURS = "Quasi-Newton (ours)"
MSE, GAP = "MSE (dB)", "Gap to the optimum (dB)"
GEOMETRIC, INDEPENDENT = "Angles of the geometry", "Independent angles"
TOLERANCE_DB = 5e-5
"""The paper's relative ε = 1e-5."""

METHODS = {
    BNB: "bnb",
    SDR: {"method": "sdr", "backend": "interior-point"},
    SCA: {"method": "sdr-sca", "backend": "interior-point"},
    OURS: "quasi-newton",
    EIGENVECTOR: {"method": "sdr", "backend": "interior-point", "samples": 0},
}

CONVERGENCE = Study(
    "convergence",
    "AirComp",
    {BNB: "bnb", PRINTED: {"method": "bnb", "rule": "paper"}},
    settings={"num_devices": 8, "num_antennas": 4},
    draws=200,
    histories=True,
    measure=iterations,
)
ANTENNAS = Study(
    "antennas",
    "AirComp",
    METHODS,
    grid={"num_antennas": [2, 4, 6, 8, 10]},
    draws=30,
    toy={"num_antennas": [2, 3], "num_devices": 4},
)
DEVICES = Study(
    "devices",
    "AirComp",
    METHODS,
    grid={"num_devices": [4, 6, 8, 10, 12]},
    draws=30,
    toy={"num_devices": [2, 4]},
)


@functools.cache
def _independent(devices: int, antennas: int) -> Study:
    sizes = {"num_devices": devices, "num_antennas": antennas}
    return Study(
        f"independent-k{devices}-m{antennas}",
        "AirComp",
        METHODS,
        settings=sizes | {"sight_angles": "independent"},
        draws=30,
        toy={name: size // 2 for name, size in sizes.items()},
    )


SPREAD_ANTENNAS = Axis("M", {m: _independent(10, m) for m in (2, 4, 6, 10)})
SPREAD_DEVICES = Axis("K", {k: _independent(k, 10) for k in (4, 6, 8, 10)})


def _gap(curves: Study | Axis, name: str) -> Quantity:
    return curves[name] - curves[BNB]


def _panels(geometric: Study, independent: Axis, x_label: str) -> list[Panel]:
    both: dict[str, Study | Axis] = {GEOMETRIC: geometric, INDEPENDENT: independent}
    return [
        *(
            Panel([curves[name] for name in (BNB, SDR, SCA, OURS)], x_label, MSE, title=title)
            for title, curves in both.items()
        ),
        *(
            Panel([_gap(curves, n).named(n) for n in (SDR, SCA, OURS)], x_label, GAP, title=title)
            for title, curves in both.items()
        ),
    ]


UPPER = CONVERGENCE.curve(BNB, "history.cost_db", label=f"{BNB}, upper bound")
LOWER = CONVERGENCE.curve(BNB, "history.lower_bound_db", label=f"{BNB}, lower bound")


def _branchings(name: str) -> Quantity:
    return CONVERGENCE.curve(name, "iterations", label="Branchings")


FIG_2A = Figure(
    "fig2a",
    "Both bounds of branch and bound against the iteration, at K = 8 and M = 4",
    [Panel([bound.at(*range(1, 251)) for bound in (UPPER, LOWER)], "Iteration", MSE, log_x=True)],
    [
        Claim(
            "The upper bound falls and the lower bound rises.",
            between(UPPER.change(), high=-BETTER),
            between(LOWER.change(), low=BETTER),
        ),
        Claim(
            "The gap between the bounds closes to the tolerance.",
            always((UPPER - LOWER).last(), 0, TOLERANCE_DB),
        ),
        Claim(
            "The search ends within 250 iterations, on average.",
            between(_branchings(BNB), high=250, unit=""),
            readings={"As printed": [between(_branchings(PRINTED), high=250, unit="")]},
        ),
    ],
    checks=[
        Claim(
            "With eq. 9 as printed, the search ends above the optimum.",
            below(CONVERGENCE[BNB], CONVERGENCE[PRINTED]),
            note="The paper's text and its Fig. 1 describe the right chord, so this is a misprint.",
        )
    ],
)

FIG_2B = Figure(
    "fig2b",
    "MSE against the number of antennas, at K = 10",
    _panels(ANTENNAS, SPREAD_ANTENNAS, "Number of antennas M"),
    [
        Claim(
            "The MSE falls as antennas are added.",
            *(falls(SPREAD_ANTENNAS[name]) for name in (BNB, SDR, SCA)),
        ),
        Claim(
            "No method beats branch and bound.",
            *(always(_gap(SPREAD_ANTENNAS, name), low=-TOLERANCE_DB) for name in (SDR, SCA)),
        ),
        Claim(
            "SDR is far above the optimum.",
            between(_gap(SPREAD_ANTENNAS, SDR).at(10), low=MUCH),
            note="At M = 10, the one size that the text names. SDR draws 50 samples.",
            readings={
                "Without samples": [between(_gap(SPREAD_ANTENNAS, EIGENVECTOR).at(10), low=MUCH)],
                GEOMETRIC: [between(_gap(ANTENNAS, SDR).at(10), low=MUCH)],
            },
        ),
        Claim(
            "SDR-based SCA is close to the optimum.",
            between(_gap(SPREAD_ANTENNAS, SCA), high=SIMILAR),
        ),
    ],
)

FIG_2C = Figure(
    "fig2c",
    "MSE against the number of devices, at M = 10",
    _panels(DEVICES, SPREAD_DEVICES, "Number of devices K"),
    [
        Claim(
            f"{name} falls further behind the optimum as devices are added.",
            between(_gap(SPREAD_DEVICES, name).change(), low=BETTER),
            readings={GEOMETRIC: [between(_gap(DEVICES, name).change(), low=BETTER)]},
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
    methods=[BNB, SDR, SCA],
    summary=(
        "The main result is reproduced: branch and bound closes its bounds well within 250 "
        "iterations, no other method beats it, and SDR-based SCA comes close. SDR is about 1.2 dB "
        "above the optimum at ten antennas if the lines of sight have independent angles, which is "
        "on the edge of what we call far. SCA stays so near the optimum that we cannot tell "
        "whether it falls behind with more devices. No claim was refuted."
    ),
    note="""\
- The paper does not give the angles of its lines of sight. Those of the geometry, which
  `AirComp-v0` has, are nearly parallel and make the problem easy. So the claims of Figures 2b and
  2c are tested with `sight_angles="independent"`, where branch and bound gains more.
- Branch and bound (BnB) has the two [corrections](../systems/aircomp.md#departures-from-the-paper)
  without which its bounds are not bounds. It is certified, and so it is also the oracle.
- SDR keeps the best of the top eigenvector and 50 Gaussian samples. The paper gives no number.
- The paper's N antennas are M here. Its text does not give the ranges of the axes.""",
)
