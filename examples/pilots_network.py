"""Your own torch network, trained by back-propagation through the pilots, and then compared."""

import sys

import torch
from torch import nn

import ris_agents
import ris_experiments

ENV_ID = "ris_gym/RISAirCompPilots-v0"
SETTINGS = {"num_devices": 1, "num_antennas": 1, "num_elements": 4, "pilot_slots": 5}
SETTINGS |= {"reference_gain_db": -5.0}  # A surface this small needs strong paths to matter.


class Network(nn.Module):
    """Learned patterns in the pilot slots, and then a perceptron on all that was received."""

    def __init__(self, layout, width=128):
        super().__init__()
        self.layout, pilots = layout, torch.Size(layout.observation["pilots"])
        elements, _ = layout.action["phases"]
        self.patterns = nn.Parameter(torch.randn(pilots[0], elements, 2))
        hidden = [nn.Linear(pilots.numel(), width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()]
        self.body = nn.Sequential(*hidden, nn.Linear(width, 2 * elements))

    def forward(self, observations):
        parts, slots = self.layout.split_observation(observations), len(self.patterns)
        step = round((1 - parts["time_left"][0].item()) * (slots + 1))
        if step < slots:
            points = self.patterns[step].expand(len(observations), -1, -1)
        else:
            pilots = parts["pilots"].flatten(1)
            points = self.body(4 * nn.functional.normalize(pilots)).unflatten(1, (-1, 2))
        # An angle that is read off a point in the plane wraps round, where a clipped one sticks.
        return torch.atan2(*points.unbind(-1)) / torch.pi

    @torch.no_grad()
    def predict(self, observations):
        return self(torch.from_numpy(observations)).numpy()


def train(updates):
    torch.manual_seed(0)
    episodes = ris_agents.DifferentiablePilots(ENV_ID, num_envs=128, seed=0, **SETTINGS)
    network = Network(episodes.layout)
    optimizer = torch.optim.Adam(network.parameters(), lr=3e-3)
    for _ in range(updates):
        observations = episodes.reset()
        for _ in range(episodes.slots):
            observations = episodes.step(network(observations))
        optimizer.zero_grad()
        episodes.score(network(observations)).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    return network


def main(updates=2000, episodes=200):
    return ris_experiments.compare(ENV_ID, {"mine": train(updates)}, episodes=episodes, **SETTINGS)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
