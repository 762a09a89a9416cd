"""What a report's figures rest on: the cases, the data and the software."""

import contextlib
import sys
from importlib import metadata
from typing import Any

import gymnasium as gym

from ris_baselines.running.evaluation import Cases
from ris_experiments.machine import machine
from ris_gym.channels.sites.loading import open_site
from ris_gym.tasks.options import Options
from ris_gym.tasks.recording import content_digest

DATA_OPTIONS = ("channel_file", "downlink_file", "site")
"""The options that name data, which a report knows by its content."""

_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "cvxpy", "scs", "torch", "stable_baselines3")


def provenance_of(cases: Cases) -> dict[str, Any]:
    return {
        "seed": cases.seed,
        "frozen_suite": cases.recipe is not None,
        "registration": gym.spec(cases.env_id).kwargs,
        "data": data_hashes(cases.options),
        "versions": versions(),
        "machine": machine(),
    }


def data_hashes(options: Options) -> dict[str, str]:
    given = {name: getattr(options, name) for name in DATA_OPTIONS}
    return {
        name: open_site(data).digest if name == "site" else content_digest(data)
        for name, data in given.items()
        if data is not None
    }


def versions() -> dict[str, str]:
    found = {"python": sys.version.split()[0]}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
