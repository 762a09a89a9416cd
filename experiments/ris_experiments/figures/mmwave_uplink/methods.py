"""The methods that the uplink's figures compare, and the panels and claims that they share."""

from typing import Any

from ris_experiments.figures.claims import BETTER, Claim, below
from ris_experiments.figures.model import Panel, Study

ENV = "MmWaveUplink"
ADMM, CCMO, SDR, NO_RIS = "ADMM", "CCMO", "SDR", "No RIS"
ONE_STEP, ORACLE = "CCMO, one step (ours)", "Oracle (ours)"
PROPOSED = (ADMM, CCMO)
POWER, GAP = "Transmit power (dBm)", "Gap to the oracle (dB)"
DRAWS = 30
TOY = {"num_antennas": 4, "num_elements": 5}


def methods(sdr_draws: int, *left_out: str) -> dict[str, Any]:
    table = {
        ADMM: {"method": "admm", "common_turn": False},
        CCMO: {"method": "ccmo", "steps": None, "max_iterations": 50},
        ONE_STEP: "ccmo",
        ORACLE: "oracle",
        NO_RIS: "no-ris",
        SDR: {"method": "sdr", "samples": 0, "common_turn": False, "draws": sdr_draws},
    }
    return {name: method for name, method in table.items() if name not in left_out}


def power_panel(study: Study, x_label: str, title: str = "", **where: Any) -> Panel:
    curves = [study.curve(name, **where) for name in study.methods if name != SDR]
    return Panel(curves, x_label, POWER, title=title)


def gap_panel(study: Study, x_label: str, title: str = "", **where: Any) -> Panel:
    gaps = [
        (study.curve(name, **where) - study.curve(ORACLE, **where)).named(name)
        for name in (ADMM, CCMO, ONE_STEP, SDR)
    ]
    return Panel(gaps, x_label, GAP, title=title)


def beat_sdr(text: str, study: Study, by: float = BETTER, **where: Any) -> Claim:
    sdr = study.curve(SDR, **where)
    return Claim(text, *(below(study.curve(name, **where), sdr, by) for name in PROPOSED))
