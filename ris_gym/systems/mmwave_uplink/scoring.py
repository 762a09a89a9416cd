"""From powers and SINRs to what is reported of them. The paper has no score for a late user."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ris_gym.arrays import TINY, Complex, Mask, Real, to_db, to_dbm
from ris_gym.systems.base import TOLERANCE
from ris_gym.systems.records import Assessment, Linearization

if TYPE_CHECKING:
    from ris_gym.systems.mmwave_uplink.system import MmWaveUplink

SINR_TOLERANCE_DB = 0.001
"""An SINR this far under its target still meets the deadline."""

MAX_SHORTFALL_DB = 10.0
"""A larger shortfall is charged as this one."""

CEILING_WATTS = 1e7
"""100 dBm: the least that a design is charged for where no finite powers meet the deadlines."""

MAX_LATENCY_S = 1e30
"""The latency of a user that is not heard at all."""


def assessment(
    system: "MmWaveUplink",
    data_nats: Real,
    targets: Real,
    powers: Real,
    sinrs: Real,
    find_exact: Callable[[], tuple[Real, Mask]],
) -> Assessment:
    """Charge an infeasible design for the power that it should have spent, and more.

    `find_exact` gives the exact powers and whether they are finite. Only a miss needs them.
    """
    cost, cap = powers.sum(-1), system.power_cap
    shortfall = -to_db((sinrs / targets).min(-1) + TINY)
    feasible = (shortfall <= SINR_TOLERANCE_DB) & (powers <= cap * (1 + TOLERANCE)).all(-1)
    cost_db = to_dbm(cost + TINY)
    score_db = cost_db.copy()
    if not feasible.all():
        exact, finite = find_exact()
        owed = np.where(finite, exact.sum(-1), CEILING_WATTS)
        if system.power_cap_dbm is not None:
            allowed = finite & (exact <= cap).all(-1)
            owed = np.where(allowed, owed, np.maximum(owed, system.num_devices * cap))
        charge = system.shortfall_weight * np.clip(shortfall, 0, MAX_SHORTFALL_DB)
        missed = to_dbm(np.maximum(cost, owed)) + system.miss_charge_db + charge
        score_db = np.where(feasible, cost_db, missed)[()]
    rates = np.maximum(system.bandwidth_hz * np.log1p(sinrs), data_nats / MAX_LATENCY_S)
    return Assessment(cost, cost_db, score_db, feasible, {"latency_s": data_nats / rates})


def linearization(
    system: "MmWaveUplink",
    gradients: dict[str, Complex],
    offsets: Real,
    levels: Real,
    attained: Real,
    exact: Real,
    finite: Mask,
) -> Linearization:
    """The terms, best offsets and features that go with the gradients.

    Args:
        system: The system.
        gradients: Of the logarithms of the exact powers.
        offsets: The present powers, in dB above the levels.
        levels: The power that each user would need alone.
        attained: Each user's present SINR over its target.
        exact: The exact powers.
        finite: Whether they exist. Where they do not, nothing that derives from them is shown.
    """
    finite = finite[..., None]
    features = np.empty((*exact.shape, 2))
    features[..., 0] = np.arcsinh(to_db(attained + TINY))
    features[..., 1] = finite * np.tanh(np.log10(system.power_cap / exact))
    return Linearization(
        np.log(np.where(finite, exact, CEILING_WATTS / system.num_devices)),
        gradients,
        best={"powers": np.where(finite, to_db(exact / levels), offsets)},
        features={"powers": features},
    )
