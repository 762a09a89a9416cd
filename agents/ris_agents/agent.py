"""A trained agent, and fitting it to an environment."""

import os
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from ris_agents.adopting import fields_of
from ris_agents.networks.actor import Actor, Architecture
from ris_agents.pilots.networks import NETWORKS, pilot_actor
from ris_agents.saving import save, weights_file
from ris_baselines.binding import Binding, bind
from ris_baselines.running import marks
from ris_gym.arrays import Real
from ris_gym.checks import check_array
from ris_gym.envs.registry import configure_id
from ris_gym.tasks.base import Task
from ris_gym.tasks.layout import Layout, total_size
from ris_gym.tasks.options import MOTION, names_file

_METHODS = {
    "backprop": "back-propagation (uses the model's gradient)",
    "es": "evolution strategies",
    **dict.fromkeys(NETWORKS, "back-propagation through the pilots"),
}
_POLICIES = {"shared": "weight-shared", "mlp": "stock MLP"}
_POLICIES |= {name: f"{name} network" for name in NETWORKS}


@dataclass(frozen=True, eq=False)
class Agent:
    """A deterministic policy, with the environment that it was trained on.

    Attributes:
        env_id: The id that it was trained on.
        settings: The keywords of `gym.make` that it was trained with.
        training: The algorithm, seed, hyperparameters, versions and validation gap.
    """

    env_id: str
    settings: dict[str, Any]
    training: dict[str, Any] = field(repr=False)
    architecture: Architecture = field(repr=False)
    layout: Layout = field(repr=False)
    weights: dict[str, Tensor] = field(repr=False)

    @classmethod
    def from_model(cls, model: Any, env: Any = None) -> "Agent":
        """A copy of a Stable-Baselines3 model's policy: a weight-shared one, or an `MlpPolicy`.

        Args:
            model: PPO, A2C, SAC or TD3, trained on one of our environments.
            env: One like that of its training, if it holds none in this process. Which samples of
                channel files it has met is then not known, and reports say so.
        """
        return cls(**fields_of(model, env))

    @property
    def label(self) -> str:
        """How it was trained, in the words that should stand beside its figures."""
        methods = [stage["method"] for stage in self.training.get("earlier_stages", [])]
        label = " after ".join(dict.fromkeys([self.method, *methods[::-1]]))
        label += f", {_POLICIES[self.architecture.policy]}"
        return label + ", powers by rule" * bool(self._hyperparameter("best_powers"))

    @property
    def method(self) -> str:
        """The part of `label` that tells of its last training."""
        algorithm = self.training["algorithm"]
        method = _METHODS.get(algorithm, algorithm.upper())
        imitated = bool(self._hyperparameter("imitation_steps"))
        return method + " after imitating the gradient rule" * imitated

    def met_samples(self) -> Real | None:
        """Marks of the samples and sites' users that it has met. Release 0.1.0 kept only a path."""
        if stored := self.training.get("met_samples"):
            return marks.from_text(stored)
        spec = gym.registry.get(self.env_id)
        settings = (spec.kwargs.get("preset", {}) if spec else {}) | self.settings
        return marks.training_marks(settings, validates=True)

    @property
    def weights_sha256(self) -> str:
        """The checksum of the file of weights that `save` writes."""
        return weights_file(self)[1]

    def make_env(self, **changes: Any) -> gym.Env:
        """The environment that it was trained on, with any settings changed."""
        return gym.make(self.env_id, **self.settings | changes)

    def bind(self, env: Any) -> "BoundAgent":
        """Fit it to the sizes of a single, vector or Stable-Baselines3 environment.

        Under `NormalizeObservation` or `VecNormalize` it acts on the raw observations, as trained.
        """
        binding = bind(env)
        task = binding.batches[0].task
        differences = self._differences(task)
        differences += ["a wrapper changes the range of the actions"] * binding.rescaled
        if differences:
            raise ValueError(f"The agent does not fit this environment: {'; '.join(differences)}.")
        return BoundAgent(self.actor(task.layout, task), task.layout, binding)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Store it as JSON and tensors, for `load`. An agent already there is replaced whole."""
        save(self, folder)

    def __getattr__(self, name: str) -> Any:
        hint = " Use agent.bind(env).predict(observation)." if name == "predict" else ""
        raise AttributeError(f"An Agent has no attribute {name!r}.{hint}")

    def actor(self, layout: Layout, task: Task | None = None) -> nn.Module:
        """The map from observations to actions. A network for pilots also needs the `task`."""
        actor: nn.Module
        policy, hidden = self.architecture.policy, self.architecture.hidden
        # The weights that are drawn here are replaced, so leave the caller's generator as it is.
        with torch.random.fork_rng(devices=[]):
            if policy in NETWORKS:
                actor = pilot_actor(policy, hidden[0], task, self.weights)
            else:
                actor = Actor(self.architecture, layout)
        needed = {name: tuple(tensor.shape) for name, tensor in actor.state_dict().items()}
        stored = {name: tuple(tensor.shape) for name, tensor in self.weights.items()}
        later = {name for name in needed if name.endswith("hint_gain.weight")}  # Than 0.1.0.
        for name in sorted((needed.keys() - later) | stored.keys()):
            if needed.get(name) != stored.get(name):
                raise ValueError(
                    f"The agent's weights do not fit: {name} has shape {stored.get(name)}, "
                    f"and {needed.get(name)} is needed."
                )
        actor.load_state_dict(self.weights)
        return actor.requires_grad_(False)

    def _hyperparameter(self, name: str) -> Any:
        return self.training.get("hyperparameters", {}).get(name)

    def _differences(self, task: Task) -> list[str]:
        # The file of its training need not exist here, and only sets sizes.
        dropped = ("split",) + MOTION * ("site" in self.settings)
        kept = {k: v for k, v in self.settings.items() if not names_file(k) and k not in dropped}
        system, options = configure_id(self.env_id, **kept)
        trained = {"system": type(system).__name__} | vars(options)
        given = {"system": type(task.system).__name__} | vars(task.options)
        names = [] if isinstance(task.system, type(system)) else ["system"]
        names += ["task", "control", "observation", "action"]
        trained["phase_bits"] = getattr(system, "phase_bits", None)
        given["phase_bits"] = getattr(task.system, "phase_bits", None)
        if options.action == "discrete" or None in (trained["phase_bits"], given["phase_bits"]):
            names += ["phase_bits"] if options.observation != "channels" else []
        found = [
            f"it was trained with {name}={trained[name]!r}, not {given[name]!r}"
            for name in names
            if trained[name] != given[name]
        ]
        if found:
            return found
        own, other = self.layout, task.layout
        if self.architecture.policy == "shared":
            blocks = sorted(own.action.keys() ^ other.action.keys())
            found = [f"only one of them controls {name}" for name in blocks]
        elif self.architecture.policy == "unfolded":
            sizes = ("num_antennas", "num_elements", "surface")
            found = [
                f"it was trained with {name}={size!r}, not {getattr(task.system, name)!r}"
                for name, size in system.parameters().items()
                if name in sizes and size != getattr(task.system, name)
            ]
            return [] if "channel_file" in self.settings else found
        else:
            found = [
                f"a {_POLICIES[self.architecture.policy]} keeps its sizes, and {name!r} was "
                f"{shape} but is {other.observation.get(name)}"
                for name, shape in own.observation.items()
                if shape != other.observation.get(name)
            ][:1]
        if found and "channel_file" not in self.settings:
            found += [
                f"it was trained with {name}={size}, not {getattr(task.system, name)}"
                for name, size in system.parameters().items()
                if name.startswith("num_") and size != getattr(task.system, name)
            ]
        return found


class BoundAgent:
    """An agent fitted to one layout, with the `predict` of a Stable-Baselines3 model."""

    def __init__(self, actor: nn.Module, layout: Layout, binding: Binding | None = None) -> None:
        # In single precision the last bits of an action would depend on the size of its batch.
        self._actor, self._size = actor.double(), total_size(layout.observation)
        self._normalized = binding if binding and binding.normalizers else None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """The action for one observation or a batch, and no state. It is always deterministic."""
        batch_shape = np.shape(observation)[:-1]
        observation = np.asarray(observation)
        if observation.shape[-1:] != (self._size,) or not np.isfinite(observation).all():
            check_array("observation", observation, (*batch_shape, self._size), float)
        rows = observation.reshape(-1, self._size)
        rows = _raw(rows, self._normalized) if self._normalized else rows
        with torch.inference_mode():
            exact = self._actor(torch.tensor(rows, dtype=torch.float64))
        actions = (exact.float() if exact.is_floating_point() else exact).numpy()
        if not np.isfinite(actions).all():
            raise ValueError(
                "The agent has no action for this observation, which is not one of ris-gym's. "
                "Remove the wrapper that changes it, or if that normalises, bind the wrapped env."
            )
        return actions.reshape(*batch_shape, -1), None


def _raw(rows: NDArray[Any], binding: Binding) -> NDArray[Any]:
    """The latest observations, if `rows` are those normalised. Clipping has no inverse."""
    raw, wrappers = binding.observations(), binding.normalizers
    if rows.shape == raw.shape and len(wrappers) in (1, len(raw)):
        means = np.stack([wrapper.obs_rms.mean for wrapper in wrappers])
        spreads = np.sqrt([wrapper.obs_rms.var + wrapper.epsilon for wrapper in wrappers])
        limit = getattr(wrappers[0], "clip_obs", np.inf)
        normalized = np.clip((raw - means) / spreads, -limit, limit)
        if np.array_equal(rows, raw) or np.allclose(rows, normalized, rtol=1e-3, atol=1e-3):
            return raw
    raise ValueError(
        "The agent was trained on raw observations. Under a wrapper that normalises, give it the "
        "latest observation of the env that it is bound to, or bind and play env.unwrapped."
    )
