"""Figures 9 to 12, which have two users."""

from collections.abc import Iterable

from ris_experiments.figures.claims import BETTER, MUCH, Claim, below, between, close, rises
from ris_experiments.figures.mmwave_uplink import measures
from ris_experiments.figures.mmwave_uplink.measures import UNCERTAINTIES
from ris_experiments.figures.mmwave_uplink.methods import (
    ADMM,
    CCMO,
    DRAWS,
    ENV,
    GAP,
    NO_RIS,
    ONE_STEP,
    ORACLE,
    POWER,
    PROPOSED,
    SDR,
    TOY,
    methods,
)
from ris_experiments.figures.model import Figure, Panel, Study
from ris_experiments.figures.quantities import Quantity

SIGHT, BLOCKED, SECOND, FIRST = "LoS, LoS", "OLoS, OLoS", "LoS, OLoS", "OLoS, LoS"
BLOCKAGES = {SIGHT: [0, 0], BLOCKED: [1, 1], SECOND: [0, 1], FIRST: [1, 0]}
ERRORS = {"random": "Error in a random direction", "worst": "Error against the signal"}
RATE_CHANGE = "Sum rate over that with perfect CSI (dB)"
CARRIERS = (28, 73)

USERS = Study(
    "users",
    ENV,
    methods(sdr_draws=6),
    grid={"links": {name: {"blockage_probability": each} for name, each in BLOCKAGES.items()}},
    settings={"ordered_demands": True},
    draws=DRAWS,
    measure=measures.user_powers,
    toy=TOY,
)
ESTIMATES = Study(
    "estimates", ENV, methods(8, NO_RIS), draws=60, measure=measures.rates_under_error, toy=TOY
)
ANTENNAS = Study(
    "antennas",
    ENV,
    methods(0, NO_RIS, SDR),
    grid={"num_device_antennas": [1, 2, 4, 8]},
    draws=DRAWS,
    measure=measures.rates_under_error,
    toy=TOY,
)
CONVERGENCE = Study(
    "convergence",
    ENV,
    methods(0, NO_RIS, SDR, ORACLE),
    grid={"carrier_ghz": CARRIERS},
    draws=DRAWS,
    histories=True,
    toy=TOY,
)
DEADLINES = Study(
    "deadlines",
    ENV,
    methods(0, NO_RIS, SDR, ORACLE, ONE_STEP),
    grid={
        "carrier_ghz": CARRIERS,
        "deadline": {ms: {"deadline_s": ms / 1e3} for ms in (20, 30, 40, 50, 60)},
    },
    draws=5,
    measure=measures.sum_rate,
    toy=TOY,
)


def _power(name: str, user: int, links: str) -> Quantity:
    return USERS.curve(name, f"user_{user}_dbm", label=f"user {user} by {name}", links=links)


def _saving(user: int, links: str) -> Quantity:
    saving = _power(NO_RIS, user, links) - _power(CCMO, user, links)
    return saving.named(f"saving of CCMO for user {user}")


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
                    for n in USERS.methods
                    if n != SDR
                ],
                "Users 1 and 2 in sight",
                POWER,
                title=f"User {user}",
                kind="bars",
            )
            for user in (1, 2)
        ),
        Panel(
            [_shortened(USERS[name] - USERS[ORACLE], name) for name in (ADMM, CCMO, ONE_STEP, SDR)],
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
    note="User 1 has the larger demand.",
)


def _floored(change: Quantity) -> Quantity:
    """An error that cancels both signals leaves a rate of zero, which has no mean in dB."""
    return change.apply(change.label, lambda table: table.clip(lower=-20))


def _under(name: str, error: str) -> Quantity:
    return _floored(ESTIMATES.curve(name, error, x_values=UNCERTAINTIES))


def _with_antennas(error: str, names: Iterable[str]) -> list[Quantity]:
    return [_floored(ANTENNAS.curve(name, error, index=2)) for name in names]


FIG_10 = Figure(
    "fig10",
    "The sum rate of two blocked users against the error in their links to the surface",
    [
        Panel([_under(name, error) for name in ESTIMATES.methods], "μ", RATE_CHANGE, title=title)
        for error, title in ERRORS.items()
    ],
    [
        claim
        for error, title in ERRORS.items()
        for claim in (
            Claim(
                f"{title}: the sum rate is lower than with perfect knowledge.",
                *(between(_under(n, error).at(*UNCERTAINTIES[1:]), high=-BETTER) for n in PROPOSED),
            ),
            Claim(
                f"{title}: ADMM and CCMO keep a higher sum rate than SDR at μ = 0.1.",
                *(below(_under(SDR, error).at(0.1), _under(n, error).at(0.1)) for n in PROPOSED),
            ),
        )
    ],
    note=(
        "The paper bounds the error by ‖Δh‖ ≤ μ‖ĥ‖, but does not say how it is drawn. Here it lies "
        "on that bound, either in a random direction or against the user's signal, which it may "
        "cancel but not reverse. A loss of over 20 dB counts as 20, here and in Figure 11. "
        "With perfect knowledge the sum rate is ΣD/T "
        "for every method, since the least powers meet each deadline exactly."
    ),
)

FIG_11 = Figure(
    "fig11",
    "The sum rate against the users' number of antennas, at μ = 0.2",
    [
        *(
            Panel(
                _with_antennas(error, ANTENNAS.methods),
                "Antennas per user",
                RATE_CHANGE,
                title=title,
            )
            for error, title in ERRORS.items()
        ),
        Panel(ANTENNAS.curves(), "Antennas per user", POWER),
    ],
    [
        Claim(
            f"{title}: the sum rate grows with the number of antennas.",
            *map(rises, _with_antennas(error, PROPOSED)),
        )
        for error, title in ERRORS.items()
    ],
    note="The problem turns a better channel into less power, so the last panel shows that too.",
)


def _history(name: str, carrier: int) -> Quantity:
    label = f"{name}, {carrier} GHz"
    return CONVERGENCE.curve(name, "history.cost_db", label=label, carrier_ghz=carrier)


def _final(name: str, carrier: int) -> Quantity:
    return CONVERGENCE.curve(name, label=f"{name}, {carrier} GHz", carrier_ghz=carrier)


def _rate(name: str, carrier: int, y: str = "sum_rate_level") -> Quantity:
    return DEADLINES.curve(name, y, label=f"{name}, {carrier} GHz", carrier_ghz=carrier)


FIG_12 = Figure(
    "fig12",
    "Convergence, and the sum rate against the deadline, at 28 and 73 GHz",
    [
        Panel(
            [_history(n, c).at(*range(21)) for c in CARRIERS for n in CONVERGENCE.methods],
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
            *(close(_final(ADMM, carrier), _final(CCMO, carrier)) for carrier in CARRIERS),
        ),
        Claim(
            "The power is higher at 73 GHz.",
            *(below(_final(name, 28), _final(name, 73)) for name in PROPOSED),
        ),
        Claim(
            "Both come within 0.1 dB of their last value sooner at 73 GHz.",
            *(below(_history(n, 73).settles(0.1), _history(n, 28).settles(0.1)) for n in PROPOSED),
        ),
        Claim(
            "Past 40 ms, the sum rate is the same at both carriers.",
            *(close(_rate(n, 28).at(50, 60), _rate(n, 73).at(50, 60)) for n in PROPOSED),
        ),
        Claim(
            "At 20 ms, the sum rate is higher at 73 GHz.",
            *(below(_rate(name, 28).at(20), _rate(name, 73).at(20)) for name in PROPOSED),
            note="The least powers meet each deadline exactly, so the sum rate is ΣD/T at both.",
        ),
    ],
    note="Both users are blocked. The left panel shows each iterate, and not the best so far.",
)

FIGURES = [FIG_9, FIG_10, FIG_11, FIG_12]
