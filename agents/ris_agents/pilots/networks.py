"""The networks for pilots, by the name that is both their algorithm's and their policy's."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from ris_agents.pilots.base import PilotActor
from ris_agents.pilots.raw import Graph, Recurrent
from ris_agents.pilots.unfolded import Unfolded

NETWORKS: dict[str, Any] = {"unfolded": Unfolded, "graph": Graph, "recurrent": Recurrent}


def pilot_actor(policy: str, width: int, task: Any, weights: Mapping[str, Tensor]) -> PilotActor:
    """An actor for this task, shaped for these weights as far as the task allows."""
    own = {name.removeprefix("network."): tensor for name, tensor in weights.items()}
    try:
        sizes = NETWORKS[policy].sizes_of(own)
    except (KeyError, StopIteration, ValueError):
        raise ValueError(f"The agent's weights are not those of the {policy} network.") from None
    return PilotActor(NETWORKS[policy](task.sounding, width, **sizes))
