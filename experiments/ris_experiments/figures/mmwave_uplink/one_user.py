"""Figures 4 to 8, which have a single user."""

from typing import Any

from ris_experiments.figures.claims import (
    BETTER,
    MUCH,
    Claim,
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
    PROPOSED,
    SDR,
    TOY,
    beat_sdr,
    gap_panel,
    methods,
    power_panel,
)
from ris_experiments.figures.model import Figure, Panel, Study
from ris_experiments.figures.quantities import Quantity

LOS, OLOS = "LoS", "OLoS"
PRINTED = "ADMM, sign as printed"
SCENARIOS = {"scenario": {LOS: {"blockage_probability": 0}, OLOS: {"blockage_probability": 1}}}
EXACT_SDR = "With one user the relaxation is exact, so SDR's rounds are as good as any."


def _study(name: str, grid: dict[str, Any], toy: dict[str, Any], **more: Any) -> Study:
    table = methods(sdr_draws=3) | more
    return Study(name, ENV, table, grid=grid, settings={"num_devices": 1}, draws=DRAWS, toy=toy)


def _both_scenarios(study: Study, x_label: str) -> list[Panel]:
    return [
        panel(study, x_label, name, scenario=name)
        for panel in (power_panel, gap_panel)
        for name in (LOS, OLOS)
    ]


def _saving(study: Study, name: str, **where: Any) -> Quantity:
    saving = study.curve(NO_RIS, **where) - study.curve(name, **where)
    return saving.named(" in ".join([f"saving of {name}", *where.values()]))


def _beat_sdr(text: str, study: Study, by: float = BETTER, **where: Any) -> Claim:
    return Claim(text, *beat_sdr(text, study, by, **where).conditions, note=EXACT_SDR)


ELEMENTS = _study(
    "elements",
    SCENARIOS | {"num_elements": [10, 20, 30, 40, 50]},
    TOY | {"num_elements": [5, 10]},
    **{PRINTED: {"method": "admm", "printed_sign": True, "common_turn": False}},
)
DISTANCE = _study(
    "distance",
    SCENARIOS | {"distance": {x: {"device_positions": [[x, 40]]} for x in (10, 25, 40, 55, 70)}},
    TOY,
)
DATA = _study(
    "data",
    SCENARIOS | {"data": {d: {"data_range_nats": [d, d]} for d in (5000, 6000, 7000, 8000)}},
    TOY,
)
GAIN = _study("gain", {"reflection_gain_db": [10, 12.5, 15, 17.5, 20]}, TOY)
BLOCKAGE = _study("blockage", {"blockage_probability": [0, 0.25, 0.5, 0.75, 1]}, TOY)

FIG_4 = Figure(
    "fig4",
    "Transmit power against the number of elements",
    _both_scenarios(ELEMENTS, "Number of elements N"),
    [
        Claim(
            "In sight, the surface saves power, but only slightly.",
            *(between(_saving(ELEMENTS, name, scenario=LOS), BETTER, MUCH) for name in PROPOSED),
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
        _beat_sdr("ADMM and CCMO beat SDR for a blocked user.", ELEMENTS, scenario=OLOS),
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
        Claim(
            "In sight, the curves fit the figure's axis of −70 to −62 dBm.",
            *(between(DISTANCE.curve(name, scenario=LOS), -70, -62) for name in (CCMO, NO_RIS)),
            note="No reading of the paper's antenna gains fits the axes of both panels.",
        ),
        Claim(
            "When blocked, they fit its axis of −55 to −30 dBm.",
            *(between(DISTANCE.curve(name, scenario=OLOS), -55, -30) for name in (CCMO, NO_RIS)),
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
            *(rises(DATA.curve(name, scenario=LOS)) for name in (*PROPOSED, NO_RIS)),
        ),
        Claim(
            "The surface saves more for a blocked user than for one in sight.",
            *(
                below(_saving(DATA, name, scenario=LOS), _saving(DATA, name, scenario=OLOS))
                for name in PROPOSED
            ),
        ),
        _beat_sdr("ADMM and CCMO are much better than SDR.", DATA, MUCH, scenario=OLOS),
    ],
)

FIG_7 = Figure(
    "fig7",
    "A blocked user's transmit power against the relative reflection gain",
    [panel(GAIN, "Relative reflection gain ν (dB)") for panel in (power_panel, gap_panel)],
    [
        Claim(
            "From 10 to 20 dB of gain, every method with the surface needs much less power.",
            *(between(GAIN[name].change(), high=-MUCH) for name in (ADMM, CCMO, SDR)),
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
            *(rises(BLOCKAGE[name]) for name in (*PROPOSED, NO_RIS)),
        ),
        Claim(
            "The surface's saving is slight at probability 0, and large at 1.",
            between(_saving(BLOCKAGE, CCMO).at(0), high=MUCH),
            between(_saving(BLOCKAGE, CCMO).at(1), low=MUCH),
        ),
        _beat_sdr("ADMM and CCMO beat SDR.", BLOCKAGE),
    ],
)

FIGURES = [FIG_4, FIG_5, FIG_6, FIG_7, FIG_8]
