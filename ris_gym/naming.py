"""Names that JSON can hold for users' systems, tasks and rewards: "module:name"."""

import pkgutil
import sys
from collections.abc import Callable
from typing import Any, Self

_UNIMPORTABLE: dict[str, Any] = {}
"""Lambdas, and what was defined inside a function, by the names that they were given here."""


class Named(str):
    """A name that keeps its object, in this process and in any that it is pickled to."""

    target: Any

    def __new__(cls, path: str, target: Any) -> Self:
        named = super().__new__(cls, path)
        named.target = target
        return named

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickled, (str(self), cloudpickle.dumps(self.target))


def name_of(target: Any) -> Named:
    """The name of a class or function. Two that cannot be imported never share one."""
    owner = target if hasattr(target, "__qualname__") else type(target)
    path = first = f"{owner.__module__}:{owner.__qualname__}"
    count = 1
    while _imported(path) is not target and _UNIMPORTABLE.setdefault(path, target) is not target:
        count += 1
        path = f"{first}#{count}"
    return Named(path, target)


def resolve(kind: str, path: str) -> Any:
    """The object of a name, whose module is imported if need be. `kind` says what it is."""
    if isinstance(path, Named):
        return path.target
    if path in _UNIMPORTABLE:
        return _UNIMPORTABLE[path]
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"The {kind} {path!r} cannot be imported ({error}). To use it in another process, "
            "define it at the top level of a module."
        ) from None


def _imported(path: str) -> Any:
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError):
        return None


def _unpickled(path: str, pickled: bytes) -> Named:
    import cloudpickle

    return Named(path, cloudpickle.loads(pickled))


def on_first_use(package: str, **homes: str) -> tuple[Callable[[str], Any], Callable[[], list]]:
    """A package's `__getattr__` and `__dir__`, which import each name from its module if asked."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"{package}.{homes[name]}:{name}")

    return find, lambda: sorted({*vars(sys.modules[package]), *homes})
