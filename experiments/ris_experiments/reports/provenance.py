"""What a report's figures rest on: the cases, the data and the software."""

import contextlib
import sys
from importlib import metadata
from typing import Any

import gymnasium as gym

from ris_baselines.running.evaluation import Cases
from ris_baselines.running.marks import data_hashes
from ris_experiments.machine import machine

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


def versions() -> dict[str, str]:
    found = {"python": sys.version.split()[0]}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
