"""A short run of every registered id, solver and file reader, for `check_versions.py`.

It writes each check's numbers as JSON, or null if the check needs a library that was left out.
"""

import argparse
import contextlib
import functools
import io
import json
import pickle
import sys
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
import scipy.io

import ris_baselines
import ris_experiments
import ris_gym
from ris_baselines.registry import find_solver, option_names
from ris_gym.envs.registry import configure_id, env_ids
from ris_gym.parts import find_part

SMALL = {"num_devices": 2, "num_antennas": 3, "num_elements": 4}
CHANNELS = np.random.default_rng(0).normal(size=(2, 3, 2)) @ [1, 1j]

Check = Callable[[], Any]


def checks() -> Iterator[tuple[str, Check]]:
    kinds = {}
    for env_id in env_ids():
        yield f"episode {env_id}", functools.partial(play, env_id)
        system, options = configure_id(env_id)
        kinds.setdefault((type(system), type(options)), env_id)
    solved = set()
    for (system_class, _), env_id in kinds.items():
        yield f"compare {env_id}", functools.partial(compare, env_id)
        if system_class not in solved:
            solved.add(system_class)
            system, _ = configure_id(env_id, **small(env_id))
            for solver in ris_baselines.solver_names(system):
                yield f"solve {env_id} {solver}", functools.partial(solve, system, solver)
    yield "sweep", sweep
    for name, write in WRITERS.items():
        yield f"read {name}", functools.partial(read, name, write)


def small(env_id: str) -> dict[str, int]:
    """Those of the small sizes that the id takes."""
    settings: dict[str, int] = {}
    for name, size in SMALL.items():
        with contextlib.suppress(ValueError):
            configure_id(env_id, **settings | {name: size})
            settings[name] = size
    return settings


def play(env_id: str) -> list[float]:
    env, envs = gym.make(env_id, render_mode="rgb_array"), gym.make_vec(env_id, 2)
    env.reset(seed=0), envs.reset(seed=[0, 1])
    rewards = []
    for step in range(min(3, envs.options.horizon)):
        action = np.sin(step + np.arange(env.action_space.shape[0])).astype(np.float32)
        rewards.append(env.step(action)[1])
        np.testing.assert_allclose(envs.step(np.stack([action, action]))[1][0], rewards[-1], 1e-6)
    assert env.render().ndim == 3
    return rewards


def solve(system: ris_gym.System, solver: str) -> list[float]:
    instance = system.sample(np.random.default_rng(0))
    limit = {"max_iterations": 30}
    limit = {k: v for k, v in limit.items() if k in option_names(find_solver(system, solver))}
    solution = ris_baselines.solve(system, instance, solver, **limit)
    assert solution.status != ris_baselines.Status.FAILED
    if solver == "oracle" and find_part("bound", system):
        assert 0 < ris_baselines.lower_bound(system, instance) <= solution.cost * (1 + 1e-6)
    return [solution.score_db]


def compare(env_id: str) -> list[float]:
    report = ris_experiments.compare(env_id, [], episodes=2, verbose=False, **small(env_id))
    report.save(Path("report", env_id))
    assert str(ris_experiments.Report.load(Path("report", env_id))) == str(report)
    return [row.score_db.mean() for row in report.rows]


def sweep() -> list[float]:
    grid = {"num_antennas": [2, 3]}
    report = ris_experiments.sweep(
        "AirComp", ["quasi-newton"], grid, draws=2, workers=1, verbose=False, out="sweep"
    )
    return report.summary.score_db.tolist()


def read(name: str, write: Callable[[str], Any]) -> list[float]:
    write(name)
    links = ris_gym.load_channels(name, direct="[K,M]")
    ris_gym.save_channels("stored.npz", links)
    np.testing.assert_allclose(ris_gym.load_channels("stored.npz").direct[0], CHANNELS, 1e-12)
    return []


def write_hdf5(name: str) -> None:
    import h5py

    with h5py.File(name, "w") as file:
        file["H"] = CHANNELS


def write_tensor(name: str) -> None:
    """What `torch.save` writes for one tensor."""

    def items(*values: Any) -> bytes:
        return b"".join(pickle.dumps(value, 2)[2:-1] for value in values)

    storage = b"(" + items("storage") + b"ctorch\nComplexDoubleStorage\n" + items("0", "cpu", 6)
    tensor = b"ctorch._utils\n_rebuild_tensor_v2\n(" + storage + b"tQ" + items(0, (2, 3), (3, 1))
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("set/data.pkl", b"\x80\x02" + tensor + b"tR.")
        archive.writestr("set/data/0", CHANNELS.astype("<c16").tobytes())


WRITERS: dict[str, Callable[[str], Any]] = {
    "v4.mat": lambda name: scipy.io.savemat(name, {"H": CHANNELS}, format="4"),
    "v7.mat": lambda name: scipy.io.savemat(name, {"H": CHANNELS}, do_compression=True),
    "set.npy": lambda name: np.save(name, CHANNELS),
    "set.npz": lambda name: np.savez_compressed(name, H=CHANNELS),
    "set.csv": lambda name: pd.DataFrame(CHANNELS).to_csv(name),
    "set.h5": write_hdf5,
    "set.pt": write_tensor,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--without", nargs="*", default=[], help="libraries that were left out")
    parser.add_argument("--only", nargs="*", help="the names of some checks")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    results, failures = {}, 0
    for name, check in checks():
        if arguments.only and name not in arguments.only:
            continue
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                results[name] = [float(number) for number in check()]
            assert np.isfinite(results[name]).all()
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and error.name in arguments.without:
                results[name] = None
            else:
                print(f"FAILED: {name}\n{traceback.format_exc()}", flush=True)
                failures += 1
    arguments.out.write_text(json.dumps(results))
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
