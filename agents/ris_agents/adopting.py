"""Reading an agent's fields from a Stable-Baselines3 model."""

import os
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from torch import nn

from ris_agents.networks.actor import Actor, Architecture
from ris_agents.networks.policies import levels_of, network_of
from ris_baselines.binding import Binding, bind, was_normalized
from ris_baselines.running import marks
from ris_gym import Task
from ris_gym.envs.registry import configure_id
from ris_gym.tasks.layout import total_size
from ris_gym.tasks.options import MOTION, located, names_file

_OTHER_POLICY = (
    "An Agent holds only the weight-shared policies, and an MlpPolicy with tanh or ReLU and the "
    "default feature extractor. compare takes any other model as it is."
)


def fields_of(model: Any, env: Any) -> dict[str, Any]:
    if not isinstance(model, BaseAlgorithm):
        raise ValueError(f"model must be a Stable-Baselines3 model, got a {type(model).__name__}.")
    own = model.get_env()
    if env is None and own is None:
        raise ValueError("A model from a file has no environment. Give env, made as in training.")
    env = own if env is None else env
    binding = bind(env)
    traced = own is None and was_normalized(model)
    if binding.reshaped or binding.altered or traced or _normalizes(model):
        raise ValueError(
            "The model was trained under a wrapper that changes observations or actions, such as "
            "VecNormalize, and an Agent acts on raw ones. compare takes the model as it is."
        )
    task = binding.batches[0].task
    for name in ("observation_space", "action_space"):
        theirs, ours = getattr(model, name), getattr(task, name)()
        if theirs != ours:
            raise ValueError(f"The model's {name} is {theirs}, and the environment's {ours}.")
    spec = env.get_attr("spec", 0)[0] if hasattr(env, "venv") or env is own else env.spec
    if spec is None:
        raise ValueError("The environment has no id. Make it with gym.make or make_vec_env.")
    architecture, weights = _policy(model, task)
    training = {"algorithm": type(model).__name__.lower(), "policy": architecture.policy}
    return {
        "env_id": spec.id,
        "settings": _settings(spec.id, task),
        "training": training | {"steps": model.num_timesteps} | _met(binding, env is own),
        "architecture": architecture,
        "layout": task.layout,
        "weights": weights,
    }


def _normalizes(model: BaseAlgorithm) -> bool:
    return bool(getattr(model.get_vec_normalize_env(), "norm_obs", False))


def _settings(env_id: str, task: Task) -> dict[str, Any]:
    """Those that differ from the id's own. Channels that are in no file leave only their sizes."""
    system, _ = configure_id(env_id)
    if type(task.system) is not type(system):
        raise ValueError(
            f"The environment's system is not that of {env_id}. Register an id for it."
        )
    usual = system.parameters() | vars(configure_id(env_id)[1])
    given = task.system.parameters() | vars(task.options)
    settings = {k: v for k, v in given.items() if k not in usual or v != usual[k]}
    if task.options.task != usual["task"]:  # Another task has other defaults.
        settings |= {name: given[name] for name in ("control", "observation", "horizon")}
    files = {k: v for k, v in settings.items() if names_file(k) and v is not None}
    if not all(isinstance(file, str | os.PathLike) for file in files.values()):
        walking = MOTION * ("site" in files)
        return {k: v for k, v in settings.items() if k not in (*files, *walking, "split")}
    return {name: located(name, value) for name, value in settings.items()}


def _policy(model: BaseAlgorithm, task: Task) -> tuple[Architecture, dict[str, torch.Tensor]]:
    """Its architecture and weights, once a copy built from them has acted as the model does."""
    policy, levels = model.policy, levels_of(model.action_space)
    probes = np.random.default_rng(0).uniform(0, 0.5, (16, total_size(task.layout.observation)))
    try:
        network, shared = network_of(policy), hasattr(policy, "layout")
        layers = [] if shared else [one for one in network.modules() if isinstance(one, nn.Linear)]
        architecture = Architecture(
            policy="shared" if shared else "mlp",
            hidden=(policy.hidden,) if shared else tuple(one.out_features for one in layers[:-1]),  # type: ignore[arg-type]
            activation="tanh" if policy.activation_fn is nn.Tanh else "relu",
            output="argmax" if levels else "tanh" if policy.squash_output else "clip",
            levels=levels,
        )
        weights = {k: v.cpu().clone() for k, v in network.state_dict(prefix="network.").items()}
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            actor = Actor(architecture, task.layout)
            actor.load_state_dict(weights)
            actions = actor(torch.tensor(probes, dtype=torch.float32)).numpy()
    except (AttributeError, RuntimeError, TypeError) as error:
        raise ValueError(_OTHER_POLICY) from error
    if not np.allclose(actions, model.predict(probes, deterministic=True)[0], atol=1e-4):
        raise ValueError(_OTHER_POLICY)
    return architecture, weights


def _met(binding: Binding, is_own: bool) -> dict[str, Any]:
    worlds = [batch.task.world for batch in binding.batches]
    met = marks.played_marks(
        [world.recording for world in worlds if world.recording],
        [world.deployment for world in worlds if world.deployment],
    )
    text = None if met is None else marks.as_text(met)
    record: dict[str, Any] = {"met_samples": text} if text else {}
    return record | ({} if is_own and (text or met is None) else {"met_unknown": True})
