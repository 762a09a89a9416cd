"""From the keyword arguments of `gym.make` to a system and its options."""

import dataclasses
import inspect
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ris_gym import tree
from ris_gym.checks import check_names
from ris_gym.naming import resolve
from ris_gym.systems.base import System
from ris_gym.tasks.deployment import with_sides_of
from ris_gym.tasks.options import TASKS, Options, task_class
from ris_gym.tasks.recording import differ_on_files, open_links


def configure(
    system: str | System,
    preset: dict[str, Any] | None,
    settings: dict[str, Any],
    strict: bool = False,
) -> tuple[System, Options]:
    """Sort settings into parameters and options, and check them.

    Args:
        system: A class's "module:name", or a system whose parameters are then the preset.
        preset: An id's own settings, which a channel file's sizes and `settings` override.
        settings: What the user asked for.
        strict: Whether a parameter that a channel file overrides is refused, or only warned of.
    """
    if isinstance(system, System):
        system_class, preset = type(system), (preset or {}) | system.parameters()
    else:
        system_class = _resolve(system)
    names = system_class.parameter_names()
    preset = preset or {}
    task = settings.get("task", preset.get("task", Options.task))
    options_class = task_class(task).options_class
    known = [*names, *options_class.names()]
    for name in (name for name in settings if name not in known):
        _refuse_for_other_tasks(name, task)
    check_names("parameter or option", settings, known)
    if "task" in settings:
        preset = {k: v for k, v in preset.items() if k in known and k not in options_class.dictated}
    merged = preset | settings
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
    built = system_class(**parameters)
    for name in overridden(built, options, preset, settings):
        message = f"{name} has no effect: {options.source} replaces what it sets."
        if strict:
            raise ValueError(message)
        warnings.warn(message, stacklevel=1)
    return (built if options.site is None else with_sides_of(options.site, built)), options


def overridden(
    system: System, options: Options, preset: dict[str, Any], names: Iterable[str]
) -> Iterator[str]:
    """The named parameters that change drawn links from the preset's, but nothing on the file."""
    if options.source is None:
        return
    usual = {f.name: preset.get(f.name, f.default) for f in dataclasses.fields(system)}
    file = options.channel_file
    sizes = {} if file is None else system.sizes_of(open_links(file), system.parameters())
    for name in (name for name in names if name in usual and name not in sizes):
        try:
            if usual[name] is dataclasses.MISSING or usual[name] == getattr(system, name):
                continue
            other = dataclasses.replace(system, **{name: usual[name]})
            drawn = [tree.named_arrays(s.template.all_links()).values() for s in (system, other)]
            if options.site and any(a.shape != b.shape for a, b in zip(*drawn, strict=True)):
                continue  # A site has channels of every size.
            if not all(map(np.array_equal, *drawn)) and not differ_on_files(system, other):
                yield name
        except ValueError:
            continue  # The usual value does not fit the file or the others, so this one matters.


def _refuse_for_other_tasks(name: str, task: Any) -> None:
    if others := [repr(k) for k in TASKS if name in task_class(k).options_class.names()]:
        raise ValueError(f"{name} does not apply to task={task!r}, only to {', '.join(others)}.")


def _resolve(path: Any) -> type[System]:
    if not isinstance(path, str):
        raise ValueError(f"system must be a System, such as ris_gym.AirComp(), got {path!r}.")
    found = resolve("system", path)
    if not (isinstance(found, type) and issubclass(found, System)):
        raise ValueError(f"system must be a System, but {path!r} is not.")
    if inspect.isabstract(found):
        missing = ", ".join(sorted(found.__abstractmethods__))
        raise ValueError(f"The system {found.__name__} must define {missing}.")
    return found
