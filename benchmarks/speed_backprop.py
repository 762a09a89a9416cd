"""An update by back-propagation, against the part of it that the network alone takes."""

from collections.abc import Iterator

import torch

from benchmarks.harness import Figure, cpu_seconds, duration
from ris_agents.learners.backprop import Backprop
from ris_agents.plan import make_plan


def figure(name: str) -> Figure:
    learner = Backprop(make_plan(name, {}, "backprop", None, None, 0, {}))
    observations = torch.from_numpy(learner.env.reset(seed=0)[0])
    parts = learner.env.layout.split_observation(observations)
    parts = {key: part.clone().requires_grad_() for key, part in parts.items()}
    actor, horizon = learner.actor, learner.env.options.horizon

    def network_alone() -> None:
        torch.stack(
            [actor.flat_actions(actor.reader(parts)) for _ in range(horizon)]
        ).sum().backward()

    whole, alone = cpu_seconds(learner.find_gradient, network_alone, budget=2)
    work, against = f"Time of `backprop` on `{name}`", "Its network's passes alone"
    return Figure(
        work, against, whole / alone, 2, "×", True, f"{duration(whole / learner.stride)} a step"
    )


def measure() -> Iterator[Figure]:
    torch.set_num_threads(1)
    yield from map(figure, ("RISAirComp-v0", "PoweredAirComp-v0"))
