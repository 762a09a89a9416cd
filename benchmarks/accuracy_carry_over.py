"""The shipped agents beside the gradient rule, on channels that none of them was trained on."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ris_agents
import ris_gym
from ris_baselines.running.evaluation import load_cases
from ris_experiments import text
from ris_experiments.results.rowwise import measured_table
from ris_experiments.statistics import Estimate
from ris_gym.envs.registry import configure_id

EPISODES = {
    "RISAirComp": 200,
    "RISAirCompDense": 40,
    "PoweredAirComp": 100,
    "MmWaveUplink": 200,
    "MmWaveUplinkCrowded": 200,
    "DownlinkSumRate": 200,
}
CHANNELS = ["suite", "munich", "factory", "multicast"]
RULE, FIRST, NEWEST = "gradient-rule", "version 1", "newest"
PAIRS = (FIRST, RULE), (NEWEST, RULE), (NEWEST, FIRST)
HEADER = ["Id", "Channels", RULE, FIRST, NEWEST, *(f"{a} against {b}" for a, b in PAIRS)]


def save_inputs(factory: Path | None, multicast: Path | None, out: Path) -> dict[str, Path]:
    """The outside files in our formats, which `ris-gym verify` needs too."""
    saved = {}
    out.mkdir(parents=True, exist_ok=True)
    if factory:
        files = {"direct": "BM", "device_ris": "RM", "ris_ap": "BR"}
        paths: dict[str, Any] = {k: factory / f"Info_{v}.txt" for k, v in files.items()}
        site = ris_gym.load_site(**paths, normal=(0, -1, 0), ap_axis=(1, 0, 0), carrier_hz=60e9)
        ris_gym.save_site(saved.setdefault("factory", out / "factory.npz"), site)
    if multicast:
        links = ris_gym.load_channels(
            multicast / "rand_IRS_p1_N10_initial.mat",
            direct="Hi_d_all[M,K,S]",
            device_ris="Hi_r_all[N,K,S]",
            ris_ap="conj(G_all[N,M,S])",
        )
        ris_gym.save_channels(saved.setdefault("multicast", out / "multicast.npz"), links)
    return saved


def channels(env_id: str, files: dict[str, Path]) -> Iterator[tuple[str, dict[str, Any]]]:
    system: Any = configure_id(env_id)[0]
    yield "suite", {}
    # Each of Munich's surfaces has 100 users.
    yield "munich", {"site": "munich", "num_devices": min(system.num_devices, 100)}
    if "factory" in files:
        devices = min(system.num_devices, ris_gym.load_site(files["factory"]).num_users)
        yield "factory", {"site": str(files["factory"]), "split": "all", "num_devices": devices}
    if "multicast" in files:
        powers = {"power_dbm": 30, "noise_dbm": 10}  # Its authors'.
        own = {name: value for name, value in powers.items() if name in system.parameters()}
        yield "multicast", {"channel_file": str(files["multicast"]), "split": "all", **own}


def measure(env_id: str, name: str, settings: dict[str, Any], newest: Any, out: Path) -> list[str]:
    cases = load_cases(env_id, settings, "test", EPISODES[env_id] if settings else None)
    first = ris_agents.pretrained(env_id, version=1)
    report = measured_table(cases, {NEWEST: newest, FIRST: first, RULE: RULE}, out / "rows")
    report.save(out / f"{env_id}-{name}")
    gaps = [f"{report[row].gap.mean:.3f}" for row in (RULE, FIRST, NEWEST)]
    return [env_id, name, *gaps, *(verdict(report.difference(*pair)) for pair in PAIRS)]


def verdict(difference: Estimate) -> str:
    word = "wins" if difference.high < 0 else "loses" if difference.low > 0 else "ties"
    return f"{word}, {difference.mean:+.3f} ± {difference.margin:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ids", nargs="+", choices=EPISODES, default=list(EPISODES))
    parser.add_argument("--only", nargs="+", choices=CHANNELS, default=CHANNELS)
    parser.add_argument("--agent", type=Path, help="a folder, in place of the newest shipped agent")
    parser.add_argument("--factory", type=Path, help="the folder of Info_BM.txt, _RM and _BR")
    parser.add_argument("--multicast", type=Path, help="the folder of rand_IRS_p1_N10_initial.mat")
    parser.add_argument("--out", type=Path, default=Path("runs/carry-over"), help="for the reports")
    arguments = parser.parse_args()
    files = save_inputs(arguments.factory, arguments.multicast, arguments.out)
    for env_id in arguments.ids:
        chosen = [each for each in channels(env_id, files) if each[0] in arguments.only]
        newest = arguments.agent or ris_agents.pretrained(env_id)
        rows = [measure(env_id, *each, newest, arguments.out) for each in chosen]
        print(text.table(HEADER, rows, "markdown", left=2), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
