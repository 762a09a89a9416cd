"""What a subclass of a system has changed: its cost, its gradients or its draws."""

import functools
import inspect
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import Any, Literal

Formula = Literal["cost", "gradients", "draws"]

_COST = ("blocks", "complete", "cost", "assess", "point", "breaches", "violation")
_GRADIENTS = (
    "linearize",
    "log_terms",
    "pool",
    "combine",
    "has_device_terms",
    "observed_sharpness",
    "sharpness_schedule",
)
_DRAWS = ("realize", "draw_sizes", "from_origin", "sample")
_INERT = (
    *("instance", "design", "check", "check_free", "check_reachable", "check_value", "template"),
    *("from_links", "sizes_of", "num_coefficients", "positions", "readout", "merit"),
    *("parameters", "stored_parameters", "parameter_names", "design_template", "_abc_impl"),
)
"""These read, check or show things, and no result depends on how they do it."""


@functools.cache
def changed_formulas(subclass: type, parent: type) -> frozenset[Formula]:
    """The formulas of `parent` that `subclass` overrides, itself or through a mixin.

    A helper method or property belongs to the draws if only they use it. Every other one counts
    as part of the cost, since a kernel or a bound may read it. A parameter's default is no formula.
    """
    overridden = {
        name
        for name in set(dir(parent)) - set(getattr(parent, "__dataclass_fields__", ()))
        if not name.startswith("__") and _defined(subclass, name) is not _defined(parent, name)
    }
    if not overridden:
        return frozenset()
    physics = _used_by(parent, (*_COST, *_GRADIENTS))
    draws = _used_by(parent, _DRAWS) - physics
    kinds: dict[Formula, set[str]] = {
        "gradients": overridden & set(_GRADIENTS),
        "draws": overridden & draws,
        "cost": overridden - draws - {*_GRADIENTS, *_INERT},
    }
    return frozenset(kind for kind, names in kinds.items() if names)


@functools.cache
def changes_cost_since(subclass: type, author: type) -> bool:
    """Whether a formula of `author` was written for another cost than that of `subclass`.

    An abstract class or a mixin wrote it for the first class of the line that can be built.
    """
    complete = (
        ancestor
        for ancestor in reversed(subclass.__mro__)
        if author in ancestor.__mro__
        and hasattr(ancestor, "parameter_names")
        and not inspect.isabstract(ancestor)
    )
    return "cost" in changed_formulas(subclass, next(complete, subclass))


def _defined(owner: type, name: str) -> Any:
    return inspect.getattr_static(owner, name, None)


def _used_by(owner: type, methods: Iterable[str]) -> set[str]:
    """The methods, and every attribute that their code names, directly or through another."""
    found, waiting = set(), list(methods)
    while waiting:
        name = waiting.pop()
        # The template is drawn, but only its shapes are read.
        if name not in found and name != "template":
            found.add(name)
            for ancestor in owner.__mro__:
                waiting.extend(_names_in(vars(ancestor).get(name)))
    return found


def _names_in(member: Any) -> Iterator[str]:
    if isinstance(member, CodeType):
        yield from member.co_names
        inner = [constant for constant in member.co_consts if isinstance(constant, CodeType)]
    else:
        # Properties, cached properties, class methods and decorated functions hold a function.
        holders = ("fget", "func", "__func__", "__wrapped__", "__code__")
        inner = [getattr(member, name) for name in holders if hasattr(member, name)]
    for part in inner:
        yield from _names_in(part)
