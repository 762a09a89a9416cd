"""Gymnasium's vector wrappers, and `RecordVideo`, which needs `pip install moviepy`."""

import gymnasium as gym
from gymnasium.wrappers import RecordVideo, vector

from ris_baselines import BaselinePolicy

ID = "ris_gym/RISAirComp-v0"


def play(env, steps):
    policy = BaselinePolicy(env, "gradient-rule")
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
    env.close()
    return info


def returns():
    envs = vector.RecordEpisodeStatistics(gym.make_vec(ID, 8))
    envs = vector.NormalizeReward(vector.NormalizeObservation(envs))
    return play(envs, 32)["episode"]["r"]


def record(folder="videos", horizon=32):
    play(RecordVideo(gym.make(ID, horizon=horizon, render_mode="rgb_array"), folder), horizon)


if __name__ == "__main__":
    print("Falls in cost over each episode, in dB:", returns().round(1))
    record()
