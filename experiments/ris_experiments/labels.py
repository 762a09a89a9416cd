"""Parameters and scores in words and units, for the axes of figures and the heads of tables."""

from ris_gym import System

GAP = "Gap to the oracle (dB)"

_WHOLE = {
    "num_elements": "Number of RIS elements",
    "power_dbm": "Transmit power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "csi_error_db": "Channel estimation error (dB)",
    "csi_delay": "Channel feedback delay (steps)",
    "phase_bits": "Bits per phase",
    "horizon": "Steps per episode",
    "device_radius": "Radius of the devices' area (m)",
    "data_range_nats": "Data size (nats)",
    "packet_nats": "Packet size (nats)",
}
_UNITS = {"db": "dB", "dbm": "dBm", "hz": "Hz", "ghz": "GHz", "mps": "m/s", "s": "s", "m": "m"}
_UNITS |= {"w": "W", "symbols": "symbols"}
_WORDS = {"num": "number of", "rician": "Rician", "exponent": "path-loss exponent"}
_WORDS |= {word: word.upper() for word in ("ap", "csi", "ris", "sinr", "snr")}
_PLACES = ("position", "positions", "centre", "region", "area")


def parameter_label(name: str) -> str:
    """Such as "Pilot power (dBm)" for `pilot_power_dbm`. A user's parameter is read likewise."""
    if name in _WHOLE or not name.isidentifier() or not name.strip("_"):
        return _WHOLE.get(name, name)
    *words, last = filter(None, name.split("_"))
    unit = _UNITS.get(last) if words else None
    if name == "deadline_slots":
        unit = last
    label = " ".join(_WORDS.get(word, word) for word in words + [last] * (unit is None))
    unit = unit or ("m" if last in _PLACES else None)
    return label[0].upper() + label[1:] + (f" ({unit})" if unit else "")


def score_label(system: System | None, unit: str, charged: bool) -> str:
    """What a score is. It is `charged` if it holds more than the cost."""
    if "mJ" in unit:
        return f"Energy ({unit})"
    if system is None or not type(system).__module__.startswith("ris_gym."):
        return f"{'Score' if charged else 'Cost'} ({unit})"
    return f"{'Total power' if unit == 'dBm' else 'MSE'}{' with penalties' * charged} ({unit})"
