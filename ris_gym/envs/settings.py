"""From the keyword arguments of `gym.make` to a system and its options."""

import dataclasses
import inspect
import itertools
import pkgutil
from typing import Any

from ris_gym.checks import check_names
from ris_gym.systems.base import System
from ris_gym.tasks.options import ONESHOT, Options
from ris_gym.tasks.recording import open_links

_CLASSES: dict[str, type[System]] = {}


def class_path(system_class: type[System]) -> str:
    """A name for the class that JSON can hold, and that `configure` resolves.

    Classes from one factory, or defined again, share a name. Each later one adds "#2", "#3", ...
    """
    path = name = f"{system_class.__module__}:{system_class.__qualname__}"
    numbers = itertools.count(2)
    while _CLASSES.setdefault(path, system_class) is not system_class:
        path = f"{name}#{next(numbers)}"
    return path


def configure(
    system: str | System, preset: dict[str, Any] | None, settings: dict[str, Any]
) -> tuple[System, Options]:
    """Sort settings into parameters and options, and check them.

    Args:
        system: A `class_path`, or a system whose parameters are then the preset.
        preset: An id's own settings, which a channel file's sizes and `settings` override.
        settings: What the user asked for.
    """
    if isinstance(system, System):
        system_class, preset = type(system), (preset or {}) | system.parameters()
    else:
        system_class = _resolve(system)
    names = system_class.parameter_names()
    check_names("parameter or option", settings, [*names, *Options.names()])
    merged = (preset or {}) | settings
    if str(settings.get("task")) == "oneshot":
        merged = {k: v for k, v in merged.items() if k in settings or k not in ONESHOT}
    parameters = {name: value for name, value in merged.items() if name in names}
    options = Options.parse({k: v for k, v in merged.items() if k not in parameters})
    if options.channel_file is not None:
        defaults = {field.name: field.default for field in dataclasses.fields(system_class)}
        sizes = system_class.sizes_of(open_links(options.channel_file), defaults | parameters)
        if sizes.get("num_elements") == 0:
            raise ValueError(f"channel_file has no RIS links, which {system_class.__name__} needs.")
        for name, size in sizes.items():
            if settings.get(name, size) != size:
                raise ValueError(f"{name}={settings[name]} disagrees with channel_file's {size}.")
        parameters |= sizes
    return system_class(**parameters), options


def _resolve(path: Any) -> type[System]:
    if not isinstance(path, str):
        raise ValueError(f"system must be a System, such as ris_gym.AirComp(), got {path!r}.")
    found: Any = _CLASSES.get(path)
    if found is None:
        try:
            found = pkgutil.resolve_name(path.partition("#")[0])
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(
                f"The system {path!r} cannot be imported ({error}). To use it in another process, "
                "define it at the top level of a module."
            ) from None
    if not (isinstance(found, type) and issubclass(found, System)):
        raise ValueError(f"system must be a System, but {path!r} is not.")
    if inspect.isabstract(found):
        missing = ", ".join(sorted(found.__abstractmethods__))
        raise ValueError(f"The system {found.__name__} must define {missing}.")
    return found
