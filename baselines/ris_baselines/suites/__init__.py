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

from ris_baselines.running.cases import INTERFACE, Draws, fingerprint
from ris_baselines.running.references import baselines_of
from ris_gym import register_parts, tree
from ris_gym.arrays import Real
from ris_gym.envs.relatives import id_part
from ris_gym.storage import replacing
from ris_gym.systems.records import Assessment, Instance, Point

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
        recipe: The system's `parameters`, the `oracle_version` and the oracle's `options`. Where
            the oracle plays whole episodes, also the `task_options`.
        seeds: The seed of each case.
        fingerprints: Those of the instances that the seeds gave: of an episode, the last.
        points: The free variables of the oracle's designs, or its "actions". No cost is stored.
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
        """Evaluate the stored answers on the suite's first cases, as they are drawn today."""
        parts, start = [], 0
        for chunk in draws.chunks():
            span = np.s_[start : start + len(chunk)]
            points = tree.take(self.points, span)
            if "actions" in points:
                instances, found = replay(chunk, points["actions"])
            else:
                instances, found = next(chunk.instances())[0], None
            drift = np.abs(fingerprint(instances) - self.fingerprints[span]).max()
            if not (np.array_equal(chunk.seeds, self.seeds[span]) and drift <= _TOLERANCE):
                raise StaleSuiteError(
                    "The frozen suite's seeds no longer give the instances that were frozen: the "
                    f"model has changed, or the random draws of NumPy {np.__version__} have."
                )
            system = draws.system
            parts.append(found or system.assess(instances, system.complete(instances, points)))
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


def replay(draws: Draws, actions: Real) -> tuple[Instance, Assessment]:
    """The last instances and the outcomes of the oracle's actions, of shape (cases, steps, any)."""
    env = draws.through(**baselines_of(draws).oracle_interface() or {}).make_env()
    draws.reset(env)
    for step in range(actions.shape[1]):
        env.step(actions[:, step])
    score_db, cost_db, feasible = env.task.outcome()
    return env.instance, Assessment(draws.system.cost_from_db(cost_db), cost_db, score_db, feasible)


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


def stored_options(draws: Draws) -> dict[str, Any]:
    """The options on which the oracle's actions depend, or none if it gives designs."""
    if baselines_of(draws).oracle_interface() is None:
        return {}
    options = {k: v for k, v in vars(draws.options).items() if k not in INTERFACE}
    options |= {"task": draws.options.task, "horizon": draws.options.horizon}
    return json.loads(json.dumps(options, default=repr))


for _stem in sorted({path.name.split(".")[0] for path in FOLDER.glob("*.npz")}):
    register_parts(f"ris_gym/{_stem}", suite=FOLDER / _stem)
