"""The queue's weight-shared networks. Their weights fit any number of users, and any deadline."""

import numpy as np
import torch
from torch import Tensor, nn

from ris_agents.networks.features import zeroed
from ris_gym.tasks.layout import Layout, total_size

_DEADLINES = 6
"""How many of the amounts that are due within 1, 2, … slots are read: the soonest, and the last."""

_OUTPUT_SCALE = 0.1
"""A price is exp(5a), so actions must move slowly."""


def _rows(layout: Layout) -> int:
    """The numbers for each user: its price or share, and perhaps the weight of its beam."""
    return 1 + ("phases" in layout.action)


class _UserReader(nn.Module):
    """One network for every user. It reads the user's state, and its rivals' mean message.

    Args:
        layout: The environment's.
        hidden: The width of its layers. Messages have half of that.
        extra: How many more rows of K numbers follow the observation in its input.
    """

    def __init__(self, layout: Layout, hidden: int, extra: int = 0) -> None:
        super().__init__()
        (users, deadline), size = layout.observation["waiting"], total_size(layout.observation)
        # Each view is put together from the columns' numbers once, and gathered in one call.
        at = layout.split_observation(torch.arange(size))
        spread = np.maximum(np.geomspace(1, deadline, _DEADLINES).round(), range(1, _DEADLINES + 1))
        waiting = at["waiting"][:, np.minimum(spread, deadline).astype(int) - 1]
        apart, more = at["separation"], size + torch.arange(extra * users).view(extra, users).T
        own = torch.cat([waiting, at["blocked"][:, None], at["gains"], apart.diagonal().T, more], 1)
        to, source = (1 - torch.eye(users)).nonzero().T
        self._pairs = torch.cat([own[to], own[source], apart[to, source], apart[source, to]], 1)
        self._own = torch.cat([own, at["common"].expand(users, -1)], 1)
        self.message = nn.Linear(self._pairs.shape[1], max(hidden // 2, 1))
        self.body = nn.Sequential(
            nn.Linear(self._own.shape[1] + self.message.out_features, hidden),
            nn.ReLU(),
            nn.Linear(hidden, hidden),
            nn.ReLU(),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        """Shape (batch, K, hidden)."""
        count, users = len(inputs), len(self._own)
        pairs, own = (
            inputs.gather(1, view.to(inputs.device).view(1, -1).expand(count, -1)).view(
                count, *view.shape
            )
            for view in (self._pairs, self._own)
        )
        messages = self.message(pairs).relu()
        received = messages.view(count, users, users - 1, self.message.out_features).sum(2)
        # Scaled to two rivals, so that other numbers of users look like the usual three.
        return self.body(torch.cat([own, received * (2 / max(users - 1, 1))], -1))


class QueueActor(nn.Module):
    """A price or a share for each user. Phases are a learned blend of the users' own beams."""

    def __init__(self, layout: Layout, hidden: int = 64, levels: None = None) -> None:
        super().__init__()
        self.layout, self.reader = layout, _UserReader(layout, hidden)
        self.out = zeroed(nn.Linear(hidden, _rows(layout)))

    def forward(self, observations: Tensor) -> Tensor:
        return self.actions(observations, self.reader(observations))

    def actions(self, observations: Tensor, users: Tensor) -> Tensor:
        outputs = self.out(users)
        if "prices" in self.layout.action:
            return _OUTPUT_SCALE * outputs[..., 0]
        if "phases" not in self.layout.action:
            return outputs[..., 0]
        pointed = self.layout.split_observation(observations)["pointed"]
        blend = torch.einsum("bk,bknc->cbn", outputs[..., 1].softmax(1), pointed)
        return torch.cat([outputs[..., 0], torch.atan2(blend[1], blend[0]) / torch.pi], 1)


class QueueActorAndCritic(nn.Module):
    """The value is a mean over the users, and trains the layers that the actor reads too."""

    def __init__(self, actor: QueueActor) -> None:
        super().__init__()
        self.actor, self.critic = actor, nn.Linear(actor.out.in_features, 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        users = self.actor.reader(observations)
        return self.actor.actions(observations, users), self.critic(users).mean(1)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.actor(observations)

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class QueueCritic(nn.Module):
    """The value of an action. Its input is an observation followed by an action."""

    def __init__(self, layout: Layout, hidden: int = 64) -> None:
        super().__init__()
        self.layout, self.reader = layout, _UserReader(layout, hidden, _rows(layout))
        self.value = nn.Linear(hidden, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        if "phases" in self.layout.action:
            # Of the phases, what counts is how nearly they point at each user.
            angles = self.layout.observation["pointed"][1]
            pointed = self.layout.split_observation(inputs)["pointed"]
            turns = torch.pi * inputs[:, None, -angles:]
            pointing = (turns.cos() * pointed[..., 0] + turns.sin() * pointed[..., 1]).mean(-1)
            inputs = torch.cat([inputs[:, :-angles], pointing], 1)
        return self.value(self.reader(inputs)).mean(1)
