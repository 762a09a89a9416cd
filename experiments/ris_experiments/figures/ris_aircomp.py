"""The figures of "Over-the-Air Computation via Reconfigurable Intelligent Surface"."""

import dataclasses

from ris_experiments.figures.claims import (
    BETTER,
    MUCH,
    Claim,
    Condition,
    always,
    below,
    between,
    close,
    falls,
)
from ris_experiments.figures.model import Figure, Panel, Paper, Study, iterations
from ris_experiments.figures.quantities import Quantity

PROX, SDR, DC = "Mirror-Prox", "SDR", "DC"
RANDOM, NO_RIS, ORACLE = "Random phases", "No RIS", "Oracle"
PROX_2, SDR_2, DC_2 = (f"{name}, corrected" for name in (PROX, SDR, DC))
MSE, SECONDS = "MSE (dB)", "CPU time (s)"
M, N, K = "Number of antennas M", "Number of RIS elements N", "Number of devices K"

_STATED = {"method": "sca-mirror-prox", "rule": "paper"}
_LIFTED = {"backend": "interior-point"}
_FEASIBILITY = {"phase_step": "feasibility"}
PROXES = {PROX: _STATED, PROX_2: {"method": "sca-mirror-prox"}}
SOLVERS = PROXES | {
    ORACLE: {"method": "oracle"},
    SDR: {"method": "sdr"} | _LIFTED | _FEASIBILITY,
    SDR_2: {"method": "sdr"} | _LIFTED,
}
DCS = {DC: {"method": "dc"} | _LIFTED | _FEASIBILITY, DC_2: {"method": "dc"} | _LIFTED}
STATED = (PROX, SDR, RANDOM, NO_RIS)
SURFACES = {RANDOM: _STATED | {"surface": "random"}, NO_RIS: _STATED | {"surface": "absent"}}
SURFACES_2 = {f"{name}, corrected": own | {"rule": "corrected"} for name, own in SURFACES.items()}
THROUGH_SCS = {
    f"{name}, by SCS": {"method": name.lower(), "draws": 3} | _FEASIBILITY for name in (SDR, DC)
}

_TOY = {"num_devices": 4, "num_antennas": 3, "num_elements": 4}


def _dense(name: str, axis: str, values: list[int], methods: dict, **settings: int) -> Study:
    """The stated forms vary most from draw to draw, and the claims are on them: they get more."""
    return Study(
        name,
        "RISAirCompDense",
        {k: own if k in STATED else own | {"draws": 8} for k, own in methods.items()},
        grid={axis: values},
        settings=settings,
        draws=20,
        toy=_TOY | {axis: [2, 3]},
    )


CONVERGENCE = Study(
    "convergence",
    "RISAirCompDense",
    PROXES | {ORACLE: "oracle"},
    draws=20,
    histories=True,
    measure=iterations,
    toy=_TOY,
)
ANTENNAS = _dense("antennas", "num_antennas", [10, 20, 30, 40], SOLVERS | SURFACES | SURFACES_2)
ELEMENTS = _dense(
    "elements", "num_elements", [30, 50, 75, 100], SOLVERS | SURFACES | SURFACES_2, num_antennas=30
)
DEVICES = _dense("devices", "num_devices", [100, 200, 300], SOLVERS, num_antennas=30)
SPARSE = {
    elements: Study(
        f"ten-devices-{elements}",
        "RISAirComp",
        SOLVERS | DCS | THROUGH_SCS,
        grid={"num_antennas": [5, 10, 15, 20, 25]},
        settings={"num_elements": elements},
        draws=16,
        toy=_TOY | {"num_antennas": [2, 3]},
    )
    for elements in (20, 40)
}


def _costs(study: Study, x_label: str) -> list[Panel]:
    corrected = [study[name] for name in study.methods if name not in STATED]
    return [
        Panel([study[name] for name in STATED], x_label, MSE, title="As the paper states them"),
        Panel(corrected, x_label, MSE, title="Corrected, and the oracle"),
    ]


def _times(study: Study, x_label: str) -> list[Panel]:
    return [Panel([study.curve(m, "cpu_seconds") for m in SOLVERS], x_label, SECONDS, log_y=True)]


def _time_over(study: Study, first: str, second: str) -> Quantity:
    ratio = study.curve(first, "cpu_seconds") / study.curve(second, "cpu_seconds")
    return ratio.named(f"time of {first} / {second}")


def _about(share: Quantity, x: int, stated: float) -> Condition:
    """Times depend on the machine and the code, so a stated share counts within a factor of 2."""
    return between(share.at(x), stated / 2, stated * 2)


STEPS = range(1, 101)
RELAXED = CONVERGENCE.curve(PROX, "history.relaxed_cost_db", label="Before projection")
PROJECTED = CONVERGENCE.curve(PROX, "history.cost_db", label="After projection")

FIG_3 = Figure(
    "fig3",
    "MSE against the alternation, at K = 200, M = 10 and N = 50",
    [
        Panel(
            [
                CONVERGENCE.curve(PROX, "history.cost_db", x_values=STEPS),
                dataclasses.replace(RELAXED, x_values=STEPS),
                CONVERGENCE.curve(PROX_2, "history.cost_db", x_values=STEPS),
                CONVERGENCE[ORACLE].across(STEPS),
            ],
            "Alternation (1 is the start)",
            MSE,
            log_x=True,
        )
    ],
    [
        Claim("The MSE never rises.", always(RELAXED.steps(), high=1e-9)),
        Claim(
            "It converges in a few alternations (10 at most).",
            between(CONVERGENCE.curve(PROX, "iterations", label="alternations"), high=10),
        ),
        Claim(
            "Projecting the phases hardly changes the MSE.", close(PROJECTED.last(), RELAXED.last())
        ),
        Claim(
            "The reflections always have unit modulus before the projection.",
            always((PROJECTED - RELAXED).last(), -BETTER, BETTER),
            note="If they did, the projection would change nothing.",
        ),
    ],
)

FIG_4 = Figure(
    "fig4",
    "MSE against the number of antennas, at K = 200 and N = 50",
    _costs(ANTENNAS, M),
    [
        Claim(
            "The MSE of every method falls as antennas are added.",
            *(falls(ANTENNAS[name]) for name in STATED),
        ),
        Claim("A RIS lowers the MSE significantly.", below(ANTENNAS[PROX], ANTENNAS[NO_RIS], MUCH)),
        Claim("Optimised phases beat random ones.", below(ANTENNAS[PROX], ANTENNAS[RANDOM])),
        Claim(
            "Those two claims also hold among the corrected forms.",
            below(ANTENNAS[PROX_2], ANTENNAS[f"{NO_RIS}, corrected"], MUCH),
            below(ANTENNAS[PROX_2], ANTENNAS[f"{RANDOM}, corrected"]),
            note="This check is ours: a baseline that stalls would flatter the surface.",
        ),
        Claim("Mirror-Prox and SDR reach a similar MSE.", close(ANTENNAS[PROX], ANTENNAS[SDR])),
    ],
)

FIG_5 = Figure(
    "fig5",
    "CPU time against the number of antennas, at K = 200 and N = 50",
    _times(ANTENNAS, M),
    [
        Claim(
            "Mirror-Prox is much quicker than SDR (twice or more).",
            between(_time_over(ANTENNAS, SDR, PROX), low=2),
        ),
        Claim(
            "Its advantage grows with the number of antennas.",
            between(_time_over(ANTENNAS, SDR, PROX).growth(), low=1),
        ),
    ],
)

FIG_6 = Figure(
    "fig6",
    "MSE against the number of RIS elements, at K = 200 and M = 30",
    _costs(ELEMENTS, N),
    [
        Claim(
            "Mirror-Prox and SDR reach almost the same MSE.", close(ELEMENTS[PROX], ELEMENTS[SDR])
        ),
        Claim(
            "The MSE falls significantly as elements are added.",
            between(ELEMENTS[PROX].change(), high=-MUCH),
        ),
    ],
)

FIG_7 = Figure(
    "fig7",
    "CPU time against the number of RIS elements, at K = 200 and M = 30",
    _times(ELEMENTS, N),
    [
        Claim(
            "SDR slows down significantly (twice or more) as elements are added.",
            between(ELEMENTS.curve(SDR, "cpu_seconds", label="time of SDR").growth(), low=2),
        ),
        Claim(
            "Mirror-Prox takes 26% of SDR's time at N = 30, and 1% at N = 100.",
            _about(_time_over(ELEMENTS, PROX, SDR), 30, 0.26),
            _about(_time_over(ELEMENTS, PROX, SDR), 100, 0.01),
        ),
    ],
)

FIG_8 = Figure(
    "fig8",
    "CPU time against the number of devices, at M = 30 and N = 50",
    _times(DEVICES, K),
    [
        Claim("Mirror-Prox is quicker than SDR.", between(_time_over(DEVICES, SDR, PROX), low=1)),
        Claim(
            "It takes 7% of SDR's time at K = 100, and 5% at K = 300.",
            _about(_time_over(DEVICES, PROX, SDR), 100, 0.07),
            _about(_time_over(DEVICES, PROX, SDR), 300, 0.05),
        ),
        Claim(
            "Its advantage grows with the number of devices.",
            between(_time_over(DEVICES, SDR, PROX).growth(), low=1),
        ),
    ],
)


def _gaps(study: Study) -> list[Quantity]:
    return [(study[name] - study[ORACLE]).named(name) for name in SOLVERS | DCS if name != ORACLE]


def _sparse(method: str, elements: int) -> Quantity:
    return SPARSE[elements][method].named(f"{method} (N = {elements})")


FIG_9 = Figure(
    "fig9",
    "MSE against the number of antennas, at K = 10",
    [
        *(
            Panel([study[name] for name in SOLVERS | DCS], M, MSE, title=f"N = {elements}")
            for elements, study in SPARSE.items()
        ),
        *(Panel(_gaps(study), M, "Gap to the oracle (dB)") for study in SPARSE.values()),
    ],
    [
        Claim(
            "Mirror-Prox reaches a lower MSE than SDR.",
            *(below(_sparse(PROX, n), _sparse(SDR, n)) for n in SPARSE),
        ),
        Claim(
            "Its MSE is slightly higher than that of DC.",
            *(between(_sparse(PROX, n) - _sparse(DC, n), BETTER, MUCH) for n in SPARSE),
        ),
        Claim(
            "Every algorithm gains from 40 elements in place of 20, on average over M.",
            *(below(_sparse(m, 40).mean(), _sparse(m, 20).mean()) for m in (PROX, SDR, DC)),
        ),
    ],
)

TABLE_1 = Figure(
    "table1",
    "CPU time against the number of antennas, at K = 10 and N = 40",
    [Panel(SPARSE[40].curves("cpu_seconds"), "M", SECONDS, kind="table")],
    [
        Claim(
            "Mirror-Prox is much quicker (twice or more) than SDR and DC.",
            *(between(_time_over(SPARSE[40], name, PROX), low=2) for name in (SDR, DC)),
        ),
        Claim(
            "DC takes 10 to 18 times as long as SDR, as in the table.",
            between(_time_over(SPARSE[40], DC, SDR), 10 / 2, 18 * 2),
        ),
    ],
    note="The last two rows pass the same SDPs through CVXPY to a general solver.",
)

PAPER = Paper(
    "ris-aircomp",
    "Over-the-Air Computation via Reconfigurable Intelligent Surface",
    "Fang, Jiang, Shi, Zhou, Chen and Letaief",
    full_draws=200,
    figures=[FIG_3, FIG_4, FIG_5, FIG_6, FIG_7, FIG_8, FIG_9, TABLE_1],
    note="""\
- The claims are tested on the algorithms as the paper states them: Mirror-Prox with its stopping
  rule from a random start (also for random phases and no RIS), and SDR and DC whose phase step only
  asks for phases that do no worse. The corrected forms are those of
  [the system's page](../systems/ris-aircomp.md#departures-from-the-paper).
- The paper stops SDR and DC after as many alternations as Mirror-Prox took. Here they run until
  they stop gaining.
- SDR and DC use our own interior-point solver, which is far quicker than a general one. So the
  verdicts on time are about this code, and say little of the authors'. A stated ratio of times
  counts as met within a factor of 2.
- The text gives neither the number of draws nor most ranges of the axes: those are our choice.""",
)
