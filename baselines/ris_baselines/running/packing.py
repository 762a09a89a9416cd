"""Packing a function for a worker, with what a script or a notebook has registered.

A new process knows only what is registered on import. Without the rest it would run another oracle.
"""

import contextlib
import functools
import io
import marshal
import pickle
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
import gymnasium as gym

from ris_baselines.registry import classes_with_solvers, solvers_of
from ris_baselines.running.worker import Parcel
from ris_gym import System, parts
from ris_gym.checks import type_hints
from ris_gym.envs.registry import env_ids

Function = Callable[[Sequence[Any]], list[Any]]


def pack(function: Function, system: System) -> Parcel:
    """Each registration is pickled apart, so one that cannot travel harms only its own users."""
    entries = []
    for table, key, value in _registered():
        with contextlib.suppress(Exception):
            entries.append(_dumps((table, key, _pickled(value))))
    content = _dumps((function, _annotations(*type(system).__mro__)))
    return Parcel(pickle.dumps(functools.partial(_unpacked, content, entries)))


class _Pickler(cloudpickle.Pickler):
    """It keeps the file's name in a function, which a traceback needs."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _dumps(value: Any) -> bytes:
    _Pickler(content := io.BytesIO()).dump(value)
    return content.getvalue()


def _registered() -> Iterator[tuple[Callable[[], dict[Any, Any]], Any, Any]]:
    """Solvers, parts and ids: how to get at each table, with a key and its value."""
    tables: list[Callable[[], dict[Any, Any]]] = [
        *(functools.partial(solvers_of, kind) for kind in classes_with_solvers()),
        *(functools.partial(parts.registered, role) for role in parts.CLASS_ROLES),
    ]
    for table in tables:
        yield from ((table, key, value) for key, value in table().items())
    yield from (
        (_ids, name, gym.spec(name)) for name in env_ids() if not name.startswith("ris_gym/")
    )


def _unpacked(function: bytes, entries: list[bytes]) -> Function:
    for entry in entries:
        with contextlib.suppress(Exception):
            table, key, content = pickle.loads(entry)
            try:
                table()[key] = _loads(content)
            except Exception as error:
                if table is not _ids:
                    table()[key] = _Missing(f"{key!r} could not be sent to a worker ({error!r}).")
    return _loads(function)


def _loads(content: bytes) -> Any:
    value, annotations = pickle.loads(content)
    for owner, hints in annotations:
        owner.__annotations__ = hints
    return value


def _pickled(value: Any) -> bytes:
    try:
        return _dumps((value, _annotations(value)))
    except Exception:
        return b""  # Loading it fails, as does loading what a worker cannot import.


class _Missing:
    """It takes the place of a solver or part, so that no inherited one silently does."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        raise ValueError(self._reason)


def _annotations(*owners: Any) -> list[tuple[Any, dict[str, Any]]]:
    """Postponed annotations are text, whose names a worker could not look up in the script."""
    found = []
    for owner in owners:
        own = getattr(owner, "__annotations__", {})
        if getattr(owner, "__module__", None) == "__main__" and str in map(type, own.values()):
            with contextlib.suppress(NameError):
                found.append((owner, {name: type_hints(owner)[name] for name in own}))
    return found


def _ids() -> dict[str, Any]:
    return gym.registry
