"""Train a small network on RISAirComp's own cost, without labels, and sweep it over N."""

import numpy as np
import torch
from torch.nn.functional import normalize

import ris_gym
from ris_agents import to_torch
from ris_experiments import Designer, sweep


def design(network, batch, layers=16):
    """In each layer the network weighs the devices by their gains, and the design leans to them."""
    surface, beam = 1e-2 + 0 * batch.ris_ap[:, :1], 0.1 * normalize(batch.direct.sum(1), eps=0)
    for layer in range(layers):
        channels, row = batch.links.combined(surface[:, 0].angle()), beam.conj()[:, None]
        gains = row @ channels.mT
        lead = (gains.abs() / gains.abs().amin(-1, True)).log()
        output = network(torch.stack([lead, 0 * lead + layer / layers], -1))
        weights = (output[..., 0] - 4 * lead).softmax(-1) * gains.sgn().conj()
        paths, steps = weights @ batch.device_ris * (row @ batch.ris_ap), output.mean(2).sigmoid()
        surface = surface + steps[..., 1:2] * normalize(paths.conj(), dim=-1, eps=0)
        beam = beam + steps[..., 2] * normalize((weights @ channels)[:, 0], eps=0)
    return {"phases": surface[:, 0].angle(), "beamformer": beam}


def train(seed, steps):
    system, rng, _ = ris_gym.RISAirComp(), np.random.default_rng(seed), torch.manual_seed(seed)
    network = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.Tanh(), torch.nn.Linear(32, 3))
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01)
    for batch in (to_torch(system.sample(rng, 64)) for _ in range(steps)):
        optimizer.zero_grad()
        system.cost(batch, system.design(batch, **design(network, batch))).log().mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.1)
        optimizer.step()
    return Designer(lambda system, batch: design(network, to_torch(batch)))


def main(steps=200, sizes=(16, 32, 64, 128), **keywords):
    methods = {"network": [train(seed, steps) for seed in range(3)], "untrained": train(0, 0)}
    methods |= {name: name for name in ("oracle", "sca-mirror-prox", "random-phases")}
    return sweep("RISAirComp", methods, {"num_elements": sizes}, **keywords)


if __name__ == "__main__":
    main(out="runs/network")
