"""Figures 3 to 6 of the paper on wireless-powered AirComp."""

import functools
from typing import Any

import numpy as np

from ris_baselines import Solution
from ris_experiments.figures.claims import BETTER, MUCH, Claim, Unrefuted, always, below, between
from ris_experiments.figures.model import Axis, Figure, Panel, Paper, Study
from ris_gym import Instance, System

DC, SDR, DC_EPA, SDR_EPA = "DC", "SDR", "DC, EPA", "SDR, EPA"
RANDOM, NO_RIS, ORACLE = "Random phases", "No RIS", "Oracle (ours)"
MSE = "MSE (dB)"
DRAWS = 30

_PRINTED = {"backend": "interior-point", "phase_step": "feasibility", "threshold": 1e-4}
LIFTED = {
    DC: {"method": "dc"} | _PRINTED,
    SDR: {"method": "sdr"} | _PRINTED,
    DC_EPA: {"method": "dc-epa"} | _PRINTED,
    SDR_EPA: {"method": "sdr-epa"} | _PRINTED,
}
SIMPLE = {RANDOM: "random-phases", NO_RIS: "no-ris", ORACLE: "oracle"}


def rounds_and_rank(
    system: System, instance: Instance, solution: Solution, rng: np.random.Generator
) -> dict[str, Any]:
    defects = solution.history.get("rank_defect", [0.0])
    return {"rounds": len(solution.history["cost"]), "rank_defect": max(defects)}


@functools.cache
def _size(devices: int, antennas: int, elements: int) -> Study:
    return Study(
        f"k{devices}-m{antennas}-n{elements}",
        "PoweredAirComp",
        LIFTED | SIMPLE,
        settings={"num_devices": devices, "num_antennas": antennas, "num_elements": elements},
        draws=DRAWS,
        histories=True,
        measure=rounds_and_rank,
        toy={
            "num_devices": devices // 5,
            "num_antennas": antennas // 10,
            "num_elements": elements // 10,
        },
    )


def _panels(axis: Axis, x_label: str, *baselines: str) -> list[Panel]:
    """Draws differ by decibels, which hides the order of the methods. Paired gaps show it."""
    gaps = [(axis[name] - axis[ORACLE]).named(name) for name in LIFTED]
    return [
        Panel([axis[name] for name in (*LIFTED, *baselines, ORACLE)], x_label, MSE),
        Panel(gaps, x_label, "Gap to the oracle (dB)"),
    ]


ROUNDS = _size(20, 30, 40)
DEVICES = Axis("K", {k: _size(k, 30, 40) for k in (10, 15, 20)})
ANTENNAS = Axis("M", {m: _size(15, m, 40) for m in (20, 30)})
ELEMENTS = Axis("N", {n: _size(15, 30, n) for n in (10, 40)})
WEAK = Study(
    "weak-paths",
    "PoweredAirComp",
    SIMPLE,
    settings={"reference_gain_db": -30},
    draws=DRAWS,
    toy=ROUNDS.toy,
)

_EACH_ROUND = range(1, 31)
_HISTORIES = [ROUNDS.curve(m, "history.cost_db", x_values=_EACH_ROUND) for m in LIFTED]

FIG3 = Figure(
    "fig3",
    "MSE against the number of rounds, at K = 20, M = 30 and N = 40",
    [Panel([*_HISTORIES, ROUNDS[ORACLE].across(_EACH_ROUND)], "Round", MSE)],
    [
        Claim(
            "SDR stops after fewer rounds than DC.",
            below(ROUNDS.curve(SDR, "rounds"), ROUNDS.curve(DC, "rounds"), by=1, unit="rounds"),
        ),
        Unrefuted(
            "DC always finds solutions of rank one.",
            always(ROUNDS.curve(DC, "rank_defect", label="1 − λmax / Tr X"), high=1e-5, unit=""),
            note=(
                "The paper leaves open DC's first subgradient. Ours comes from the relaxation, and "
                "can lead to a stationary point of higher rank. Another may not."
            ),
        ),
        Claim("DC ends at a lower MSE than SDR.", below(ROUNDS[DC], ROUNDS[SDR])),
        Claim(
            "Optimised shares end at a lower MSE than equal ones.",
            below(ROUNDS[DC], ROUNDS[DC_EPA]),
            below(ROUNDS[SDR], ROUNDS[SDR_EPA]),
        ),
    ],
    note="A run that has stopped keeps its last value, and the oracle's line is its final MSE.",
)

FIG4 = Figure(
    "fig4",
    "MSE against the number of devices, at M = 30 and N = 40",
    _panels(DEVICES, "Devices K", RANDOM, NO_RIS),
    [
        Claim(
            "The surface lowers the MSE significantly.",
            below(DEVICES[DC], DEVICES[NO_RIS], by=MUCH),
            note="So large a gain rests on T₀ = 0 dB: see our check below.",
        ),
        Claim(
            "The MSE of every method rises with the number of devices.",
            *(between(DEVICES[name].change(), low=BETTER) for name in (*LIFTED, RANDOM, NO_RIS)),
        ),
        Claim("DC has a lower MSE than with equal shares.", below(DEVICES[DC], DEVICES[DC_EPA])),
    ],
    checks=[
        Claim(
            "At T₀ = −30 dB and K = 20, the surface gains under a tenth of those decibels.",
            between(WEAK[NO_RIS] - WEAK[ORACLE], high=2),
        )
    ],
)

FIG5 = Figure(
    "fig5",
    "MSE against the number of antennas, at K = 15 and N = 40",
    _panels(ANTENNAS, "Antennas M", RANDOM),
    [
        Claim(
            "More antennas lower the MSE.",
            *(between(ANTENNAS[name].change(), high=-BETTER) for name in (DC, SDR)),
        ),
        Claim(
            "DC and SDR are both much better than random phases.",
            *(below(ANTENNAS[name], ANTENNAS[RANDOM], by=MUCH) for name in (DC, SDR)),
        ),
        Claim(
            "DC and SDR are both much better than with equal shares.",
            *(below(ANTENNAS[name], ANTENNAS[f"{name}, EPA"], by=MUCH) for name in (DC, SDR)),
        ),
        Claim("DC has a lower MSE than SDR.", below(ANTENNAS[DC], ANTENNAS[SDR])),
    ],
)

FIG6 = Figure(
    "fig6",
    "MSE against the number of elements, at K = 15 and M = 30",
    _panels(ELEMENTS, "Elements N", RANDOM),
    [
        Claim(
            "The MSE of every method falls significantly with the number of elements.",
            *(between(ELEMENTS[name].change(), high=-MUCH) for name in (*LIFTED, RANDOM)),
        ),
        Claim(
            "DC beats every baseline at every size.",
            *(below(ELEMENTS[DC], ELEMENTS[name]) for name in (SDR, DC_EPA, SDR_EPA, RANDOM)),
        ),
    ],
)

PAPER = Paper(
    "powered-aircomp",
    "Wireless-Powered Over-the-Air Computation in Intelligent Reflecting Surface-Aided IoT "
    "Networks",
    "Wang, Shi, Zhou, Zhou and Zhang",
    full_draws=100,
    figures=[FIG3, FIG4, FIG5, FIG6],
    methods=[*LIFTED, RANDOM, NO_RIS],
    summary=(
        "The paper's results on MSE are all reproduced. DC ends about 0.5 dB above the oracle and "
        "beats SDR, both beat equal shares and random phases, and more antennas or elements lower "
        "the MSE. The surface gains over 20 dB, but only with the path gain of the authors' code: "
        "with that of the other AirComp papers it gains 0.8 dB. DC reached rank one in 29 of 30 "
        "draws, and we cannot tell whether the exception is the method's or our start's. No claim "
        "was refuted."
    ),
    note="""\
- The paper gives no path gain at 1 m. We take T₀ = 0 dB, as the authors' code does.
- DC and SDR are Algorithms 3 and 1, and EPA is either with equal shares. Their phase steps only
  ask for phases that do no worse, and they stop when the MSE falls by less than ε = 10⁻⁴, or after
  30 rounds. The SDPs are solved by an interior-point method, as in the paper, which matters because
  a feasibility problem has many answers. [The defaults](../systems/powered-aircomp.md#solvers)
  minimise the MSE in those steps.
- With random phases and with no RIS, the beamformer comes from 16 quasi-Newton starts.
- The text gives neither the number of draws nor the points of the axes, so those are ours. A trend
  is tested between the two ends of its axis. Figures 5 and 6 have no more points than those, since
  each takes two CPU-minutes.""",
)
