"""Everything that decides a training run: the user's choices on top of the tuned recipes."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any, Literal

from ris_agents.learners import LEARNERS
from ris_agents.learners.base import Plan
from ris_gym import register_parts
from ris_gym.checks import Count, Seed, check_names, coerce
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.envs.relatives import id_part
from ris_gym.tasks.options import located

RECIPES = Path(__file__).parent / "recipes"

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
    inherit: bool = True,
) -> Plan:
    env_id = full_id(env_id)
    check_names("algorithm", [algorithm], LEARNERS)
    system, options = configure_id(env_id, **settings)
    default_policy = "shared" if options.has_shared_policy else "mlp"
    policies: Any = Literal["shared", "mlp"]
    if LEARNERS[algorithm].has_own_policy:
        default_policy, policies = algorithm, Literal[algorithm]
    policy = coerce("policy", policy or default_policy, policies)
    if policy == "shared" and not options.reveals_channel:
        raise ValueError(f"policy='shared' reads a known channel, unlike task={options.task!r}.")
    recipe = read_recipe(env_id, algorithm, policy, inherit)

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
    return Plan(env_id, settings, algorithm, policy, steps, coerce("seed", seed, Seed), checked)


def read_recipe(env_id: str, algorithm: str, policy: str, inherit: bool = True) -> dict[str, Any]:
    """The table [algorithm.policy] of `default.toml`, overlaid with that of the id's recipe."""
    recipe: dict[str, Any] = {}
    for path in filter(None, (RECIPES / "default.toml", id_part("recipe", env_id, inherit))):
        recipe |= tomllib.loads(Path(path).read_text("utf-8")).get(algorithm, {}).get(policy, {})
    if not recipe:
        raise ValueError(f"algorithm={algorithm!r} needs policy='shared'.")
    return recipe
