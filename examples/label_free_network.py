"""Train a small network on RISAirComp's own cost, without labels, and sweep it over N."""

import numpy as np
import torch
from torch.nn.functional import normalize

import ris_gym
from ris_agents import to_torch
from ris_experiments import Designer, sweep


def design(network, batch, layers=24):
    """In each layer the network weighs the devices by their gains, and sizes a step toward them."""
    phases, beam = 0 * batch.ris_ap[:, 0].real, normalize(batch.direct.sum(1), eps=0)
    for layer in range(layers):
        channels, rows = batch.links.combined(phases.detach()), beam.detach().conj()[:, None]
        gains = rows @ channels.mT
        lead = (gains.abs() / gains.abs().amin(-1, True)).log()
        output = network(torch.stack([lead, 0 * lead + layer / layers], -1))
        weights = (output[..., 0] - 4 * lead).softmax(-1) / gains
        steps = 0.1 * output[..., 1:].mean((1, 2)).exp()
        paths = (weights @ batch.device_ris * (rows @ batch.ris_ap))[:, 0]
        phases = phases - 4 * steps[:, :1] * (paths * (1j * phases.detach()).exp()).sgn().imag
        beam = normalize(beam + steps[:, 1:] * normalize((weights @ channels)[:, 0]))
    return {"phases": phases, "beamformer": beam}


def train(seed, steps):
    system, rng, _ = ris_gym.RISAirComp(), np.random.default_rng(seed), torch.manual_seed(seed)
    network = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.Tanh(), torch.nn.Linear(32, 3))
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01)
    for batch in (to_torch(system.sample(rng, 64)) for _ in range(steps)):
        optimizer.zero_grad()
        system.cost(batch, system.design(batch, **design(network, batch))).log().mean().backward()
        optimizer.step()
    return Designer(lambda system, batch: design(network, to_torch(batch)))


def main(steps=150, sizes=(16, 32, 64, 128), **keywords):
    methods = {"network": [train(seed, steps) for seed in range(3)], "untrained": train(0, 0)}
    methods |= {name: name for name in ("oracle", "sca-mirror-prox", "random-phases")}
    return sweep("RISAirComp", methods, {"num_elements": sizes}, **keywords)


if __name__ == "__main__":
    main(out="runs/network")
