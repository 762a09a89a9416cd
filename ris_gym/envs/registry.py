"""Environment ids: ours, and those that users register."""

import importlib
import json
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import ENV_ID_RE

from ris_gym.checks import check_names
from ris_gym.envs.presets import ENTRY_POINT, VECTOR_ENTRY_POINT
from ris_gym.envs.settings import configure
from ris_gym.naming import Named, name_of
from ris_gym.plugins import load_plugins
from ris_gym.systems.base import System
from ris_gym.tasks.episodes import find_reward
from ris_gym.tasks.options import Options


def register(env_id: str, system: System | type[System], /, **settings: Any) -> None:
    """Register an id for `gym.make` and `gym.make_vec`.

    Args:
        env_id: Such as `"my_lab/Big-v0"`.
        system: A system, or its class: one of ours, or a subclass of `System`.
        **settings: The id's parameters and environment options, as JSON values. `reward` may be a
            function `reward(before, after)` of a batch's infos, and `task` a subclass of `Task`.
    """
    if isinstance(system, System):
        settings = system.parameters() | settings
        system = type(system)
    if not (isinstance(system, type) and issubclass(system, System)):
        raise ValueError(f"system must be a System or a subclass of it, got {system!r}.")
    path = name_of(system)
    checked, options = configure(path, None, settings)
    options.check_fit(checked)
    if options.own_reward:
        find_reward(options)
    values = vars(options) | checked.parameters()
    kwargs = {"system": path, "preset": {name: _plain(values[name]) for name in settings}}
    if not (isinstance(env_id, str) and ENV_ID_RE.fullmatch(env_id)):
        raise ValueError(f"env_id must have the form 'my_lab/Name-v0', got {env_id!r}.")
    taken = gym.registry.get(env_id)
    if taken is not None and (taken.entry_point, taken.kwargs) == (ENTRY_POINT, kwargs):
        taken.kwargs = kwargs  # A notebook may have defined the same names anew.
        return
    if taken is not None and taken.namespace == "ris_gym":
        raise ValueError(f"env_id {env_id!r} ships with ris-gym, and its results must not change.")
    gym.register(env_id, ENTRY_POINT, vector_entry_point=VECTOR_ENTRY_POINT, kwargs=kwargs)


def env_ids() -> list[str]:
    """Every id that `register` has made, ours first."""
    load_plugins()
    return [name for name, spec in gym.registry.items() if spec.entry_point == ENTRY_POINT]


def full_id(name: str) -> str:
    """The registered id for a full or short name: "AirComp" is the newest "ris_gym/AirComp-vN".

    As in `gym.make`, "module:id" first imports the module, which may register the id.
    """
    module, _, name = str(name).rpartition(":")
    if module:
        import_registering(module)
    known: dict[str, str] = {}
    for spec in sorted(map(gym.spec, env_ids()), key=lambda spec: spec.version or 0):
        short = (
            spec.name if spec.namespace in ("ris_gym", None) else f"{spec.namespace}/{spec.name}"
        )
        if name in (spec.id, spec.id.removeprefix("ris_gym/")):
            return spec.id
        known[short] = spec.id
    if name in gym.registry:
        raise ValueError(
            f"{name!r} was registered with gym.register, so its system is not known. Register it "
            "with ris_gym.register, which takes a system, and a reward or a task of your own."
        )
    short = name.removeprefix("ris_gym/")
    check_names("environment", [short], known)
    return known[short]


def configure_id(env_id: str, /, **settings: Any) -> tuple[System, Options]:
    """The system and options that `gym.make(env_id, **settings)` would use."""
    kwargs = gym.spec(full_id(env_id)).kwargs
    system, options = configure(kwargs["system"], kwargs["preset"], settings)
    options.check_fit(system)
    return system, options


def import_registering(module: str) -> None:
    if not all(part.isidentifier() for part in module.split(".")):
        raise ValueError(f"In 'module:id', {module!r} is not the name of a module.")
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        raise ValueError(f"There is no module {module!r} here or on the PYTHONPATH.") from None


def _plain(value: Any) -> Any:
    """Tuples as lists and paths as text, so that an `EnvSpec` survives JSON unchanged."""
    if isinstance(value, Named):
        return value
    try:
        return json.loads(json.dumps(value, default=lambda path: path.__fspath__()))
    except AttributeError:
        return value
