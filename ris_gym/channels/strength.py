"""How strong a set of channels is, and whether that suits a noise power."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ris_gym.arrays import TINY, abs_squared, to_db
from ris_gym.channels.links import Links
from ris_gym.tree import named_arrays

PLAUSIBLE_SNR_DB = (-30.0, 70.0)

_MEASURED_ENTRIES = 2**22


class Budget(NamedTuple):
    """Transmit power over noise power, the settings behind it, and how to suit it to a file."""

    snr_db: float
    settings: str
    advice: str


def gains_db(links: Links) -> dict[str, float]:
    """The mean |entry|² of each link, and of the "combined" channel under random phases.

    Links with a sample axis. A large set is measured on evenly spaced samples.
    """
    entries = sum(link.size for link in named_arrays(links).values())
    links = links[:: math.ceil(entries / _MEASURED_ENTRIES)]
    with np.errstate(over="ignore", invalid="ignore"):
        powers = {name: abs_squared(link) for name, link in named_arrays(links).items()}
        gains = {name: power.mean() for name, power in powers.items()}
        gains["combined"] = gains["direct"]
        if links.has_ris:
            paths = powers["device_ris"].mean(-2) * powers["ris_ap"].mean(-2)
            gains["reflected"] = paths.sum(-1).mean()
            gains["combined"] = gains.pop("combined") + gains["reflected"]
    bounded = np.nan_to_num(list(gains.values()), nan=1 / TINY).clip(TINY, 1 / TINY)
    return dict(zip(gains, to_db(bounded).tolist(), strict=True))


def transmit_snr(parameters: Mapping[str, Any], acts: Callable[[str], bool]) -> Budget | None:
    """`None` if a system names no noise power. One that chooses its powers is measured at 1 W.

    Args:
        parameters: The system's.
        acts: Whether a parameter still has an effect when the channels come from a file.
    """
    knob = next((name for name in ("noise_dbm", "snr_db") if name in parameters), None)
    if knob is None:
        return None
    value, power = parameters[knob], parameters.get("power_dbm", 30.0)
    if not acts(knob):
        advice = (
            f"This system uses {knob} only to draw its own channels, so it has no effect on a "
            "file. Divide the channels by the noise's amplitude with a factor in the mapping, as "
            "in '1e5 * H[S,K,M]', on direct and on one of the surface's two links."
        )
        return Budget(0.0, "the noise power taken as one", advice)
    advice = f"Set {knob} to the value that goes with them."
    if knob == "snr_db":
        return Budget(value, f"1 W and snr_db={value:g}", advice)
    return Budget(power - value, f"{power:g} dBm and noise_dbm={value:g}", advice)


def scale_warning(gain_db: float, budget: Budget | None) -> str | None:
    """What to tell a user whose channels, of this combined gain, do not suit the noise power."""
    low, high = PLAUSIBLE_SNR_DB
    if budget is None or low <= gain_db + budget.snr_db <= high:
        return None
    snr_db = gain_db + budget.snr_db
    cause = "lack path loss, or be divided by the noise already" if snr_db > high else "be too weak"
    return (
        f"a mean channel gain of {round(gain_db)} dB gives an SNR of {round(snr_db)} dB at each "
        f"antenna, with {budget.settings}. The channels may {cause}. {budget.advice}"
    )
