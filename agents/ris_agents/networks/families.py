"""Which weight-shared networks read a layout.

Stored agents and Stable-Baselines3's policies hold a layout and no task, so the layout decides.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ris_agents.networks.queue import QueueActor, QueueActorAndCritic, QueueCritic
from ris_agents.networks.shared import ActorAndCritic, SharedActor, SharedCritic
from ris_gym.tasks.layout import Layout


class Family(NamedTuple):
    """The networks for one kind of observation.

    Attributes:
        actor: From a layout, a width and any number of discrete levels.
        with_critic: From an actor: what on-policy algorithms train.
        action_critic: From a layout: the value of an action, for off-policy algorithms.
    """

    actor: Callable[..., Any]
    with_critic: Callable[..., Any]
    action_critic: Callable[..., Any]


_BLOCKS = Family(SharedActor, ActorAndCritic, SharedCritic)

_BY_PART = {"waiting": Family(QueueActor, QueueActorAndCritic, QueueCritic)}
"""By a part of the observation that only their task has."""


def family_of(layout: Layout) -> Family:
    return next((found for part, found in _BY_PART.items() if part in layout.observation), _BLOCKS)
