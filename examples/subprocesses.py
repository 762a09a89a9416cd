"""One environment in each process. The "ris_gym:" prefix makes each import the package itself."""

import numpy as np
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv


def main():
    venv = make_vec_env("ris_gym:ris_gym/AirComp-v0", 2, seed=0, vec_env_cls=SubprocVecEnv)
    model = A2C("MlpPolicy", venv, seed=0).learn(128)
    venv.close()
    return [episode["r"] for episode in model.ep_info_buffer]


if __name__ == "__main__":
    print("Falls in cost over each episode, in dB:", np.round(main(), 1))
