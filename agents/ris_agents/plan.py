"""Everything that decides a training run: the user's choices on top of the tuned recipes."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any, Literal

from ris_agents import lineage
from ris_agents.agent import Agent
from ris_agents.learners import LEARNERS
from ris_agents.learners.base import Fraction, Plan
from ris_baselines.running.cases import interface_of
from ris_gym import register_parts
from ris_gym.checks import Count, Seed, check_names, coerce
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.envs.relatives import id_part
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import Options, located, task_class

RECIPES = Path(__file__).parent / "recipes"

_FINE_TUNING_RATE = 0.3
"""The factor on a recipe's learning rate in a run that starts from an agent."""

for _path in sorted(RECIPES.glob("*-v*.toml")):
    register_parts(f"ris_gym/{_path.stem}", recipe=_path)


def make_plan(
    env_id: str,
    settings: dict[str, Any],
    algorithm: str,
    policy: str | None,
    steps: int | None,
    seed: int,
    hyperparameters: dict[str, Any],
    variety: float | None = None,
    start: Agent | None = None,
    inherit: bool = True,
) -> Plan:
    env_id = full_id(env_id)
    check_names("algorithm", [algorithm], LEARNERS)
    if start is not None:
        settings = _with_options_of(start, env_id, settings)
        policy = policy or _policy_of(start, algorithm)
    system, options = configure_id(env_id, **settings)
    default_policy = "shared" if options.has_shared_policy else "mlp"
    policies: Any = Literal["shared", "mlp"]
    if LEARNERS[algorithm].has_own_policy:
        default_policy, policies = algorithm, Literal[algorithm]
    policy = coerce("policy", policy or default_policy, policies)
    if policy == "shared" and not options.reveals_channel:
        raise ValueError(f"policy='shared' reads a known channel, unlike task={options.task!r}.")
    recipe = read_recipe(env_id, algorithm, policy, inherit)
    if start is not None:
        recipe = _fine_tuning(recipe, start)
    if variety := coerce("variety", variety, Fraction | None) or None:
        _check_variety(options)
        if policy == "shared":
            recipe |= _table(env_id, algorithm, "varied", inherit)
    if start is not None:
        recipe |= {"hidden": start.architecture.hidden, "observation": options.observation}

    preferred = {"observation": recipe.pop("observation", options.observation)}
    settings = settings if "observation" in options.dictated else preferred | settings
    if options.source is not None:
        settings = {"split": "train"} | settings
        if settings["split"] != "train":
            raise ValueError("split must be 'train': the other parts validate and test.")
    system, options = configure_id(env_id, **settings)
    values = vars(options) | system.parameters()
    settings = {name: located(name, values[name]) for name in settings}

    default_steps = recipe.pop("steps")
    steps = coerce("steps", default_steps if steps is None else steps, Count)
    tuning = LEARNERS[algorithm].Tuning
    known = [field.name for field in dataclasses.fields(tuning)]
    check_names(f"{algorithm} hyperparameter", hyperparameters, known)
    checked = dataclasses.asdict(tuning(**recipe | hyperparameters))
    seed, origin = coerce("seed", seed, Seed), lineage.identity(start) if start else None
    return Plan(env_id, settings, algorithm, policy, steps, seed, checked, variety, origin)


def read_recipe(env_id: str, algorithm: str, policy: str, inherit: bool = True) -> dict[str, Any]:
    """The table [algorithm.policy] of `default.toml`, overlaid with that of the id's recipe."""
    recipe = _table(env_id, algorithm, policy, inherit)
    if not recipe:
        raise ValueError(f"algorithm={algorithm!r} needs policy='shared'.")
    return recipe


def _table(env_id: str, algorithm: str, name: str, inherit: bool) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for path in filter(None, (RECIPES / "default.toml", id_part("recipe", env_id, inherit))):
        table |= tomllib.loads(Path(path).read_text("utf-8")).get(algorithm, {}).get(name, {})
    return table


def _with_options_of(start: Agent, env_id: str, settings: dict[str, Any]) -> dict[str, Any]:
    """A refusal of an option that the user never gave says where it came from."""
    taken = {k: v for k, v in interface_of(start.settings).items() if k not in settings}
    try:
        configure_id(env_id, **taken | settings)
    except ValueError as error:
        if str(error).startswith(tuple(taken)):
            raise ValueError(f"start, an agent for {start.env_id}, does not fit: {error}") from None
    return taken | settings


def _policy_of(start: Agent, algorithm: str) -> str:
    policy = start.architecture.policy
    if policy != algorithm and (policy in LEARNERS or LEARNERS[algorithm].has_own_policy):
        raise ValueError(
            f"start has the {policy} policy, which algorithm={algorithm!r} does not train. "
            f"It was trained with algorithm={start.training['algorithm']!r}."
        )
    return policy


def _fine_tuning(recipe: dict[str, Any], start: Agent) -> dict[str, Any]:
    changes = {"learning_rate": round(_FINE_TUNING_RATE * recipe["learning_rate"], 12)}
    if start.architecture.policy == "mlp" and "log_std" in recipe:
        changes["activation"] = "relu" if start.architecture.activation == "relu" else None
    return {k: v for k, v in recipe.items() if k != "imitation_steps"} | changes


def _check_variety(options: Options) -> None:
    if not issubclass(task_class(options.task), DesignTask):
        raise ValueError(f"variety needs a task with a known channel, not task={options.task!r}.")
    fixed = "channel_file", "site", "instance_seed"
    options.require_defaults("variety, which draws its own channels,", *fixed)
