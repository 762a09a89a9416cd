"""Loading agents: those that ship, and those that `saving` wrote. Nothing is unpickled."""

import hashlib
import json
import os
import sys
from pathlib import Path

import safetensors
import safetensors.torch
import torch

from ris_agents.agent import Agent
from ris_agents.networks.actor import Architecture
from ris_agents.saving import FILE_NAME, FORMAT, VERSION, weights_name
from ris_gym import parts
from ris_gym.checks import Count, coerce
from ris_gym.envs.relatives import id_part
from ris_gym.tasks.layout import Layout

SHIPPED = Path(__file__).parent / "shipped"
_MAX_JSON_BYTES = 2**24

for _folder in sorted(SHIPPED.iterdir()):
    parts.register_parts(f"ris_gym/{_folder.name}", agent=_folder)


def pretrained(env_id: str, version: int | None = None) -> Agent:
    """The agent that ships for an id, or for the nearest id whose cost its system keeps.

    `agent.label` says how it was trained, and `agent.env_id` on what.

    Args:
        env_id: A full or short id.
        version: By default the newest. An id's first agent is version 1, and a version's weights
            never change, so give it wherever results must be repeated.
    """
    folder = id_part("agent", env_id)
    if folder is None:
        raise ValueError(
            f"No agent ships for {env_id}, or for a system with its cost and gradients. "
            f"There is one for each of: {', '.join(parts.registered('agent'))}."
        )
    # Earlier versions lie within the newest one's folder.
    versions = [*sorted(Path(folder).glob("version-?")), folder]
    version = coerce("version", version, Count | None) or len(versions)
    if version > len(versions):
        raise ValueError(f"version must be at most {len(versions)} for {env_id}, got {version}.")
    return load(versions[version - 1])


def load(folder: str | os.PathLike[str]) -> Agent:
    """The agent in a folder that `ris-gym train` or `Agent.save` wrote."""
    path = Path(folder).expanduser()
    path = path if path.name == FILE_NAME else path / FILE_NAME
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no agent at {folder}: that must be a folder with an {FILE_NAME}. "
            "A Stable-Baselines3 zip file is not read, because loading one can run code."
        )
    try:
        return _read(path)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no entry {error}.") from None
    except (ValueError, TypeError, AttributeError, RecursionError, OSError) as error:
        raise ValueError(f"{path} cannot be loaded: {error}") from None


def _read(path: Path) -> Agent:
    if path.stat().st_size > _MAX_JSON_BYTES:
        raise ValueError(f"it is over the limit of {_MAX_JSON_BYTES:,} bytes.")
    record = json.loads(path.read_bytes())
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError("it is not a ris-gym agent.")
    if record["version"] != VERSION:
        raise ValueError(
            f"its format has version {record['version']!r}, and this release reads {VERSION}."
        )
    env_id, settings = coerce("env_id", record["env_id"], str), dict(record["settings"])
    # Either would make `gym.make` import a module that the file names.
    if ":" in env_id or {"system", "preset"} & settings.keys():
        raise ValueError("it names a module to import, which an agent may not do.")
    for name in ("task", "surface"):
        module, own, _ = str(settings.get(name)).partition("(")[0].partition(":")
        if own and module not in sys.modules:
            raise ValueError(f"its {name} is in the module {module!r}. Import it if you trust it.")
    coerce("training.algorithm", record["training"]["algorithm"], str)
    observation, action = (
        {name: coerce(name, shape, tuple[Count, ...]) for name, shape in shapes.items()}
        for shapes in (record["layout"]["observation"], record["layout"]["action"])
    )
    return Agent(
        env_id,
        settings,
        record["training"],
        Architecture(**record["architecture"]),
        Layout(observation, action),
        _read_weights(path, record["weights_sha256"]),
    )


def _read_weights(path: Path, digest: str) -> dict[str, torch.Tensor]:
    file = path.with_name(weights_name(digest))
    tensors = file.read_bytes()
    if hashlib.sha256(tensors).hexdigest() != digest:
        raise ValueError(f"{file.name} is damaged: its checksum differs from the recorded one.")
    try:
        weights = safetensors.torch.load(tensors)
    except safetensors.SafetensorError as error:
        raise ValueError(f"{file.name} holds no tensors: {error}") from None
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise ValueError(f"{file.name} has a weight that is not finite.")
    return weights
