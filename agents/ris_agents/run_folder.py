"""A training run on disk: its checkpoint, its logs, and its best agent."""

import csv
import dataclasses
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from ris_agents.plan import Plan
from ris_agents.storage import FILE_NAME, to_json
from ris_gym import storage

CHECKPOINT_VERSION = 1

Row = dict[str, float]
"""One validation: `steps`, `gap_db`, `feasible` and `cpu_seconds`."""


@dataclass(frozen=True)
class Checkpoint:
    state: dict[str, Any]
    log: list[Row]


class RunFolder:
    """The folder of one plan. It refuses to touch what another run left there."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path = path
        self._plan = json.loads(to_json(dataclasses.asdict(plan)))
        self._file = path / "checkpoint.safetensors"

    def resume(self) -> Checkpoint | None:
        if not self._file.exists():
            if (self.path / FILE_NAME).exists():
                raise ValueError(f"{self.path} already holds an agent. Choose another folder.")
            return None
        try:
            with safetensors.safe_open(self._file, "pt") as file:
                record = json.loads(file.metadata()["run"])
                if record["version"] != CHECKPOINT_VERSION:
                    raise ValueError(f"its format has version {record['version']!r}")
                checkpoint = Checkpoint(_restored(record["state"], file), record["log"])
                stored = _flat(record["plan"])
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{self._file} is damaged or too new: {error}.") from None
        asked = _flat(self._plan)
        for name in sorted(stored.keys() | asked.keys()):
            if stored.get(name) != asked.get(name):
                raise ValueError(
                    f"{self.path} holds another run: its {name} is {stored.get(name)!r}, not "
                    f"{asked.get(name)!r}. Repeat its settings, or choose another folder."
                )
        return checkpoint

    def store(self, checkpoint: Checkpoint) -> None:
        tensors: dict[str, torch.Tensor] = {}
        state = _without_tensors(checkpoint.state, tensors)
        record = {"version": CHECKPOINT_VERSION, "plan": self._plan, "log": checkpoint.log}
        metadata = {"run": json.dumps(record | {"state": state})}
        with storage.replacing(self._file) as draft:
            draft.write_bytes(safetensors.torch.save(tensors, metadata))

    def write_logs(self, log: list[Row]) -> None:
        """Rewrite the CSV file and TensorBoard's events, so that no step ever appears twice."""
        text = io.StringIO()
        writer = csv.DictWriter(text, log[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(log)
        storage.write_text(self.path / "progress.csv", text.getvalue())

        folder = self.path / "tensorboard"
        stale = list(folder.glob("events.*.validation"))
        with SummaryWriter(str(folder), filename_suffix=".validation", purge_step=0) as board:
            for row in log:
                for name in ("gap_db", "feasible"):
                    board.add_scalar(f"validation/{name}", row[name], int(row["steps"]))
        for file in stale:
            file.unlink()

    def plot(self, log: list[Row], label: str) -> None:
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots()
        gaps = [row["gap_db"] for row in log]
        axes.plot([row["steps"] for row in log], gaps, marker=".")
        axes.set(xlabel="environment steps", ylabel="validation gap to the oracle (dB)")
        axes.set_yscale("log" if min(gaps) > 0 else "linear")
        axes.set_title(f"{self._plan['env_id']}\n{label}", fontsize="medium", parse_math=False)
        axes.grid(alpha=0.3, which="both")
        with storage.replacing(self.path / "progress.png") as draft:
            figure.savefig(draft, dpi=130)


def _flat(plan: dict[str, Any]) -> dict[str, Any]:
    groups = ("settings", "hyperparameters")
    return {k: v for k, v in plan.items() if k not in groups} | plan[groups[0]] | plan[groups[1]]


def _without_tensors(nest: Any, tensors: dict[str, torch.Tensor]) -> Any:
    """A nest as JSON, its tensors moved to `tensors`. Dicts become pairs, to keep number keys."""
    if isinstance(nest, torch.Tensor):
        tensors[key := str(len(tensors))] = nest.detach().clone().contiguous()
        return {"tensor": key}
    if isinstance(nest, dict):
        return {"pairs": [[key, _without_tensors(part, tensors)] for key, part in nest.items()]}
    if isinstance(nest, list | tuple):
        return [_without_tensors(part, tensors) for part in nest]
    return nest


def _restored(nest: Any, file: Any) -> Any:
    if isinstance(nest, list):
        return [_restored(part, file) for part in nest]
    if not isinstance(nest, dict):
        return nest
    if "tensor" in nest:
        return file.get_tensor(nest["tensor"]).clone()
    return {key: _restored(part, file) for key, part in nest["pairs"]}
