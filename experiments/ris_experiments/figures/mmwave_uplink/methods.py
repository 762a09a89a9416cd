"""The methods that the uplink's figures compare, and the panels that they share."""

from typing import Any

from ris_experiments.figures.model import Panel, Study

ENV = "MmWaveUplink"
ADMM, CCMO, SDR, NO_RIS = "ADMM", "CCMO", "SDR", "No RIS"
DEFAULT, ORACLE = "CCMO, default (ours)", "Oracle (ours)"
PROPOSED = (ADMM, CCMO)
POWER, GAP = "Transmit power (dBm)", "Gap to the oracle (dB)"
DRAWS = 30
TOY = {"num_antennas": 4, "num_elements": 5}

_ROUNDS = {"max_iterations": 100, "tolerance": 1e-4}
"""Algorithm 1 stops by one rule, whichever phase update it has."""

ONE_USER: dict[str, Any] = {
    ADMM: {"method": "admm", "common_turn": False} | _ROUNDS,
    CCMO: {"method": "ccmo", "steps": None} | _ROUNDS,
    SDR: {"method": "sdr", "samples": 0, "common_turn": False, "backend": "interior-point"}
    | _ROUNDS,
    NO_RIS: "no-ris",
    DEFAULT: "ccmo",
    ORACLE: "oracle",
}
TWO_USERS = ONE_USER | {CCMO: ONE_USER[CCMO] | {"fixed_step": 0.2, "inner_tolerance": 1}}


def power_panel(study: Study, x_label: str, title: str = "", **where: Any) -> Panel:
    curves = [study.curve(name, **where) for name in (*PROPOSED, SDR, NO_RIS, ORACLE)]
    return Panel(curves, x_label, POWER, title=title)


def gap_panel(study: Study, x_label: str, title: str = "", **where: Any) -> Panel:
    gaps = [
        (study.curve(name, **where) - study.curve(ORACLE, **where)).named(name)
        for name in (*PROPOSED, SDR, DEFAULT)
    ]
    return Panel(gaps, x_label, GAP, title=title)
