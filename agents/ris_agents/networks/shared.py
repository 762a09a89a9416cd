"""The weight-shared actor and critic. Their weights do not depend on the system's sizes."""

from typing import Any

import torch
from torch import Tensor, nn

from ris_agents.networks.features import FeatureReader, Features, Parts, zeroed
from ris_gym.tasks.layout import Layout, total_size

_CONTEXT = 48


class SharedActor(nn.Module):
    """One small network for all the coordinates of a block: every element, or every antenna.

    A coordinate's action is a learned mix of its candidate moves, plus an offset. The summary of
    the whole state sets the mix, the coordinate's own network corrects it, and the time scales it.

    Args:
        layout: The environment's layout.
        hidden: The width of the coordinates' networks.
        levels: For discrete actions, the number of logits that each coordinate gets instead.
    """

    def __init__(self, layout: Layout, hidden: int = 32, levels: int | None = None) -> None:
        super().__init__()
        self.layout = layout
        self.reader = FeatureReader(layout)
        example = self.reader.example()
        self.context = _trunk(example.summary.shape[-1])
        self.heads = nn.ModuleDict(
            {name: _BlockHead(name, example, hidden, levels) for name in layout.action}
        )

    def forward(self, observations: Tensor) -> Tensor:
        return self.flat_actions(self.reader(self.layout.split_observation(observations)))

    def flat_actions(self, features: Features) -> Tensor:
        return torch.cat([action.flatten(1) for action in self.actions(features).values()], 1)

    def actions(self, features: Features) -> Parts:
        context = self.context(features.summary)
        return {name: head(features, context) for name, head in self.heads.items()}


class _BlockHead(nn.Module):
    def __init__(self, name: str, example: Features, hidden: int, levels: int | None) -> None:
        super().__init__()
        _, self.count, _, width = example.moves[name].shape
        self.name, self.levels = name, levels
        inputs = example.coordinates[name].shape[-1]
        self.linear_mix = zeroed(nn.Linear(example.summary.shape[-1], self.count))
        self.log_gain = zeroed(nn.Linear(example.clock.shape[-1], 1, bias=False))
        self.deep_mix = zeroed(nn.Linear(_CONTEXT, self.count))
        self.from_context = nn.Linear(_CONTEXT, hidden)
        self.from_coordinate = nn.Linear(inputs, hidden, bias=False)
        self.middle = nn.Linear(hidden, hidden)
        self.out = zeroed(nn.Linear(hidden, levels or self.count + width))
        if name in example.hints and not levels:
            sizes = example.clock.shape[-1], example.hints[name].shape[-1]
            self.hint_gain = zeroed(nn.Linear(*sizes, bias=False))

    def _load_from_state_dict(self, weights: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Agents of release 0.1.0 have no `hint_gain`, which at zero does nothing."""
        if hasattr(self, "hint_gain"):
            weights.setdefault(f"{prefix}hint_gain.weight", torch.zeros_like(self.hint_gain.weight))
        super()._load_from_state_dict(weights, prefix, *rest)

    def follow_first_move(self) -> None:
        """From now on the action is the first candidate move, whatever training does."""
        for weight in self.requires_grad_(False).parameters():
            weight.zero_()
        self.linear_mix.bias[0] = 1

    def forward(self, features: Features, context: Tensor) -> Tensor:
        coordinates, moves = features.coordinates[self.name], features.moves[self.name]
        hidden = (self.from_coordinate(coordinates) + self.from_context(context)[:, None]).relu()
        outputs = self.out(self.middle(hidden).relu())
        if self.levels:
            return 4 * outputs
        own_mix, offset = (outputs / 4).tensor_split([self.count], -1)
        # The divisors and the factor set how fast each path learns, relative to the others.
        mix = self.linear_mix(features.summary / 4) + self.deep_mix(context / 2)
        action = ((mix[:, :, None] + own_mix.mT)[..., None] * moves).sum(1) + offset
        if self.name in features.hints:
            gains = features.hints[self.name] @ self.hint_gain(8 * features.clock)[..., None]
            action = action + gains * moves[:, 0]
        return action * self.log_gain(8 * features.clock).clamp(max=2).exp()[..., None]


class ActorAndCritic(nn.Module):
    """The critic reads the actor's summary of the state, and does not train it."""

    def __init__(self, actor: SharedActor) -> None:
        super().__init__()
        self.actor = actor
        self.critic = value_network(actor.reader.example().summary.shape[-1])

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self.actor.reader(self.actor.layout.split_observation(observations))
        return self.actor.flat_actions(features), self.critic(features.summary.detach())

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.actor(observations)

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class SharedCritic(nn.Module):
    """The value of an action, from the state's summary and how it lines up with the moves.

    Its input is an observation followed by an action.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout, self.reader = layout, FeatureReader(layout)
        example = self.reader.example()
        alignments = sum(moves.shape[1] + 1 for moves in example.moves.values())
        self.value = value_network(example.summary.shape[-1] + alignments)

    def forward(self, inputs: Tensor) -> Tensor:
        with torch.no_grad():
            features = self.reader(self.layout.split_observation(inputs))
        summary = [features.summary]
        actions = self.layout.split_action(inputs[:, total_size(self.layout.observation) :])
        for name, action in actions.items():
            moves = torch.cat([features.moves[name], action[:, None]], 1)
            summary.append((moves * action[:, None]).mean((2, 3)))
        return self.value(torch.cat(summary, -1))


def value_network(inputs: int) -> nn.Sequential:
    return nn.Sequential(_trunk(inputs), nn.Linear(_CONTEXT, 1))


def _trunk(inputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, _CONTEXT), nn.SiLU(), nn.Linear(_CONTEXT, _CONTEXT), nn.SiLU()
    )
