"""The part of a trained policy that is stored: the map from observations to its best actions."""

import itertools
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from torch import Tensor, nn

from ris_agents.networks.families import family_of
from ris_gym.checks import Range, coerce_fields
from ris_gym.tasks.layout import Layout, total_size

Width = Annotated[int, Range(1, 4096)]


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """What is needed, with a layout, to rebuild an actor.

    Attributes:
        policy: Weight-shared, a stock multi-layer perceptron, or one of the networks for pilots.
        hidden: The widths of the hidden layers. All but the perceptron have one width.
        activation: That of the perceptron.
        output: How outputs become actions. "argmax" picks one of `levels` for each element.
        levels: The number of discrete actions for each element.
    """

    policy: Literal["shared", "mlp", "unfolded", "graph", "recurrent"]
    hidden: tuple[Width, ...]
    activation: Literal["tanh", "relu"] = "relu"
    output: Literal["clip", "tanh", "argmax"] = "clip"
    levels: Width | None = None

    def __post_init__(self) -> None:
        coerce_fields(self)
        if self.policy != "mlp" and len(self.hidden) != 1:
            raise ValueError(
                f"hidden must be one width for the {self.policy} policy, got {self.hidden}."
            )


class Actor(nn.Module):
    def __init__(self, architecture: Architecture, layout: Layout) -> None:
        super().__init__()
        self.architecture = architecture
        self.network: nn.Module
        if architecture.policy == "shared":
            build = family_of(layout).actor
            self.network = build(layout, architecture.hidden[0], architecture.levels)
            return
        outputs = total_size(layout.action) * (architecture.levels or 1)
        widths = (total_size(layout.observation), *architecture.hidden, outputs)
        activation = nn.Tanh if architecture.activation == "tanh" else nn.ReLU
        layers: list[nn.Module] = []
        for inputs, width in itertools.pairwise(widths):
            layers += [nn.Linear(inputs, width), activation()]
        self.network = nn.Sequential(*layers[:-1])

    def forward(self, observations: Tensor) -> Tensor:
        outputs = self.network(observations)
        if self.architecture.output == "argmax":
            return outputs.unflatten(-1, (-1, self.architecture.levels)).argmax(-1)
        return torch.tanh(outputs) if self.architecture.output == "tanh" else outputs.clamp(-1, 1)
