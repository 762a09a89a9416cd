"""Figures 9 to 12, which have two users."""

from typing import Any

from ris_experiments.figures.claims import BETTER, MUCH, Claim, Condition, below, between, close
from ris_experiments.figures.mmwave_uplink import measures
from ris_experiments.figures.mmwave_uplink.measures import UNCERTAINTIES
from ris_experiments.figures.mmwave_uplink.methods import (
    ADMM,
    CCMO,
    DEFAULT,
    DRAWS,
    ENV,
    GAP,
    NO_RIS,
    ONE_USER,
    ORACLE,
    POWER,
    PROPOSED,
    SDR,
    TOY,
    TWO_USERS,
)
from ris_experiments.figures.model import Figure, Panel, Study
from ris_experiments.figures.quantities import Quantity

SIGHT, BLOCKED, SECOND, FIRST = "LoS, LoS", "OLoS, OLoS", "LoS, OLoS", "OLoS, LoS"
BLOCKAGES = {SIGHT: [0, 0], BLOCKED: [1, 1], SECOND: [0, 1], FIRST: [1, 0]}
ERRORS = {
    "worst": "Error against the signal",
    "random": "Error in a random direction",
    "equal": "Against the signal, at equal total power",
}
RATE = "Sum rate (dB over 1 knat/s)"
CARRIERS = (28, 73)
FULL, NESTED = f"{CCMO}, each round solved fully", f"{CCMO}, nested loop"
METHODS = TWO_USERS | {FULL: ONE_USER[CCMO], NESTED: TWO_USERS[CCMO] | {"loop": "nested"}}


def _study(name: str, draws: int = DRAWS, **more: Any) -> Study:
    return Study(f"two-users-{name}", ENV, METHODS, draws=draws, toy=TOY, **more)


def _users(name: str, draws: int, *links: str) -> Study:
    grid = {"links": {own: {"blockage_probability": BLOCKAGES[own]} for own in links}}
    settings = {"ordered_demands": True}
    return _study(name, draws, grid=grid, settings=settings, measure=measures.user_powers)


USERS = _users("links", DRAWS, *BLOCKAGES)
IN_SIGHT = _users("in-sight", 600, SIGHT)
MIXED = _users("one-in-sight", 150, SECOND, FIRST)
ESTIMATES = _study("estimates", 60, measure=measures.rates_under_error)
ANTENNAS = _study(
    "antennas", grid={"num_device_antennas": [1, 2, 4, 8]}, measure=measures.rates_under_error
)
CONVERGENCE = _study("convergence", 100, grid={"carrier_ghz": CARRIERS}, histories=True)
SOLVED_FULLY = _study("solved-fully", grid=CONVERGENCE.grid)
DEADLINES = _study(
    "deadlines",
    grid={
        "carrier_ghz": CARRIERS,
        "deadline": {ms: {"deadline_s": ms / 1e3} for ms in (20, 40, 60)},
    },
    measure=measures.sum_rate,
)
SHORTEST = _study(
    "shortest-deadline",
    grid={"carrier_ghz": CARRIERS, "deadline": {20: {"deadline_s": 0.02}}},
    measure=measures.sum_rate,
)


def _power(name: str, user: int, links: str) -> Quantity:
    """For a user in sight the differences are small beside the fading, and need more draws."""
    study = {SIGHT: IN_SIGHT, BLOCKED: USERS}.get(links, MIXED)
    return study.curve(name, f"user_{user}_dbm", label=f"User {user}", links=links)


def _saving(user: int, links: str) -> Quantity:
    saving = _power(NO_RIS, user, links) - _power(CCMO, user, links)
    return saving.named(f"Saving for user {user}")


def _shortened(quantity: Quantity, label: str) -> Quantity:
    """With labels that fit under the bars."""
    return quantity.apply(
        label, lambda t: t.rename(columns=lambda x: x.replace("OLoS", "no").replace("LoS", "yes"))
    )


FIG_9 = Figure(
    "fig9",
    "Each user's transmit power, by which of the two are in sight",
    [
        *(
            Panel(
                [
                    _shortened(USERS.curve(n, f"user_{user}_dbm"), n)
                    for n in (*PROPOSED, SDR, NO_RIS, ORACLE)
                ],
                "Users 1 and 2 in sight",
                POWER,
                title=f"User {user}",
                kind="bars",
            )
            for user in (1, 2)
        ),
        Panel(
            [_shortened(USERS[name] - USERS[ORACLE], name) for name in (ADMM, CCMO, SDR, DEFAULT)],
            "Users 1 and 2 in sight",
            GAP,
            title="Total",
            kind="bars",
        ),
    ],
    [
        Claim(
            "With both in sight, the surface saves little.",
            *(between(_saving(user, SIGHT), high=MUCH) for user in (1, 2)),
        ),
        Claim(
            "With both in sight, user 1 needs more power.",
            below(_power(CCMO, 2, SIGHT), _power(CCMO, 1, SIGHT)),
        ),
        Claim(
            "With both blocked, the surface saves much for each.",
            *(between(_saving(user, BLOCKED), low=MUCH) for user in (1, 2)),
        ),
        *(
            Claim(
                f"With only user {blocked} blocked, the surface saves much for it and little for "
                "the other, which still needs less power.",
                between(_saving(blocked, links), low=MUCH),
                between(_saving(3 - blocked, links), -MUCH, MUCH),
                below(_power(CCMO, 3 - blocked, links), _power(CCMO, blocked, links)),
            )
            for blocked, links in ((2, SECOND), (1, FIRST))
        ),
    ],
    note="User 1 has the larger demand. Claims are tested on CCMO, with up to 600 draws.",
)


def _under(name: str, error: str) -> Quantity:
    return ESTIMATES.curve(name, error, x_values=UNCERTAINTIES)


def _degrades(error: str) -> list[Condition]:
    losses = {name: _under(name, error) - _under(name, error).at(0.0).last() for name in PROPOSED}
    return [
        between(loss.at(*UNCERTAINTIES[1:]).named(f"Change for {name}"), high=-BETTER)
        for name, loss in losses.items()
    ]


def _ahead_of_sdr(error: str) -> list[Condition]:
    return [below(_under(SDR, error).at(0.1), _under(name, error).at(0.1)) for name in PROPOSED]


def _with_antennas(name: str, error: str) -> Quantity:
    return ANTENNAS.curve(name, error, index=2)


def _grows(error: str) -> list[Condition]:
    return [between(_with_antennas(name, error).change(), low=BETTER) for name in PROPOSED]


FIG_10 = Figure(
    "fig10",
    "The sum rate of two blocked users against the error in their links to the surface",
    [
        Panel([_under(name, error) for name in (*PROPOSED, SDR, ORACLE)], "μ", RATE, title=title)
        for error, title in ERRORS.items()
    ],
    [
        Claim(
            "The sum rate is lower than with perfect knowledge.",
            *_degrades("worst"),
            note="With the error against the signal.",
            readings={ERRORS["random"]: _degrades("random")},
        ),
        Claim(
            "ADMM and CCMO keep a higher sum rate than SDR, above all at small errors.",
            *_ahead_of_sdr("equal"),
            note="At equal total power.",
            readings={"At each method's least powers": _ahead_of_sdr("worst")},
        ),
    ],
    note=(
        "The paper bounds the error by ‖Δh‖ ≤ μ‖ĥ‖, but does not say how it is drawn, nor at what "
        "powers the rate is taken. Here the error lies on that bound, either against the user's "
        "signal, which it may cancel but not reverse, or in a random direction. A loss of over "
        "20 dB counts as 20. At the least powers and μ = 0 the sum rate is ΣD/T for every method, "
        "so the last panel scales each design's powers to a total of −30 dBm."
    ),
)

FIG_11 = Figure(
    "fig11",
    "The sum rate against the users' number of antennas, at μ = 0.2",
    [
        Panel(
            [_with_antennas(name, error) for name in (*PROPOSED, ORACLE)],
            "Antennas per user",
            RATE,
            title=title,
        )
        for error, title in ERRORS.items()
    ],
    [
        Claim(
            "The sum rate grows with the number of antennas.",
            *_grows("equal"),
            note="At equal total power.",
            readings={"At the least powers": _grows("worst")},
        )
    ],
    note="The problem turns a better channel into less power, and not into a higher rate.",
)


def _history(name: str, carrier: int) -> Quantity:
    label = f"{name}, {carrier} GHz"
    return CONVERGENCE.curve(name, "history.cost_db", label=label, carrier_ghz=carrier)


def _final(name: str, carrier: int) -> Quantity:
    study = SOLVED_FULLY if name == FULL else CONVERGENCE
    return study.curve(name, label=f"{name}, {carrier} GHz", carrier_ghz=carrier)


def _rate(name: str, carrier: int, y: str = "sum_rate_level") -> Quantity:
    study = SHORTEST if name == NESTED else DEADLINES
    return study.curve(name, y, label=f"{name}, {carrier} GHz", carrier_ghz=carrier)


def _faster(within: float) -> list[Condition]:
    def rounds(name: str, carrier: int) -> Quantity:
        return _history(name, carrier).settles(within).named(f"{name}, {carrier} GHz")

    return [below(rounds(name, 73), rounds(name, 28), unit="rounds") for name in PROPOSED]


def _higher(y: str, *names: str) -> list[Condition]:
    return [below(_rate(name, 28, y).at(20), _rate(name, 73, y).at(20)) for name in names]


def _alike(name: str) -> list[Condition]:
    return [close(_final(ADMM, carrier), _final(name, carrier)) for carrier in CARRIERS]


FIG_12 = Figure(
    "fig12",
    "Convergence, and the sum rate against the deadline, at 28 and 73 GHz",
    [
        Panel(
            [_history(n, c).at(*range(21)) for c in CARRIERS for n in PROPOSED],
            "Iteration",
            POWER,
        ),
        Panel(
            [_rate(name, carrier, "sum_rate") for carrier in CARRIERS for name in PROPOSED],
            "Deadline T (ms)",
            "Sum rate (knats/s)",
        ),
    ],
    [
        Claim(
            "ADMM and CCMO end at similar powers.",
            *_alike(CCMO),
            readings={"CCMO solves each round's problem fully": _alike(FULL)},
        ),
        Claim(
            "The power is higher at 73 GHz.",
            *(below(_final(name, 28), _final(name, 73)) for name in PROPOSED),
        ),
        Claim(
            "Both converge faster at 73 GHz.",
            *_faster(0.1),
            note="Until within 0.1 dB of the last value.",
            readings={"Within 0.01 dB": _faster(0.01), "Within 0.5 dB": _faster(0.5)},
        ),
        Claim(
            "Past 40 ms, the sum rate is the same at both carriers.",
            *(close(_rate(n, 28).at(60), _rate(n, 73).at(60)) for n in PROPOSED),
        ),
        Claim(
            "At 20 ms, the sum rate is higher at 73 GHz.",
            *_higher("sum_rate_level", *PROPOSED),
            note=(
                "This does not follow from the stated model: eq. 16 meets each deadline exactly, "
                "so the sum rate is ΣD/T at any carrier."
            ),
            readings={
                "In the nested loop": _higher("sum_rate_level", NESTED),
                "At equal total power": _higher("equal", *PROPOSED),
            },
        ),
    ],
    note="Both users are blocked. The left panel shows each iterate, and not the best so far.",
)

FIGURES = [FIG_9, FIG_10, FIG_11, FIG_12]
