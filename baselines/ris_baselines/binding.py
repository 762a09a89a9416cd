"""Finding the episodes behind a single, vector or Stable-Baselines3 environment."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from ris_gym.envs.common import EpisodesView
from ris_gym.tasks.episodes import Episodes

_RESHAPERS = (
    gym.ObservationWrapper,
    gym.vector.VectorObservationWrapper,
    gym.wrappers.FrameStackObservation,
)
_ACTION_WRAPPERS = (gym.ActionWrapper, gym.vector.VectorActionWrapper)
_CLIPPERS = (gym.wrappers.ClipAction, gym.wrappers.vector.ClipAction)
_RESCALERS = (gym.wrappers.RescaleAction, gym.wrappers.vector.RescaleAction)


@dataclass(frozen=True)
class Binding:
    """The batches that an environment steps, in the order of its slots.

    Attributes:
        batches: One for a native environment, and one a slot for a list of single ones.
        reshaped: Whether a wrapper changes the observations on their way out.
        rescaled: Whether a wrapper gives the actions another space.
        altered: Whether a wrapper that does not normalise changes observations or actions.
        normalizers: The wrappers that keep running statistics of the observations.
    """

    batches: list[Episodes]
    reshaped: bool = False
    rescaled: bool = False
    altered: bool = False
    normalizers: tuple[Any, ...] = ()

    def observations(self) -> np.ndarray:
        return np.concatenate([episodes.observation for episodes in self.batches])


def bind(env: Any) -> Binding:
    """Look through the wrappers of Gymnasium and Stable-Baselines3."""
    if isinstance(env, EpisodesView):
        return Binding([env.episodes])
    attributes = vars(env) if hasattr(env, "__dict__") else {}
    inner = attributes.get("envs") or [attributes[k] for k in ("env", "venv") if k in attributes]
    if not inner:
        raise ValueError(
            f"env must be a ris-gym environment in this process, got a {type(env).__name__}."
        )
    parts = [bind(part) for part in inner]
    reshapes = isinstance(env, _RESHAPERS) or bool({"obs_rms", "stacked_obs"} & attributes.keys())
    steers = isinstance(env, _ACTION_WRAPPERS) and not isinstance(env, _CLIPPERS)
    rescales = steers and env.action_space != env.env.action_space
    alters = rescales or (steers and not isinstance(env, _RESCALERS))
    alters |= reshapes and "obs_rms" not in attributes
    return Binding(
        [episodes for part in parts for episodes in part.batches],
        reshaped=reshapes or any(part.reshaped for part in parts),
        rescaled=rescales or any(part.rescaled for part in parts),
        altered=alters or any(part.altered for part in parts),
        normalizers=(
            *(wrapper for part in parts for wrapper in part.normalizers),
            *([env] if "obs_rms" in attributes and attributes.get("norm_obs", True) else []),
        ),
    )


def was_normalized(model: Any) -> bool:
    """Whether a Stable-Baselines3 model shows a `VecNormalize`. Only an on-policy one can."""
    return hasattr(model, "rollout_buffer") and model._last_original_obs is not None
