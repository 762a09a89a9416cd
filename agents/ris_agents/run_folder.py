"""A training run on disk: its checkpoint, its logs, and its best agent."""

import contextlib
import csv
import dataclasses
import io
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from ris_agents import inputs
from ris_agents.agent import Agent
from ris_agents.learners.base import Plan
from ris_agents.saving import FILE_NAME, to_json
from ris_agents.storage import load
from ris_baselines.running.evaluation import Cases
from ris_gym import Merit, storage
from ris_gym.tasks.options import names_file

CHECKPOINT_VERSION = 2
"""Version 1 has no `inputs`, `oracle_db` or `versions`."""

Row = dict[str, float]
"""One validation: `steps`, `gap_db`, `feasible` and `cpu_seconds`. Where the system has a figure of
merit, also its mean `merit`, and `merit_share`, which is that over the oracle's."""


@dataclass(frozen=True)
class Checkpoint:
    """A run so far.

    Attributes:
        state: The learner's.
        log: The validations.
        oracle_db: The oracle's mean score, from which their gaps are measured.
        versions: Those of the libraries that trained it, in each combination that did.
    """

    state: dict[str, Any]
    log: list[Row]
    oracle_db: float | None
    versions: list[dict[str, str]]


class RunFolder:
    """The folder of one plan. It refuses to touch what another run left there."""

    def __init__(self, path: Path, plan: Plan, validation_episodes: int) -> None:
        self.path = path
        self._plan = json.loads(to_json(dataclasses.asdict(plan)))
        self._inputs = json.loads(to_json(inputs.describe(plan, validation_episodes)))
        self._file = path / "checkpoint.safetensors"

    def resume(self) -> Checkpoint | None:
        if not self._file.exists():
            if (self.path / FILE_NAME).exists():
                raise ValueError(f"{self.path} already holds an agent. Choose another folder.")
            return None
        try:
            with safetensors.safe_open(self._file, "pt") as file:
                record = json.loads(file.metadata()["run"])
                if record["version"] not in (1, CHECKPOINT_VERSION):
                    raise ValueError(f"its format has version {record['version']!r}")
                state, versions = _restored(record["state"], file), record.get("versions", [])
                checkpoint = Checkpoint(state, record["log"], record.get("oracle_db"), versions)
                difference = self._difference(record)
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{self._file} is damaged or too new: {error}.") from None
        if difference:
            raise self.refusal(difference)
        return checkpoint

    def refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"{self.path} holds another run: {difference}. Nothing was changed. Repeat its "
            "settings, or choose another folder."
        )

    def best_agent(self) -> Agent:
        agent = load(self.path)
        found = _flat(
            {"env_id": agent.env_id, "settings": {}, "hyperparameters": {}} | agent.training
        )
        # A hyperparameter that a later release added is absent there, and None here.
        if any(found.get(k) != v for k, v in _flat(self._plan | {"settings": {}}).items()):
            raise self.refusal("another agent has been saved over its own")
        return agent

    def predates_a_file(self) -> bool:
        files = [path for name, path in self._plan["settings"].items() if name.endswith("_file")]
        written = self._file.stat().st_mtime_ns
        return any(Path(path).stat().st_mtime_ns > written for path in filter(None, files))

    def store(self, checkpoint: Checkpoint) -> None:
        tensors: dict[str, torch.Tensor] = {}
        state = _without_tensors(checkpoint.state, tensors)
        record = {"version": CHECKPOINT_VERSION, "plan": self._plan, "inputs": self._inputs}
        metadata = {"run": json.dumps(record | vars(checkpoint) | {"state": state})}
        with storage.replacing(self._file) as draft:
            draft.write_bytes(safetensors.torch.save(tensors, metadata))

    def write_logs(self, log: list[Row]) -> None:
        """Rewrite the CSV file and TensorBoard's events, so that no step ever appears twice."""
        text = io.StringIO()
        writer = csv.DictWriter(
            text, {name: None for row in log for name in row}, lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(log)
        storage.write_text(self.path / "progress.csv", text.getvalue(), essential=False)

        folder = self.path / "tensorboard"
        stale = list(folder.glob("events.*.validation"))
        with SummaryWriter(str(folder), filename_suffix=".validation", purge_step=0) as board:
            for row in log:
                for name in sorted(row.keys() - {"steps", "cpu_seconds"}):
                    board.add_scalar(f"validation/{name}", row[name], int(row["steps"]))
        for file in stale:
            with contextlib.suppress(PermissionError):  # On Windows, while TensorBoard reads it.
                file.unlink()

    def plot(self, log: list[Row], label: str, cases: Cases) -> None:
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots()
        if cases.system.merit is None:
            gaps = [row["gap_db"] for row in log]
            axes.plot([row["steps"] for row in log], gaps, marker=".")
            axes.set_ylabel("validation gap to the oracle (dB)")
            axes.set_yscale("log" if min(gaps) > 0 else "linear")
        else:
            _draw_merit(axes, log, cases.system.merit, float(cases.oracle_merit.mean()))
        axes.set_xlabel("environment steps")
        axes.set_title(f"{self._plan['env_id']}\n{label}", fontsize="medium", parse_math=False)
        axes.grid(alpha=0.3, which="both")
        with storage.replacing(self.path / "progress.png", essential=False) as draft:
            figure.savefig(draft, dpi=130)

    def _difference(self, record: dict[str, Any]) -> str | None:
        stored, asked = _flat(record["plan"]), _flat(self._plan)
        by_content = record["version"] > 1
        for name in sorted(stored.keys() | asked.keys()):
            if stored.get(name) != asked.get(name) and not (by_content and names_file(name)):
                return f"its {name} is {stored.get(name)!r}, not {asked.get(name)!r}"
        return inputs.difference(record["inputs"], self._inputs) if by_content else None


def _draw_merit(axes: Axes, log: list[Row], merit: Merit, oracle: float) -> None:
    merits = [row.get("merit", math.nan) for row in log]
    axes.plot([row["steps"] for row in log], merits, marker=".", label="agent, on validation")
    axes.axhline(oracle, color="grey", linestyle="--", linewidth=1, label="oracle")
    axes.set_ylabel(merit.label, parse_math=False)
    axes.legend(loc="lower right", frameon=False)
    if oracle > 0:
        scales = (lambda figure: 100 * figure / oracle, lambda share: share * oracle / 100)
        axes.secondary_yaxis("right", scales).set_ylabel("share of the oracle's (%)")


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
