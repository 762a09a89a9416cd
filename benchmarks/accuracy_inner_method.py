"""How far above the oracle its own phases end, when the inner method sets everything else.

python -m benchmarks.accuracy_inner_method
"""

import gymnasium as gym
import numpy as np

from ris_baselines import BaselinePolicy
from ris_experiments.statistics import mean_interval

EPISODES = {
    "RISAirComp": 200,
    "RISAirCompDense": 16,
    "PoweredAirComp": 32,
    "MmWaveUplink": 32,
    "MmWaveUplinkCrowded": 32,
}
TASKS = ("refine", "oneshot")


def gaps(name: str, episodes: int) -> list[np.ndarray]:
    """For each task, the last score of each episode less the oracle's, in dB."""
    found = []
    for task in TASKS:
        envs = gym.make_vec(f"ris_gym/{name}-v0", episodes, task=task, control="phases")
        policy = BaselinePolicy(envs, "oracle")
        observations, _ = envs.reset(seed=0)
        ended = False
        while not ended:
            observations, _, terminated, truncated, info = envs.step(
                policy.predict(observations)[0]
            )
            ended = (terminated | truncated).all()
        found.append(info["score_db"] - [solution.score_db for solution in policy.solutions])
    return found


def main() -> None:
    print(
        "| Id | Episodes | " + " | ".join(f"`{task}`" for task in TASKS) + " |\n|---|---|---|---|"
    )
    for name, episodes in EPISODES.items():
        cells = [
            "{:z.2f} ± {:.2f}".format(*mean_interval(gap[None])) for gap in gaps(name, episodes)
        ]
        print(f"| `{name}-v0` | {episodes} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
