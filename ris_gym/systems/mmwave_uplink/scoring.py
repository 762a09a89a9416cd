"""From powers and SINRs to what is reported of them. The paper has no score for a late user."""

import math
from collections.abc import Callable
from typing import Any

from ris_gym.arrays import (
    Complex,
    Mask,
    Real,
    at_least,
    has_values,
    namespace,
    smallest,
    tiny,
    to_db,
    to_dbm,
)
from ris_gym.systems.base import tolerance
from ris_gym.systems.records import Assessment, Linearization

SINR_TOLERANCE_DB = 0.001
"""An SINR this far under its target still meets the deadline."""

MAX_SHORTFALL_DB = 10.0
"""A larger shortfall is charged as this one."""

CEILING_WATTS = 1e7
"""100 dBm: the least that a design is charged for where no finite powers meet the deadlines."""

MAX_LATENCY_S = 1e30
"""The latency of a user whose signal does not arrive at all."""


def assessment(
    system: Any,
    data_nats: Real,
    targets: Real,
    powers: Real,
    sinrs: Real,
    find_exact: Callable[[], tuple[Real, Mask]],
) -> Assessment:
    """Charge an infeasible design for the power that it should have spent, and more.

    `find_exact` gives the exact powers and whether they are finite. Only a miss needs them.
    """
    xp, cost, cap = namespace(powers), powers.sum(-1), system.power_cap
    shortfall = -to_db(smallest(sinrs / targets) + tiny(sinrs))
    feasible = (shortfall <= SINR_TOLERANCE_DB) & (powers <= cap * (1 + tolerance(powers))).all(-1)
    cost_db = to_dbm(cost + tiny(powers))
    score_db = cost_db + 0
    if not (has_values(powers) and feasible.all()):
        exact, finite = find_exact()
        owed = xp.where(finite, exact.sum(-1), CEILING_WATTS)
        if cap < math.inf:
            allowed = finite & (exact <= cap).all(-1)
            owed = xp.where(allowed, owed, at_least(owed, system.num_devices * cap))
        charge = system.shortfall_weight * shortfall.clip(0, MAX_SHORTFALL_DB)
        missed = to_dbm(xp.maximum(cost, owed)) + system.miss_charge_db + charge
        score_db = xp.where(feasible, cost_db, missed)[()]
    rates = xp.maximum(system.bandwidth_hz * xp.log1p(sinrs), data_nats / MAX_LATENCY_S)
    return Assessment(cost, cost_db, score_db, feasible, {"latency_s": data_nats / rates})


def linearization(
    system: Any,
    gradients: dict[str, Complex],
    offsets: Real,
    levels: Real,
    attained: Real,
    exact: Real,
    finite: Mask,
) -> Linearization:
    """The terms, best offsets and features that go with the gradients.

    Args:
        system: The `MmWaveUplink`.
        gradients: Of the logarithms of the exact powers.
        offsets: The present powers, in dB above the levels.
        levels: The power that each user would need alone.
        attained: Each user's present SINR over its target.
        exact: The exact powers.
        finite: Whether they exist. Where they do not, nothing that derives from them is shown.
    """
    xp, finite = namespace(exact), finite[..., None]
    features = xp.empty((*exact.shape, 2), dtype=exact.dtype, device=exact.device)
    features[..., 0] = xp.asinh(to_db(attained + tiny(attained)))
    features[..., 1] = finite * xp.tanh(math.log10(system.power_cap) - xp.log10(exact))
    return Linearization(
        xp.log(xp.where(finite, exact, CEILING_WATTS / system.num_devices)),
        gradients,
        best={"powers": xp.where(finite, to_db(exact / levels), offsets)},
        features={"powers": features},
    )
