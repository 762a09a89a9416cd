"""Knowing a method or a system by its content: its weights, and the user's own code.

A pickle would not do: it holds addresses, paths and line numbers, which change from run to run.
"""

import collections
import dis
import functools
import hashlib
import itertools
import os
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ris_gym.arrays import is_tensor, to_numpy

_PLAIN = (str, bytes, int, float, complex, np.generic, os.PathLike, range, types.NoneType)
_DEEPEST = 40


def digest(*values: Any) -> str:
    """It is the same in every process, unless what the values hold or call has changed."""
    found = hashlib.sha256()
    for piece in _pieces(values, {}, 0):
        found.update(hashlib.sha256(piece).digest())
    return found.hexdigest()[:16]


def _pieces(value: Any, seen: dict[int, Any], depth: int) -> Iterator[bytes]:
    if is_tensor(value):
        value = to_numpy(value.double() if value.is_floating_point() else value)
    elif hasattr(type(value), "__array__") and not isinstance(value, np.generic):
        value = np.asarray(value)
    if isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, set | frozenset):
        yield "".join(sorted(map(digest, value))).encode()
    elif depth < _DEEPEST and (isinstance(value, tuple) or id(value) not in seen):
        seen[id(value)] = value  # Held, so that no other object takes its id.
        for part in _parts(value):
            yield from _pieces(part, seen, depth + 1)
        yield b"end"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | collections.deque | np.ndarray):
        return list(np.ravel(value) if isinstance(value, np.ndarray) else value)
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        own = [
            part
            for kind in value.__mro__
            if _is_users(kind.__module__)
            for part in _class_parts(kind)
        ]
        return list[Any](own) or [_name(value)]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if "__wrapped__" in getattr(value, "__dict__", ()) or isinstance(
        value, staticmethod | classmethod
    ):
        return [value.__wrapped__]
    if hasattr(type(value), "get_vec_normalize_env"):  # Stable-Baselines3, without its buffers.
        return [type(value), value.policy.state_dict(), repr(value.policy)]
    if type(value).__module__.startswith("torch.jit") and hasattr(value, "state_dict"):
        return [getattr(value, "code", None), value.state_dict(), repr(value)]
    if (type(value).__module__, type(value).__name__) == ("torch", "dtype"):
        return [repr(value)]
    # Locks, files, loggers and the like say nothing of a result.
    standard = type(value).__module__.partition(".")[0] in sys.stdlib_module_names
    if isinstance(value, np.ufunc):
        return [value.__name__]
    if standard and not isinstance(value, types.SimpleNamespace):
        return [getattr(value, "__qualname__", None), type(value)]
    try:
        return [type(value), value.__getstate__()]
    except Exception:
        return [type(value)]


def _function_parts(function: types.FunctionType) -> list[Any]:
    code, read = function.__code__, sorted(set(_names_read(function.__code__)))
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    held = {name: cell.cell_contents for name, cell in cells.items() if cell != types.CellType()}
    if not _is_users(function.__module__):
        return [_name(function), getattr(function, "__wrapped__", None)]
    scope = function.__globals__ | held
    used = [scope[name] for name in read if name in scope]
    modules = [m for m in used if isinstance(m, types.ModuleType) and _is_users(m.__name__)]
    used += [vars(module)[name] for module in modules for name in read if name in vars(module)]
    return [code, function.__defaults__, function.__kwdefaults__, used]


def _names_read(code: types.CodeType) -> Iterator[str]:
    """A list that is only appended to is a log, and no input."""
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        if isinstance(step.argval, types.CodeType):
            yield from _names_read(step.argval)
        elif step.opname.startswith("LOAD_") and isinstance(step.argval, str):
            yield from [step.argval] * (following.argval != "append")


def _class_parts(kind: type) -> list[Any]:
    special = ("__call__", "__post_init__")
    own = sorted(name for name in vars(kind) if name in special or not name.endswith("__"))
    return [(name, vars(kind)[name]) for name in own if name != "_abc_impl"]


def _name(owner: Any) -> str:
    """Our own code may move. Another distribution's is known by its version too."""
    package = str(owner.__module__).partition(".")[0]
    ours_or_torch = package.startswith("ris_") or package in ("numpy", "torch")
    version = "" if ours_or_torch else getattr(sys.modules.get(package), "__version__", "")
    return f"{owner.__qualname__} {version}"


def _is_users(module: str | None) -> bool:
    """Whether it is a script, a notebook, or a file that no package manager installed."""
    package = str(module).partition(".")[0]
    ours = ("ris_gym", "ris_baselines", "ris_agents", "ris_experiments")
    if package in ours or (package in sys.stdlib_module_names and package != "__main__"):
        return False
    file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    return "site-packages" not in file and "dist-packages" not in file
