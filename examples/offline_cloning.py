"""Record a solver's demonstrations as a Minari data set, and clone them."""

import gymnasium as gym
import minari
import numpy as np
import torch
from minari.data_collector import EpisodeBuffer

import ris_gym  # noqa: F401
from ris_baselines import BaselinePolicy
from ris_experiments import compare

ID, SETTINGS = "ris_gym/RISAirComp-v0", {"control": "phases"}


def record(dataset_id, episodes, spread=True):
    """All episodes are played as one batch. Minari keeps them in MINARI_DATASETS_PATH."""
    envs = gym.make_vec(ID, episodes, **SETTINGS)
    expert = BaselinePolicy(envs, "oracle", spread=spread)
    seeds = list(range(episodes))
    observations, steps = [envs.reset(seed=seeds)[0]], []
    for _ in range(envs.unwrapped.options.horizon):
        actions, _ = expert.predict(observations[-1])
        observation, rewards, terminations, truncations, _ = envs.step(actions)
        observations.append(observation)
        steps.append((actions, rewards, terminations, truncations))
    arrays = [np.stack(own, 1) for own in (observations, *zip(*steps, strict=True))]
    buffers = [EpisodeBuffer(i, i, None, *(array[i] for array in arrays)) for i in seeds]
    return minari.create_dataset_from_buffers(
        dataset_id, buffers, env=gym.make(ID, **SETTINGS), algorithm_name="oracle"
    )


class Clone(torch.nn.Module):
    """One small network turns each element, given its gradients and the time.

    It is not shown the previous action, which it would only learn to repeat.
    """

    def __init__(self, layout):
        super().__init__()
        self.layout, width = layout, layout.observation["phases.direction"][0] + 1
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(width, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1)
        )

    def forward(self, observations):
        parts = self.layout.split_observation(observations)
        slopes = parts["phases.direction"][..., 0].mT
        time = parts["time_left"][:, None].expand(-1, slopes.shape[1], 1)
        return self.layers(torch.cat([slopes, time], -1))[..., 0]

    @torch.no_grad()
    def predict(self, observations):
        return self(torch.as_tensor(observations)).numpy()


def clone(dataset_id, updates):
    dataset, _ = minari.load_dataset(dataset_id), torch.manual_seed(0)
    pairs = [(episode.observations[:-1], episode.actions) for episode in dataset]
    inputs, targets = (torch.as_tensor(np.concatenate(own)) for own in zip(*pairs, strict=True))
    policy = Clone(dataset.recover_environment().unwrapped.layout)
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.01)
    for update in range(updates):
        batch = torch.randint(len(inputs), (128,))
        optimizer.param_groups[0]["lr"] = 0.01 * (1 - update / updates)
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(policy(inputs[batch]), targets[batch]).backward()
        optimizer.step()
    return policy


def main(demonstrations=200, updates=1000, episodes=200):
    methods = {}
    for name, spread in {"spread": True, "at-once": False}.items():
        dataset_id = f"ris-gym/oracle-{name}-{demonstrations}-v0"
        if dataset_id not in minari.list_local_datasets():
            record(dataset_id, demonstrations, spread)
        methods[f"clone, {name}"] = clone(dataset_id, updates)
    return compare(ID, methods, episodes=episodes, **SETTINGS)


if __name__ == "__main__":
    main()
