"""Figures 4 to 8, which have a single user."""

from typing import Any

from ris_experiments.figures.claims import (
    BETTER,
    MUCH,
    Claim,
    Condition,
    below,
    between,
    close,
    falls,
    rises,
)
from ris_experiments.figures.mmwave_uplink.methods import (
    ADMM,
    CCMO,
    DRAWS,
    ENV,
    NO_RIS,
    ONE_USER,
    PROPOSED,
    SDR,
    TOY,
    gap_panel,
    power_panel,
)
from ris_experiments.figures.model import Figure, Panel, Study
from ris_experiments.figures.quantities import Quantity

LOS, OLOS = "LoS", "OLoS"
SCENARIOS = {"scenario": {LOS: {"blockage_probability": 0}, OLOS: {"blockage_probability": 1}}}
PRINTED = f"{ADMM}, sign as printed"
FEASIBLE, NESTED, ONCE = (f"{SDR}, {how}" for how in ("any feasible X", "nested loop", "one round"))


def _study(name: str, methods: dict[str, Any], draws: int = DRAWS, **more: Any) -> Study:
    settings = {"num_devices": 1} | more.pop("settings", {})
    more = {"toy": TOY} | more
    return Study(f"one-user-{name}", ENV, methods, settings=settings, draws=draws, **more)


ELEMENTS = _study(
    "elements",
    ONE_USER,
    grid=SCENARIOS | {"num_elements": [10, 30, 50]},
    toy=TOY | {"num_elements": [5, 10]},
)
DISTANCE = _study(
    "distance",
    ONE_USER,
    grid=SCENARIOS | {"distance": {x: {"device_positions": [[x, 40]]} for x in (10, 40, 70)}},
)
DATA = _study(
    "data",
    ONE_USER,
    grid=SCENARIOS | {"data": {d: {"data_range_nats": [d, d]} for d in (5000, 8000)}},
)
GAIN = _study("gain", ONE_USER, grid={"reflection_gain_db": [10, 15, 20]})
BLOCKAGE = _study("blockage", ONE_USER, grid={"blockage_probability": [0, 0.5, 1]})
IN_SIGHT = _study("in-sight", ONE_USER, draws=400, settings={"blockage_probability": 0})
SCATTERED = _study(
    "scattered", ONE_USER, draws=100, settings={"blockage_probability": 0, "scatter_in_sight": True}
)
READINGS = _study(
    "readings",
    ONE_USER
    | {
        PRINTED: ONE_USER[ADMM] | {"printed_sign": True},
        FEASIBLE: ONE_USER[SDR] | {"phase_step": "feasibility"},
        NESTED: ONE_USER[SDR] | {"loop": "nested"},
        ONCE: ONE_USER[SDR] | {"max_iterations": 1},
    },
)


def _both_scenarios(study: Study, x_label: str) -> list[Panel]:
    return [
        panel(study, x_label, name, scenario=name)
        for panel in (power_panel, gap_panel)
        for name in (LOS, OLOS)
    ]


def _saving(study: Study, name: str, **where: Any) -> Quantity:
    saving = study.curve(NO_RIS, **where) - study.curve(name, **where)
    return saving.named(" in ".join([f"Saving of {name}", *where.values()]))


def _beat(study: Study, baseline: str, by: float, **where: Any) -> list[Condition]:
    """On each draw's mean over the axis, which is ours."""
    worse = study.curve(baseline, **where)
    leads = {name: (worse - study.curve(name, **where)).mean() for name in PROPOSED}
    return [between(lead.named(f"{SDR} − {name}"), low=by) for name, lead in leads.items()]


def _beat_sdr(text: str, study: Study, by: float, **where: Any) -> Claim:
    return Claim(
        text,
        *_beat(study, SDR, by, **where),
        note="With SDR as we read Section IV-B. For one user its relaxation is exact.",
        readings={
            "SDR takes any feasible X": _beat(READINGS, FEASIBLE, by),
            "SDR in the nested loop, with its last iterate": _beat(READINGS, NESTED, by),
            "SDR gets one round alone, which the paper does not suggest": _beat(READINGS, ONCE, by),
        },
    )


FIG_4 = Figure(
    "fig4",
    "Transmit power against the number of elements",
    _both_scenarios(ELEMENTS, "Number of elements N"),
    [
        Claim(
            "In sight, the surface saves power, but only slightly.",
            between(_saving(IN_SIGHT, CCMO), BETTER, MUCH),
            note="At N = 40, on more draws than the picture has.",
            readings={
                "With scattered paths too": [between(_saving(SCATTERED, CCMO), BETTER, MUCH)]
            },
        ),
        Claim(
            "For a blocked user, the surface saves much power.",
            *(between(_saving(ELEMENTS, name, scenario=OLOS), MUCH) for name in PROPOSED),
        ),
        Claim(
            "In sight, the three methods do equally well.",
            *(
                close(ELEMENTS.curve(name, scenario=LOS), ELEMENTS.curve(SDR, scenario=LOS))
                for name in PROPOSED
            ),
        ),
        Claim(
            "A blocked user's power falls as elements are added.",
            *(falls(ELEMENTS.curve(name, scenario=OLOS)) for name in PROPOSED),
        ),
    ],
    note="The claim that SDR is worse, made here and of Figure 8 too, is tested at Figure 6.",
    checks=[
        Claim(
            "With the sign of eq. 41 as printed, ADMM needs more power.",
            below(READINGS[ADMM], READINGS[PRINTED]),
        )
    ],
)

FIG_5 = Figure(
    "fig5",
    "Transmit power against the user's distance along x, at y = 40 m",
    _both_scenarios(DISTANCE, "Horizontal distance from the AP (m)"),
    [
        Claim(
            "Without the surface, the power rises with the distance.",
            *(rises(DISTANCE.curve(NO_RIS, scenario=name)) for name in (LOS, OLOS)),
        ),
        Claim(
            "The surface saves more as the user moves toward it.",
            *(rises(_saving(DISTANCE, CCMO, scenario=name)) for name in (LOS, OLOS)),
        ),
    ],
)

FIG_6 = Figure(
    "fig6",
    "Transmit power against the size of the data",
    _both_scenarios(DATA, "Data size D (nats)"),
    [
        Claim(
            "More data takes more power.",
            *(rises(DATA.curve(name, scenario=LOS)) for name in (*PROPOSED, SDR, NO_RIS)),
        ),
        Claim(
            "The surface saves more for a blocked user than for one in sight.",
            *(
                below(_saving(DATA, name, scenario=LOS), _saving(DATA, name, scenario=OLOS))
                for name in PROPOSED
            ),
        ),
        _beat_sdr(
            "ADMM and CCMO are significantly better than SDR (also Figures 4 and 8).",
            DATA,
            MUCH,
            scenario=OLOS,
        ),
    ],
)

FIG_7 = Figure(
    "fig7",
    "A blocked user's transmit power against the relative reflection gain",
    [panel(GAIN, "Relative reflection gain ν (dB)") for panel in (power_panel, gap_panel)],
    [
        Claim(
            "From 10 to 20 dB of gain, every method with the surface needs much less power.",
            *(between(GAIN[name].change(), high=-MUCH) for name in (*PROPOSED, SDR)),
        )
    ],
    note="The paper does not say whether this user is blocked.",
)

FIG_8 = Figure(
    "fig8",
    "Transmit power against the probability of blockage",
    [panel(BLOCKAGE, "Blockage probability") for panel in (power_panel, gap_panel)],
    [
        Claim(
            "The likelier a blockage, the higher the power.",
            *(rises(BLOCKAGE[name]) for name in (*PROPOSED, SDR, NO_RIS)),
        ),
        Claim(
            "The surface's saving is slight at probability 0, and large at 1.",
            between(_saving(IN_SIGHT, CCMO).named("Saving at probability 0"), high=MUCH),
            between(_saving(BLOCKAGE, CCMO).at(1), low=MUCH),
        ),
    ],
)

FIGURES = [FIG_4, FIG_5, FIG_6, FIG_7, FIG_8]
