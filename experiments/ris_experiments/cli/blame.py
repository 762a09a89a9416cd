"""Telling a refusal, which needs one line, from a fault in a user's code, which needs its place."""

import re
import sys
import sysconfig
import traceback
from pathlib import Path

_OURS = ("ris_gym", "ris_baselines", "ris_agents", "ris_experiments")
_CALLED = (
    *("cloudpickle", "cvxpy", "dask", "distributed", "filelock", "gymnasium", "matplotlib"),
    *("numba", "numpy", "pandas", "PIL", "safetensors", "scipy", "stable_baselines3"),
    *("tensorboard", "torch", "tornado", "tqdm"),
)


def users_error(error: BaseException | None) -> BaseException | None:
    """The first error of a chain that passed through code other than ours and our libraries'."""
    while error is not None:
        # A worker's traceback arrives as the text of the cause.
        text = "".join(traceback.format_exception(error))
        if any(map(_is_users, set(re.findall(r'File "(.+\.py)", line \d', text)))):
            return error
        error = error.__context__
    return None


def _is_users(file: str) -> bool:
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return not {*_OURS, *_CALLED} & set(path.parts)
    loaded = [sys.modules.get(name) for name in _OURS]
    folders = [folder for package in loaded for folder in getattr(package, "__path__", ())]
    return not any(map(path.is_relative_to, [*folders, sysconfig.get_path("stdlib")]))
