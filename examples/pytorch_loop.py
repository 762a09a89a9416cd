"""REINFORCE in plain PyTorch, with one linear layer shared by all the antennas."""

import sys

import gymnasium as gym
import torch


def main(episodes=60):
    torch.manual_seed(0)
    envs = gym.make_vec("ris_gym:ris_gym/AirComp-v0", 64)
    layout = envs.unwrapped.layout
    mix = torch.zeros(4, requires_grad=True)  # Of three gradients and the previous action.
    optimizer = torch.optim.Adam([mix], lr=0.03)
    costs = []
    for episode in range(episodes):
        observations, info = envs.reset(seed=episode)
        loss = 0
        for _ in range(32):
            parts = layout.split_observation(torch.from_numpy(observations))
            moves = [parts["beamformer.direction"], parts["beamformer.previous"][:, None]]
            means = torch.einsum("m,bmnc->bnc", mix, torch.cat(moves, 1)).flatten(1)
            policy = torch.distributions.Normal(means, 0.2)
            actions = policy.sample()
            observations, rewards, _, _, info = envs.step(actions.numpy())
            advantages = torch.from_numpy((rewards - rewards.mean()) / rewards.std())
            loss = loss - (policy.log_prob(actions).sum(1) * advantages).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        costs.append(info["cost_db"].mean())
    return costs


if __name__ == "__main__":
    first, *_, last = main(*map(int, sys.argv[1:]))
    print(f"Mean MSE: {first:.1f} dB untrained, {last:.1f} dB trained")
