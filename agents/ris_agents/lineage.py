"""What an agent inherits from the one that its training started from."""

import hashlib
from typing import Any

import numpy as np
import safetensors.torch

from ris_agents.agent import Agent
from ris_agents.saving import to_json
from ris_baselines.running import marks
from ris_gym.arrays import Real


def identity(start: Agent) -> str:
    """It covers the weights, and all that the new agent's record takes from this one."""
    digest = hashlib.sha256(safetensors.torch.save(start.weights))
    digest.update(to_json(inherited(start, None)).encode())
    return f"sha256:{digest.hexdigest()[:16]}"


def inherited(start: Agent | None, own: Real | None) -> dict[str, Any]:
    """The entries of `training` on earlier trainings, and on the samples met in any of them.

    Args:
        start: The agent that this one started from.
        own: The marks of the samples that this training meets.
    """
    record: dict[str, Any] = {}
    known = [] if own is None else [own]
    if start is not None:
        stage: dict[str, Any] = {"env_id": start.env_id, "method": start.method}
        stage |= {k: start.training.get(k) for k in ("steps", "cpu_seconds")}
        record["earlier_stages"] = [*start.training.get("earlier_stages", []), stage]
        try:
            met, unknown = start.met_samples(), start.training.get("met_unknown", False)
        except (OSError, ValueError):  # It kept only the path of a file that is gone.
            met, unknown = None, True
        known += [] if met is None else [met]
        if unknown or (met is not None and sum(map(len, known)) > marks.MOST_STORED):
            record["met_unknown"] = True
    text = marks.as_text(np.concatenate(known)) if known else None
    return record | ({"met_samples": text} if text else {})
