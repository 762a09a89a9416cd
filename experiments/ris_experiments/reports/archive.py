"""designs.npz: the design or the actions of each run of a report. It is read without pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ris_baselines.running.runs import Answers, answer_array
from ris_experiments.reports.rows import Row
from ris_gym import tree
from ris_gym.storage import replacing

FILE_NAME = "designs.npz"
FORMAT = "ris-gym designs"
VERSION = 1


def save(rows: Iterable[Row], path: Path) -> None:
    """A method's runs whose arrays agree in name and shape are stacked into one group."""
    groups, arrays = [], dict[str, Any]()
    for row in rows:
        alike: dict[Any, dict[int, Any]] = {}
        for run, answer in enumerate(() if row.answers is None else row.answers.flat):
            shapes = tuple((name, array.shape) for name, array in (answer or {}).items())
            alike.setdefault(shapes, {})[run] = answer
        if left_out := [run for run, answer in alike.get((), {}).items() if answer is None]:
            groups.append({"method": row.name, "runs": left_out, "arrays": None})
        for members in (members for shapes, members in alike.items() if shapes):
            stacked = tree.stack(list(members.values()))
            arrays |= {f"{len(groups)}/{name}": array for name, array in stacked.items()}
            groups.append({"method": row.name, "runs": list(members), "arrays": list(stacked)})
    header = json.dumps({"format": FORMAT, "version": VERSION, "groups": groups})
    with replacing(path) as draft:
        np.savez_compressed(draft, header=np.array(header), **arrays)


def load(rows: Iterable[Row], path: Path) -> dict[str, Answers]:
    """By method, an answer for each training seed and case."""
    found = {
        row.name: answer_array([{}] * row.gap_db.size).reshape(row.gap_db.shape) for row in rows
    }
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            if (header["format"], header["version"]) != (FORMAT, VERSION):
                raise ValueError(f"it is a {header['format']} of version {header['version']}")
            for index, group in enumerate(header["groups"]):
                stacked = {name: archive[f"{index}/{name}"] for name in group["arrays"] or ()}
                for member, run in enumerate(group["runs"] if group["method"] in found else ()):
                    found[group["method"]].flat[run] = tree.take(stacked, member) or None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged, or belongs to another report: {error}.") from None
    return found
