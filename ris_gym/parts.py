"""The table of parts: the optional fast paths, proofs and stored results of systems and tasks.

A part is written for certain formulas, so a subclass keeps it only while it leaves those alone.
"""

import functools
import pkgutil
from typing import Any, TypeVar

from ris_gym.checks import check_names
from ris_gym.overrides import Formula, changed_formulas
from ris_gym.plugins import load_plugins

Owner = type | tuple[type, ...] | str

CLASS_ROLES: dict[str, set[Formula]] = {
    "kernel": {"cost", "gradients"},
    "objective": {"cost", "gradients"},
    "oracle_scores": {"cost", "gradients"},
    "cost_of_terms": {"cost", "gradients"},
    "pooled": {"cost", "gradients"},
    "channel_cost": {"cost"},
    "belief": {"draws"},
    "geometry": {"draws"},
    "element_search": {"cost"},
    "bound": {"cost"},
    "floor": {"cost"},
    "descent": set(),
    "baselines": set(),
    "player": set(),
    "oracle": set(),
}
"""The parts of a system's or a task's class, and the formulas that each rests on."""

F = TypeVar("F")

ID_ROLES: dict[str, set[Formula]] = {
    "suite": {"cost", "draws"},
    "agent": {"cost", "gradients"},
    "recipe": {"cost"},
    "tuning": set(),
}
"""The parts of an id. Other ids of its system inherit them: see `envs.relatives`."""

_TABLE: dict[str, dict[Any, Any]] = {role: {} for role in CLASS_ROLES | ID_ROLES}
_load = functools.cache(pkgutil.resolve_name)


def register_parts(owner: Owner, /, **parts: Any) -> None:
    """Give parts to a system's class, a task's class or an id.

    Args:
        owner: A class or a full id. A pair (task class, system class) is that task on that system.
        **parts: By role. A class's part may be the text "module:name", imported on first use.
    """
    key = (owner,) if isinstance(owner, type) else owner
    if isinstance(key, str):
        check_names("part of an id", parts, ID_ROLES)
        ours = key.startswith("ris_gym/")
    elif isinstance(key, tuple) and key and all(isinstance(member, type) for member in key):
        check_names("part of a class", parts, CLASS_ROLES)
        ours = all(member.__module__.startswith("ris_gym.") for member in key)
    else:
        raise ValueError(f"owner must be a system's class, a task's class or an id, got {owner!r}.")
    for role, part in parts.items():
        if ours and _TABLE[role].get(key, part) != part:
            raise ValueError(
                f"The {role} of {getattr(owner, '__name__', owner)} is taken, and its results must "
                "not change. Give yours to a subclass or to a new id."
            )
        _TABLE[role][key] = part


def find_part(role: str, *subjects: Any) -> Any:
    """The part that serves a system, or a task and its system, or else `None`.

    It is that of the nearest class whose formulas still hold. A task may be given as its class.
    A part can decline some parameters through a function `fits(*subjects)` among its attributes.
    One that rests on the cost serves only the ideal surface, unless it has `any_surface = True`.
    """
    table, ancestry = registered(role), _class_of(subjects[0]).__mro__
    candidates = [
        owners
        for owners in table
        if owners[0] in ancestry
        and len(owners) <= len(subjects)
        and all(keeps(role, *pair) for pair in zip(subjects, owners, strict=False))
    ]
    for owners in sorted(candidates, key=lambda owners: (ancestry.index(owners[0]), -len(owners))):
        part = _load(table[owners]) if isinstance(table[owners], str) else table[owners]
        served = subjects[: len(owners)]
        fits = part.fits(*served) if hasattr(part, "fits") else True
        any_surface = not CLASS_ROLES[role] or getattr(part, "any_surface", False)
        if fits and (any_surface or all(getattr(s, "has_ideal_surface", True) for s in served)):
            return part
    return None


def keeps(role: str, subject: Any, owner: type) -> bool:
    """Whether a system or task is an `owner` with every formula that the role rests on."""
    kind, formulas = (
        _class_of(subject),
        CLASS_ROLES[role] if role in CLASS_ROLES else ID_ROLES[role],
    )
    return owner in kind.__mro__ and not formulas & changed_formulas(kind, owner)


def for_any_surface(function: F) -> F:
    """Mark a part that does not assume the ideal surface."""
    vars(function)["any_surface"] = True
    return function


def registered(role: str) -> dict[Any, Any]:
    """The parts of one role, by their owners, with those of the plug-ins."""
    load_plugins()
    return _TABLE[role]


def _class_of(subject: Any) -> type:
    return subject if isinstance(subject, type) else type(subject)
