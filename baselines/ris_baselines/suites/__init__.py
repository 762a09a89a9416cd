"""The frozen suites: each id's test and validation cases, with the best designs known for them.

`python -m ris_baselines.suites` writes them. A file is a NumPy archive, read without pickle.
"""

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_baselines.running.cases import Draws, fingerprint
from ris_gym import register_parts, tree
from ris_gym.arrays import Real
from ris_gym.envs.relatives import id_part
from ris_gym.storage import replacing
from ris_gym.systems.records import Assessment, Point

FORMAT = "ris-gym suite"
VERSION = 1
FOLDER = Path(__file__).parent

_TOLERANCE = 1e-8
_ARRAYS = ("seeds", "fingerprints", "statuses", "bounds")


class StaleSuiteError(ValueError):
    """The instances that are drawn today are not those that were frozen."""


@dataclass(frozen=True, eq=False)
class Suite:
    """One split of one id.

    Attributes:
        recipe: The system's `parameters`, the `oracle_version` and the oracle's `options`.
        seeds: The seed of each case.
        fingerprints: Those of the instances that the seeds gave.
        points: The free variables of the oracle's designs. No cost is stored.
        statuses: Why the oracle stopped.
        bounds: Lower bounds on the cost, or NaN where none was computed.
    """

    recipe: dict[str, Any]
    seeds: NDArray[np.int64]
    fingerprints: Real
    points: Point
    statuses: NDArray[np.str_]
    bounds: Real

    def __len__(self) -> int:
        return len(self.seeds)

    def assess(self, draws: Draws) -> Assessment:
        """Evaluate the stored designs on the suite's first cases, as they are drawn today."""
        system, parts, start = draws.system, [], 0
        for chunk in draws.chunks():
            span, (instances, _) = np.s_[start : start + len(chunk)], next(chunk.instances())
            drift = np.abs(fingerprint(instances) - self.fingerprints[span]).max()
            if not (np.array_equal(chunk.seeds, self.seeds[span]) and drift <= _TOLERANCE):
                raise StaleSuiteError(
                    "The frozen suite's seeds no longer give the instances that were frozen: the "
                    f"model has changed, or the random draws of NumPy {np.__version__} have."
                )
            designs = system.complete(instances, tree.take(self.points, span))
            parts.append(system.assess(instances, designs))
            start = span.stop
        return tree.concatenate(parts)

    def save(self, path: str | os.PathLike[str]) -> None:
        header = json.dumps({"format": FORMAT, "version": VERSION, "recipe": self.recipe})
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"points.{name}": value for name, value in self.points.items()}
        with replacing(path) as draft:
            np.savez_compressed(draft, header=np.array(header), **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Suite":
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                if (header["format"], header["version"]) != (FORMAT, VERSION):
                    raise ValueError(f"it is a {header['format']} of version {header['version']}")
                names = [name for name in archive if name.startswith("points.")]
                points = {name.removeprefix("points."): archive[name] for name in names}
                return cls(header["recipe"], points=points, **{k: archive[k] for k in _ARRAYS})
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} is not a suite of version {VERSION}: {error}.") from None


def suite_path(env_id: str, split: str, folder: Path = FOLDER) -> Path:
    return folder / f"{env_id.removeprefix('ris_gym/').replace('/', '.')}.{split}.npz"


def find_suite(env_id: str, split: str) -> Suite | None:
    """The id's own suite, or that of the nearest id with the same cost and the same draws."""
    stem = id_part("suite", env_id)
    path = Path(f"{stem}.{split}.npz")
    return Suite.load(path) if stem is not None and path.exists() else None


def stored_parameters(draws: Draws) -> dict[str, Any]:
    """The system's parameters, as they come back from a file."""
    return json.loads(json.dumps(draws.system.stored_parameters(), default=repr))


for _stem in sorted({path.name.split(".")[0] for path in FOLDER.glob("*.npz")}):
    register_parts(f"ris_gym/{_stem}", suite=FOLDER / _stem)
