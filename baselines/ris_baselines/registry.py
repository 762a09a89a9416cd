"""Which solvers each system has.

An entry may be the text "module:function", which is imported on first use: CVXPY and Numba take
seconds to load.
"""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from ris_gym import System, load_plugins
from ris_gym.checks import check_names
from ris_gym.overrides import changes_cost_since

Solver = Callable[..., Any]

RIS_ONLY = ("random-phases", "no-ris")

_SOLVERS: dict[type, dict[str, Solver | str]] = {}
_load = functools.cache(pkgutil.resolve_name)
_UNIT_MODULUS: set[str] = set()


def register_solver(name: str, system_class: type[System], solver: Solver | str) -> None:
    """Give a system class, and its subclasses, a solver for `solve`, policies and `compare`.

    Args:
        name: The solver's name. It replaces a solver that the class only inherits.
        system_class: The class whose instances it solves.
        solver: A function `solver(system, instance, rng, start, *, options...)` that returns a
            design or a `Result`. `start` is a design or `None`. Options are keyword-only, and are
            checked against their annotations.
    """
    if not (isinstance(system_class, type) and issubclass(system_class, System)):
        raise ValueError(f"system_class must be a subclass of System, got {system_class!r}.")
    table = solvers_of(system_class)
    if isinstance(table.get(name), str) and table[name] != solver:
        raise ValueError(f"{system_class.__name__} already has a solver {name!r}. Pick a new name.")
    table[name] = solver


def register_solvers(
    system_class: type[System], package: str, solvers: dict[str, str], *, unit_modulus: bool = False
) -> None:
    """Register "module:function" entries within one package, which may assume the ideal surface."""
    for name, path in solvers.items():
        register_solver(name, system_class, f"{package}.{path}")
        if unit_modulus:
            _UNIT_MODULUS.add(f"{package}.{path}")


def classes_with_solvers() -> list[type]:
    return list(_SOLVERS)


def solvers_of(system_class: type) -> dict[str, Solver | str]:
    """The class's own table, without what it inherits."""
    return _SOLVERS.setdefault(system_class, {})


def solver_names(system: System) -> list[str]:
    """The names that `solve` takes for a system."""
    return [name for name in _table(system) if not _cannot_set_surface(system, name)]


def find_solver(system: System, name: str) -> Solver:
    table = _table(system)
    check_names(f"{type(system).__name__} solver", [name], table)
    if _cannot_set_surface(system, name):
        raise ValueError(
            f"{name} sets one phase for each element, but surface={vars(system)['surface']!r} has "
            f"the blocks {list(system.surface_blocks)}. Use 'oracle' or 'quasi-newton'."
        )
    entry = table[name]
    return _load(entry) if isinstance(entry, str) else entry


def designs_for_ideal(system: System, name: str) -> bool:
    """Whether the solver takes this system's surface for the ideal one, which it is not."""
    if system.has_ideal_surface:
        return False
    entry = _table(system).get(name)
    return isinstance(entry, str) and entry in _UNIT_MODULUS


def is_ours(function: Callable[..., Any]) -> bool:
    return str(getattr(function, "__module__", "")).startswith("ris_baselines.")


def keeps_proofs(system: System, name: str) -> bool:
    """Whether the system has the cost of the class that its solver was registered for."""
    author = next(kind for kind in type(system).__mro__ if name in _SOLVERS.get(kind, ()))
    return not changes_cost_since(type(system), author)


@functools.cache
def option_names(solver: Solver) -> tuple[str, ...]:
    parameters = inspect.signature(solver).parameters.values()
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)


def _cannot_set_surface(system: System, name: str) -> bool:
    if not designs_for_ideal(system, name):
        return False
    own, ideal = (
        {key: (type(block), block.shape) for key, block in each.surface_blocks.items()}
        for each in (system, system.with_ideal_surface())
    )
    return own != ideal


def _table(system: System) -> dict[str, Solver | str]:
    load_plugins()
    table: dict[str, Solver | str] = {}
    for ancestor in type(system).__mro__:
        for name, entry in _SOLVERS.get(ancestor, {}).items():
            if system.surface_blocks or name not in RIS_ONLY:
                table.setdefault(name, entry)
    return table
