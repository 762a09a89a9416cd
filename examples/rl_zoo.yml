# For RL Zoo (pip install rl_zoo3):
#   python -m rl_zoo3.train --algo ppo --env ris_gym/RISAirComp-v0 --gym-packages ris_gym \
#       --conf-file examples/rl_zoo.yml
ris_gym/RISAirComp-v0:
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 16
  n_steps: 128
  batch_size: 512
  n_epochs: 4
  learning_rate: 0.001
  gamma: 0.5
  gae_lambda: 0.9
  policy_kwargs: "dict(log_std_init=-1)"
  env_kwargs:
    control: phases
