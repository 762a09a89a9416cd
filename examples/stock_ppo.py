"""Stock PPO on the natively batched environment, with `VecNormalize` and `EvalCallback`."""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.vec_env import VecNormalize

import ris_agents

ID = "ris_gym/RISAirComp-v0"


def main(steps=500_000):
    training = ris_agents.make_vec_env(ID, 128, seed=0, control="phases")
    # Under an oracle, an episode's return is minus its final gap in dB.
    unseen = ris_agents.make_vec_env(ID, 16, seed=1, control="phases", oracle="oracle")
    evaluation = EvalCallback(
        VecNormalize(unseen, training=False, norm_reward=False),
        n_eval_episodes=16,
        eval_freq=max(steps // 128 // 5, 32),
    )
    model = PPO(
        "MlpPolicy",
        VecNormalize(training, gamma=0.5),
        n_steps=32,
        batch_size=512,
        n_epochs=4,
        learning_rate=1e-3,
        gamma=0.5,
        gae_lambda=0.9,
        policy_kwargs={"log_std_init": -1},
        seed=0,
    )
    model.learn(steps, evaluation)
    return -evaluation.last_mean_reward


if __name__ == "__main__":
    print(f"Gap to the oracle: {main(*map(int, sys.argv[1:])):.2f} dB")
