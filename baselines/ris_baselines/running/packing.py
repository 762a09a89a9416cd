"""Packing a function for a worker, with what a script or a notebook has registered.

A new process knows only what is registered on import. Without the rest it would run another oracle.
"""

import contextlib
import functools
import pickle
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
            entries.append(cloudpickle.dumps((table, key, _pickled(value))))
    return Parcel(cloudpickle.dumps(_Packed(function, type(system), entries)))


class _Packed:
    def __init__(self, function: Function, kind: type, entries: list[bytes]) -> None:
        self._arguments = function, _annotations(*kind.__mro__), entries

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, self._arguments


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


def _unpacked(function: Function, annotations: list[Any], entries: list[bytes]) -> Function:
    _annotate(annotations)
    for entry in entries:
        with contextlib.suppress(Exception):
            table, key, content = pickle.loads(entry)
            try:
                value, annotations = pickle.loads(content)
                _annotate(annotations)
            except Exception as error:
                value = _Missing(f"{key!r} is unknown to a worker. {error}")
            if table is not _ids or not isinstance(value, _Missing):
                table()[key] = value
    return function


def _pickled(value: Any) -> bytes:
    try:
        return cloudpickle.dumps((value, _annotations(value)))
    except Exception as error:
        return pickle.dumps((_Missing(f"{value!r} cannot be sent to a worker: {error}"), []))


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


def _annotate(annotations: list[tuple[Any, dict[str, Any]]]) -> None:
    for owner, hints in annotations:
        owner.__annotations__ = hints


def _ids() -> dict[str, Any]:
    return gym.registry
