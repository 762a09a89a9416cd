"""Stock PPO under `OracleReward`, against the same training without it."""

from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3 import PPO

import ris_agents
from benchmarks.harness import Figure, Work, cpu_seconds, duration, speedup
from benchmarks.speed_steps import MAIN

BATCH, STEPS = 128, 32
LIGHT = {"n_epochs": 4, "batch_size": 512}


def rollout_and_update(oracle: str | None, num_elements: int = 40, **hyperparameters: Any) -> Work:
    """One episode in each slot, and so one solve, followed by PPO's update."""
    venv = ris_agents.make_vec_env(MAIN, BATCH, seed=0, oracle=oracle, num_elements=num_elements)
    model = PPO("MlpPolicy", venv, n_steps=STEPS, device="cpu", seed=0, **hyperparameters)
    return lambda: model.learn(BATCH * STEPS, reset_num_timesteps=False)


def measure() -> Iterator[Figure]:
    torch.set_num_threads(1)
    for label, settings in [
        ("10 epochs of batch 64, its default", {}),
        ("4 epochs of batch 512", LIGHT),
    ]:
        works = (rollout_and_update(oracle, **settings) for oracle in ("oracle", None))
        ours, plain = (seconds / (BATCH * STEPS) for seconds in cpu_seconds(*works, budget=2))
        yield speedup(f"PPO under `OracleReward`, {label}", "Without it", ours, plain, 1 / 3)
    large, usual = cpu_seconds(*(rollout_and_update(None, size, **LIGHT) for size in (1024, 40)))
    detail = f"{duration(large / (BATCH * STEPS))} a step"
    yield Figure("Time of PPO at N = 1,024", "N = 40", large / usual, 1024 / 40, "×", True, detail)
