import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_baselines import BaselinePolicy
from ris_gym import tree
from ris_gym.arrays import complex_normal
from ris_gym.parts import find_part
from ris_gym.systems import inner


@pytest.mark.parametrize("task", ["refine", "oneshot"])
@pytest.mark.parametrize(
    ("name", "episodes", "most_db"),
    [("RISAirComp", 32, 0.25), ("RISAirCompDense", 3, 1.5), ("PoweredAirComp", 4, 0.1)],
)
def test_the_oracles_phases_end_near_the_oracle(name, episodes, most_db, task):
    envs = gym.make_vec(f"ris_gym/{name}-v0", episodes, task=task, control="phases")
    policy = BaselinePolicy(envs, "oracle", starts=8)
    observations, _ = envs.reset(seed=0)
    for _ in range(envs.options.horizon):
        observations, *_, info = envs.step(policy.predict(observations)[0])
    oracle = np.array([solution.score_db for solution in policy.solutions])
    assert (info["score_db"] - oracle).mean() < most_db


@pytest.mark.parametrize("system", [ris_gym.RISAirComp(), ris_gym.PoweredAirComp(num_elements=8)])
def test_each_slot_keeps_the_better_of_the_warm_runs_in_numpy_and_compiled(system):
    rng = np.random.default_rng(0)
    instances = system.sample(rng, 32)
    kernel = find_part("kernel", system)(system, instances)
    start = system.start(complex_normal(rng, 32, system.num_coordinates))
    start["beamformer"][:16] = kernel.respond(start, inner.COLD)["beamformer"][:16]

    def scores(schedule):
        ours = kernel.respond(tree.copy(start), schedule)
        plain = inner.respond(system, instances, start, schedule)
        np.testing.assert_allclose(ours["beamformer"], plain["beamformer"], atol=1e-6)
        return system.assess(instances, system.complete(instances, ours)).score_db

    polished, restarted = (scores((run,)) for run in inner.WARM)
    assert (polished < restarted).any()
    assert (restarted < polished).any()
    np.testing.assert_allclose(scores(inner.WARM), np.minimum(polished, restarted), atol=1e-9)
