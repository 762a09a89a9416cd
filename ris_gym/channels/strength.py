"""How strong a set of channels is, and whether that suits a noise power."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ris_gym.arrays import TINY, abs_squared, to_db
from ris_gym.channels.links import Links
from ris_gym.tree import named_arrays

PLAUSIBLE_SNR_DB = (-30.0, 70.0)

_MEASURED_ENTRIES = 2**22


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


def transmit_snr(parameters: Mapping[str, Any]) -> tuple[float, str] | None:
    """A system's transmit power over its noise power in dB, and the settings behind it.

    A system that chooses its powers is measured at 1 W. `None` if it names no noise power.
    """
    if "noise_dbm" in parameters:
        power, noise = parameters.get("power_dbm", 30.0), parameters["noise_dbm"]
        return power - noise, f"{power:g} dBm and noise_dbm={noise:g}"
    if "snr_db" in parameters:
        return parameters["snr_db"], f"1 W and snr_db={parameters['snr_db']:g}"
    return None


def scale_warning(gain_db: float, parameters: Mapping[str, Any]) -> str | None:
    """What to tell a user whose channels, of this combined gain, do not suit the noise power."""
    budget = transmit_snr(parameters)
    low, high = PLAUSIBLE_SNR_DB
    if budget is None or low <= gain_db + budget[0] <= high:
        return None
    snr_db, knob = gain_db + budget[0], "noise_dbm" if "noise_dbm" in parameters else "snr_db"
    cause = "lack path loss, or be divided by the noise already" if snr_db > high else "be too weak"
    return (
        f"a mean channel gain of {round(gain_db)} dB gives an SNR of {round(snr_db)} dB at each "
        f"antenna, with {budget[1]}. The channels may {cause}. Set {knob} to the value that goes "
        "with them."
    )
