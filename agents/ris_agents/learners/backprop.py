"""Back-propagation through the episode. It uses the model's gradient, so it is not model-free."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ris_agents.learners import base
from ris_agents.learners.base import Plan
from ris_agents.learners.direct import DirectLearner, DirectTuning
from ris_agents.learners.unrolled import UnrolledEpisode
from ris_gym.tasks.designing import DesignTask


@dataclass(frozen=True, kw_only=True)
class BackpropTuning(DirectTuning):
    """Over many steps a design depends chaotically on its past, and raw gradients explode.

    Attributes:
        state_clip: The largest gradient, in dB, that flows back through one episode's design.
        damping: The factor by which that gradient shrinks at each step back.
        annealing: The weight of a second loss at every step: the sum of the terms or, in place of
            their maximum, a norm whose order rises from −1 to 8. That leads to a better basin.
    """

    state_clip: base.Positive
    damping: base.Fraction
    annealing: base.Fraction


class Backprop(DirectLearner):
    Tuning = BackpropTuning

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        options = self.env.options
        if not isinstance(self.env.task, DesignTask):
            raise ValueError(f"algorithm='backprop' cannot differentiate task={options.task!r}.")
        if options.control != "all":
            raise ValueError("algorithm='backprop' needs control='all'.")
        if options.own_reward:
            raise ValueError("algorithm='backprop' descends on the cost, not on your reward.")
        self._step_weights = torch.full((options.horizon,), 1 / options.horizon)
        if options.incremental:
            # Only the last score counts in the end. Weight on those near it steadies the training.
            self._step_weights = 0.3 * 0.7 ** torch.arange(options.horizon).flip(0)
        self._check_differentiable()

    def find_gradient(self) -> None:
        episode = UnrolledEpisode(self.env.task, self._guard)
        actor, horizon, loss = self.actor, len(self._step_weights), torch.zeros(())
        of_maximum = self.env.system.combine == "max"
        for time, weight in enumerate(self._step_weights):
            scores = episode.step(actor.flat_actions(actor.reader(episode.observe())))
            loss = loss + weight * scores.mean()
            if self.tuning.annealing:
                sharpness = -1 + 9 * (time / horizon) ** 3 if of_maximum else 1
                shares = (sharpness * episode.log_terms.detach()).softmax(-1)
                loss = loss + self.tuning.annealing * (shares * episode.log_terms).sum(-1).mean()
        loss.backward()

    def _check_differentiable(self) -> None:
        self.env.reset(seed=0)
        actions = torch.zeros(self.env.action_space.shape, requires_grad=True)
        try:
            episode = UnrolledEpisode(self.env.task)
            episode.step(actions).sum().backward()
            episode.observe()
        except (RuntimeError, TypeError, AttributeError) as error:
            raise ValueError(
                f"algorithm='backprop' needs a differentiable model, and the formulas of "
                f"{type(self.env.system).__name__} fail on tensors ({error}) Write them with "
                "xp = ris_gym.namespace(array) in place of np."
            ) from error

    def _guard(self, value: Tensor) -> Tensor:
        limit, damping = self.tuning.state_clip / len(value), self.tuning.damping

        def tame(gradient: Tensor) -> Tensor:
            norm = torch.linalg.vector_norm(
                gradient, dim=list(range(1, gradient.ndim)), keepdim=True
            )
            return gradient * (damping * (limit / (norm + 1e-12)).clamp(max=1))

        value.register_hook(tame)
        return value
