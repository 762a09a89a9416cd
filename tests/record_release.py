"""Record what this release offers and stores, in a folder of `data`. It never changes a record.

Run as `python tests/record_release.py tests/data/v3`, once the version has been raised.
"""

import io
import json
import shutil
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
from stable_baselines3 import PPO

import ris_agents
from ris_agents.run_folder import RunFolder
from ris_experiments import compare, sweep
from support_interface import interface
from support_release import read, transcript

SMALL = {"num_devices": 2, "num_antennas": 2, "num_elements": 4}
SHORT, PILOTS = SMALL | {"horizon": 3}, SMALL | {"task": "pilots", "pilot_slots": 2}
QUEUE = SMALL | {"horizon": 6, "deadline_slots": 3}
SURFACES = "lossy", "star", "star-coupled"
WITH_SURFACE = "RISAirComp", "PoweredAirComp", "MmWaveUplink", "DownlinkSumRate"

SPECS = [
    ("RISAirCompPilots", PILOTS | {"phase_bits": 2, "action": "discrete"}),
    ("MmWaveQueue", QUEUE | {"control": "rates"}),
    ("DownlinkSumRate", SHORT | {"weights": [1, 2], "surface": "lossy(steepness=2)"}),
    ("DownlinkPilots", PILOTS | {"site": "munich", "split": "test"}),
]
MODES = [
    *SPECS,
    *((name, SHORT | {"surface": surface}) for name in WITH_SURFACE for surface in SURFACES),
    *((name, SHORT | {"site": "munich", "task": "track"}) for name in WITH_SURFACE),
    ("DownlinkSumRate", SHORT | {"control": "phases"}),
    ("DownlinkSumRate", SHORT | {"objective": "min", "observation": "sensitivities"}),
    ("DownlinkSumRate", SMALL | {"task": "oneshot"}),
    ("DownlinkPilots", PILOTS | {"coherence_symbols": 40}),
    ("MmWaveUplink", PILOTS),
    ("MmWaveQueue", QUEUE | {"control": "all"}),
    ("MmWaveQueue", QUEUE | {"surface": "star", "reward": "linear"}),
]
BRIEFLY = {"validation_episodes": 4, "seed": 3}
TRAININGS = {
    "es": (
        "DownlinkSumRate",
        {"steps": 96, "hyperparameters": {"num_envs": 8, "population": 4}, **BRIEFLY, **SHORT},
    ),
    "graph": (
        "RISAirCompPilots",
        {"steps": 96, "hyperparameters": {"num_envs": 8, "hidden": [4]}, **BRIEFLY, **PILOTS},
    ),
}
SWEEP = {"env_id": "DownlinkSumRate", "methods": ["wmmse"], "grid": {"num_elements": [4, 8]}}


def write(path, content):
    lines = content if path.suffix == ".jsonl" else [content]
    indent = 1 if path.name == "interface.json" else None
    path.write_text("".join(json.dumps(line, indent=indent) + "\n" for line in lines), "utf-8")


def played(name, settings):
    env = gym.make(f"ris_gym/{name}-v0", **settings)
    return env.spec, {part: values.tolist() for part, values in transcript(env).items()}


def modes(path):
    records = []
    for name, settings in MODES:
        spec, found = played(name, settings)
        records.append({"id": spec.id, "settings": settings} | found)
    seen = {str(i): np.float32(record.pop("observations")) for i, record in enumerate(records)}
    np.savez_compressed(path.with_name("modes-observations.npz"), **seen)
    write(path, records)


def specs(path):
    records = [
        {"spec": spec.to_json(), "scores": found["scores"], "rewards": found["rewards"]}
        for spec, found in (played(*each) for each in SPECS)
    ]
    write(path, records)


def shipped(path):
    records = []
    for folder in sorted((Path(ris_agents.__file__).parent / "shipped").iterdir()):
        versions = [*sorted(folder.glob("version-*")), folder]
        for version, own in enumerate(versions, 1):
            digest = read(own / "agent.json")["weights_sha256"]
            records.append({"id": folder.name, "version": version, "weights_sha256": digest})
    write(path, records)


def shared_model(path):
    venv = ris_agents.make_vec_env("MmWaveQueue", 8, seed=0, **QUEUE)
    keywords = {"layout": venv.get_attr("layout")[0]}
    model = PPO(ris_agents.SharedPolicy, venv, n_steps=8, seed=0, policy_kwargs=keywords).learn(128)
    model.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as whole, zipfile.ZipFile(path.with_suffix(".zip"), "w") as kept:
        for name in sorted(set(whole.namelist()) - {"system_info.txt"}):
            kept.writestr(name, whole.read(name), zipfile.ZIP_DEFLATED)
    seen = venv.reset()[:2]
    actions = model.predict(seen, deterministic=True)[0]
    record = {"id": "MmWaveQueue", "settings": QUEUE, "observations": seen.tolist()}
    write(path, record | {"actions": actions.tolist()})


def checkpoint(path):
    """A run that was interrupted after its third validation, and the log of its whole course."""
    algorithm = path.name.removeprefix("checkpoint-")
    name, call = TRAININGS[algorithm]
    call, write_logs = call | {"algorithm": algorithm}, RunFolder.write_logs

    def interrupted(folder, log):
        write_logs(folder, log)
        if len(log) == 3:
            raise KeyboardInterrupt

    with mock.patch.object(RunFolder, "write_logs", interrupted), suppress(KeyboardInterrupt):
        ris_agents.train(name, out=path, **call)
    ris_agents.train(name, out=(whole := path.with_name("whole")), **call)
    log, begun = (pd.read_csv(folder / "progress.csv") for folder in (whole, path))
    record = {"id": name, "call": call, "steps": log.steps.tolist(), "gap_db": log.gap_db.tolist()}
    write(path / "recorded.json", record | {"cpu_seconds": begun.cpu_seconds.tolist()})
    shutil.rmtree(whole)
    keep(path, "*.json", "*.safetensors", "*.csv")


def swept(path):
    sweep(**SWEEP, draws=2, out=path, workers=0, verbose=False)
    write(path.with_name("sweep-call.json"), SWEEP)
    keep(path, "sweep.json", "rows.jsonl")


def report(path):
    compare("DownlinkSumRate", ["wmmse"], episodes=2, out=path, verbose=False, **SHORT)
    keep(path, "report.json", "designs.npz")


def keep(folder, *patterns):
    for path in folder.iterdir():
        if not any(map(path.match, patterns)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


RECORDS = {
    "interface.json": lambda path: write(path, interface()),
    "modes.jsonl": modes,
    "specs.jsonl": specs,
    "shipped.jsonl": shipped,
    "ppo-shared.json": shared_model,
    **{f"checkpoint-{algorithm}": checkpoint for algorithm in TRAININGS},
    "sweep": swept,
    "report": report,
    "aircomp-fig2c.json": lambda path: shutil.copy(
        Path(__file__).parents[1] / "docs" / "papers" / "verdicts" / path.name, path
    ),
}

if __name__ == "__main__":
    for name, record in RECORDS.items():
        if not (path := Path(sys.argv[1]) / name).exists():
            path.parent.mkdir(exist_ok=True)
            record(path)
