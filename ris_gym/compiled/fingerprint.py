"""A digest of all that a kernel's machine code is made from.

It follows the loaded bytecode to every kernel, constant and named tuple that it names, in any
module. Paths, dates, comments and docstrings do not enter, so checkouts can share a cache.
"""

import enum
import hashlib
import inspect
import sys
import types
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np
from numba.core import types as numba_types
from numba.core.dispatcher import Dispatcher

_LIBRARIES = {"numpy", "numba", "llvmlite", "scipy", *sys.stdlib_module_names}
"""What comes from these is known by its name, and the cache adds their versions."""

_compiled_as: weakref.WeakKeyDictionary[Dispatcher, set[str]] = weakref.WeakKeyDictionary()


def fingerprint(*values: Any) -> str:
    """A hexadecimal digest of functions, Numba's types and plain data."""
    return _digest(_Walk().describe(values))


def note_compilation(dispatcher: Dispatcher) -> None:
    """Numba freezes constants now. If one is reassigned later, callers still get the old value."""
    _compiled_as.setdefault(dispatcher, set()).add(fingerprint(dispatcher.py_func))


class _Walk:
    def __init__(self) -> None:
        self._functions: dict[Any, str] = {}

    def describe(self, value: Any, names: Iterable[str] = ()) -> str:
        """Text that changes whenever `value` does. Of a module, only `names` are followed."""
        match value:
            case Dispatcher():
                forms = {_digest(self.describe([value.py_func])), *_compiled_as.get(value, ())}
                return self.describe((forms, value.targetoptions, value.locals))
            case types.ModuleType() if not _in_library(value.__name__):
                used = {name: vars(value)[name] for name in names if name in vars(value)}
                rest = [name for name in names if name not in used]
                return str({name: self.describe(item, rest) for name, item in used.items()})
            case types.ModuleType():
                return value.__name__
            case types.FunctionType() if not _in_library(value.__module__):
                return self._function(value)
            case types.CodeType():
                return self._code(value)
            case numba_types.Type():
                return self._numba_type(value)
            case np.ndarray():
                return f"{value.dtype} {value.shape} {value.strides} {_digest(value.tobytes())}"
            case np.generic():
                return f"{value.dtype} {value.item()!r}"
            case tuple() | list():
                kind = self.describe(type(value)) if hasattr(value, "_fields") else ""
                return f"{kind}({', '.join(self.describe(item, names) for item in value)})"
            case set() | frozenset():
                return str(sorted(map(self.describe, value)))
            case dict():
                return self.describe(list(value.items()))
            case enum.EnumMeta():
                return repr(list(value.__members__.values()))
            case type() if hasattr(value, "_fields"):
                fields = [getattr(value, name) for name in ("_fields", "_field_defaults")]
                return f"{value.__module__}.{value.__qualname__}{self.describe(fields)}"
        if not callable(value):
            return repr(value)
        module = getattr(value, "__module__", None) or type(value).__module__
        return f"{module}.{getattr(value, '__name__', '')} {_source_digest(module)}"

    def _function(self, function: types.FunctionType) -> str:
        if function not in self._functions:
            name = self._functions[function] = f"{function.__module__}.{function.__qualname__}"
            names = list(dict.fromkeys(_names(function.__code__)))
            scope = function.__globals__
            named = {name: scope[name] for name in names if name in scope}
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            # A plain function that a kernel calls is a stub, which its module overloads.
            stubs = [item for item in (*named.values(), *cells) if inspect.isfunction(item)]
            parts = [
                self._code(function.__code__, function.__doc__),
                self.describe([*named.items(), cells], names),
                self.describe([function.__defaults__, function.__kwdefaults__]),
                *(_source_digest(stub.__module__) for stub in stubs),
            ]
            self._functions[function] = f"{name} {_digest(' '.join(parts))}"
        return self._functions[function]

    def _code(self, code: types.CodeType, docstring: str | None = None) -> str:
        constants = ["" if docstring and item is docstring else item for item in code.co_consts]
        variables = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
        arguments = code.co_argcount, code.co_kwonlyargcount
        body = _digest(code.co_code + code.co_exceptiontable)
        return f"{body} {variables} {arguments} {self.describe(constants)}"

    def _numba_type(self, kind: Any) -> str:
        """A type's name omits a named tuple's fields, and holds a kernel's address."""
        if isinstance(kind, numba_types.Dispatcher):
            return self.describe(kind.dispatcher)
        if isinstance(kind, numba_types.BaseTuple):
            return self.describe([getattr(kind, "instance_class", None), *cast(Any, kind).types])
        if isinstance(kind, numba_types.Omitted):
            return f"omitted {self.describe(kind.value)}"
        inner = getattr(kind, "dtype", None) or getattr(kind, "type", None)
        return f"{kind} {self.describe(inner)}"


def _names(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that some code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _source_digest(module: str) -> str:
    if _in_library(module):
        return ""
    try:
        return _digest(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):
        return ""


def _digest(content: str | bytes) -> str:
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()
