"""Figures 3 to 6 of the paper on wireless-powered AirComp."""

from typing import Any

import numpy as np

from ris_baselines import Solution
from ris_experiments.figures.claims import BETTER, MUCH, Claim, always, below, between
from ris_experiments.figures.model import Figure, Panel, Paper, Study
from ris_gym import Instance, System

_MSE = "MSE (dB)"
_TOY = {"num_devices": 3, "num_antennas": 3, "num_elements": 4}


def _lifted(solver: str, phase_step: str) -> dict[str, Any]:
    return {"method": solver, "phase_step": phase_step, "backend": "interior-point"}


_AS_STATED = {
    "DC": _lifted("dc", "feasibility"),
    "SDR": _lifted("sdr", "feasibility"),
    "DC, EPA": _lifted("dc-epa", "feasibility"),
    "SDR, EPA": _lifted("sdr-epa", "feasibility"),
}
_CORRECTED = {
    "DC, corrected": _lifted("dc", "optimize"),
    "SDR, corrected": _lifted("sdr", "optimize"),
}
_ORACLE = {"Oracle": "oracle"}
_WITH_RIS = _AS_STATED | _CORRECTED | {"Random phases": "random-phases"} | _ORACLE
_EACH_ROUND = range(1, 31)


def rounds_and_rank(
    system: System, instance: Instance, solution: Solution, rng: np.random.Generator
) -> dict[str, Any]:
    defects = solution.history.get("rank_defect", [0.0])
    return {"rounds": len(solution.history["cost"]), "rank_defect": max(defects)}


def _sweep(name: str, axis: str, values: list[int], methods: dict[str, Any], **fixed: int) -> Study:
    toy = _TOY | {axis: [2, 4]}
    grid = {axis: values}
    return Study(name, "PoweredAirComp", methods, draws=5, grid=grid, settings=fixed, toy=toy)


def _panels(study: Study, x_label: str) -> list[Panel]:
    """Draws differ by decibels, which hides the order of the methods. Paired gaps show it."""
    gaps = [(study[name] - study["Oracle"]).named(name) for name in _AS_STATED | _CORRECTED]
    return [Panel(study.curves(), x_label, _MSE), Panel(gaps, x_label, "Gap to the oracle (dB)")]


ROUNDS = Study(
    "rounds",
    "PoweredAirComp",
    _AS_STATED | _CORRECTED | _ORACLE,
    draws=10,
    histories=True,
    measure=rounds_and_rank,
    toy=_TOY,
)
DEVICES = _sweep("devices", "num_devices", [8, 12, 16, 20], _WITH_RIS | {"No RIS": "no-ris"})
ANTENNAS = _sweep("antennas", "num_antennas", [20, 30, 40, 50], _WITH_RIS, num_devices=15)
ELEMENTS = _sweep("elements", "num_elements", [30, 40, 50, 60], _WITH_RIS, num_devices=15)

_HISTORIES = [
    ROUNDS.curve(method, "history.cost_db", x_values=_EACH_ROUND)
    for method in _AS_STATED | _CORRECTED
]

FIG3 = Figure(
    "fig3",
    "MSE against the number of rounds, at K = 20, M = 30 and N = 40",
    [Panel([*_HISTORIES, ROUNDS["Oracle"].across(_EACH_ROUND)], "Round", _MSE)],
    [
        Claim(
            "SDR stops after fewer rounds than DC.",
            below(
                ROUNDS.curve("SDR", "rounds", label="rounds of SDR"),
                ROUNDS.curve("DC", "rounds", label="rounds of DC"),
                by=1,
            ),
        ),
        Claim(
            "DC always finds solutions of rank one.",
            always(ROUNDS.curve("DC", "rank_defect", label="1 − λmax / Tr X of DC"), high=1e-5),
        ),
        Claim("DC ends at a lower MSE than SDR.", below(ROUNDS["DC"], ROUNDS["SDR"])),
        Claim(
            "Optimised shares end at a lower MSE than equal ones.",
            below(ROUNDS["DC"], ROUNDS["DC, EPA"]),
            below(ROUNDS["SDR"], ROUNDS["SDR, EPA"]),
        ),
    ],
    note="A run that has stopped keeps its last value, and the oracle's line is its final MSE.",
)

FIG4 = Figure(
    "fig4",
    "MSE against the number of devices, at M = 30 and N = 40",
    _panels(DEVICES, "Devices K"),
    [
        Claim(
            "The surface lowers the MSE significantly.",
            below(DEVICES["DC"], DEVICES["No RIS"], by=MUCH),
        ),
        Claim(
            "The MSE of every method rises with the number of devices.",
            *(
                between(DEVICES[method].change(), low=BETTER)
                for method in (*_AS_STATED, "Random phases", "No RIS")
            ),
        ),
        Claim(
            "DC has a lower MSE than with equal shares.", below(DEVICES["DC"], DEVICES["DC, EPA"])
        ),
    ],
)

FIG5 = Figure(
    "fig5",
    "MSE against the number of antennas, at K = 15 and N = 40",
    _panels(ANTENNAS, "Antennas M"),
    [
        Claim(
            "More antennas lower the MSE.",
            *(between(ANTENNAS[method].change(), high=-BETTER) for method in ("DC", "SDR")),
        ),
        Claim(
            "DC and SDR are both much better than random phases.",
            *(below(ANTENNAS[ours], ANTENNAS["Random phases"], by=MUCH) for ours in ("DC", "SDR")),
        ),
        Claim(
            "DC and SDR are both much better than with equal shares.",
            *(below(ANTENNAS[ours], ANTENNAS[f"{ours}, EPA"], by=MUCH) for ours in ("DC", "SDR")),
        ),
        Claim("DC has a lower MSE than SDR.", below(ANTENNAS["DC"], ANTENNAS["SDR"])),
    ],
)

FIG6 = Figure(
    "fig6",
    "MSE against the number of elements, at K = 15 and M = 30",
    _panels(ELEMENTS, "Elements N"),
    [
        Claim(
            "The MSE of every method falls significantly with the number of elements.",
            *(
                between(ELEMENTS[method].change(), high=-MUCH)
                for method in (*_AS_STATED, "Random phases")
            ),
        ),
        Claim(
            "DC beats every baseline at every size.",
            *(
                below(ELEMENTS["DC"], ELEMENTS[other])
                for other in ("SDR", "DC, EPA", "SDR, EPA", "Random phases")
            ),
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
    note=(
        "DC and SDR are the paper's Algorithms 3 and 1, whose phase steps only ask for phases that "
        "do no worse, and EPA is either with equal shares. The corrected forms minimise the MSE in "
        "those steps. All stop after 30 rounds at most. Their SDPs are solved by an interior-point "
        "method, as in the paper, which matters because a feasibility problem has many answers. "
        "With random phases and with no RIS, the beamformer comes from 16 quasi-Newton starts. The "
        "text gives neither the number of draws nor the points of the axes, so those are ours. A "
        "trend is tested between the two ends of its axis. "
        "[The system's page](../systems/powered-aircomp.md) has the model."
    ),
)
