"""Writing an agent: `agent.json`, and the file of tensors that it names."""

import contextlib
import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import safetensors.torch

from ris_gym import storage

FORMAT = "ris-gym agent"
VERSION = 1
FILE_NAME = "agent.json"


def save(agent: Any, folder: str | os.PathLike[str]) -> None:
    # New weights get a new name and the JSON is replaced last, so a kill leaves a whole agent.
    tensors, digest = weights_file(agent)
    text = to_json(
        {
            "format": FORMAT,
            "version": VERSION,
            "env_id": agent.env_id,
            "settings": agent.settings,
            "architecture": dataclasses.asdict(agent.architecture),
            "layout": dataclasses.asdict(agent.layout),
            "training": agent.training,
            "weights_sha256": digest,
        }
    )
    weights = Path(folder).expanduser() / weights_name(digest)
    with storage.replacing(weights) as draft:
        draft.write_bytes(tensors)
    storage.write_text(weights.with_name(FILE_NAME), text)
    for old in weights.parent.glob(weights_name("?" * 12)):
        if old != weights:
            with contextlib.suppress(PermissionError):  # On Windows, while it is being read.
                old.unlink()


def weights_file(agent: Any) -> tuple[bytes, str]:
    """Its content and its checksum."""
    tensors = safetensors.torch.save(agent.weights)
    return tensors, hashlib.sha256(tensors).hexdigest()


def to_json(record: Any) -> str:
    def refuse(value: Any) -> None:
        raise ValueError(
            f"A {type(value).__name__} cannot be stored with an agent. For channels, write them "
            "with save_channels or save_site, and give the path as channel_file or site."
        )

    return json.dumps(record, indent=1, default=refuse) + "\n"


def weights_name(digest: str) -> str:
    return f"weights-{digest[:12]}.safetensors"
