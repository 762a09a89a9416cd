"""The differentiable twin of an episode against the environment itself."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from ris_agents.learners.unrolled import UnrolledEpisode

SIZES = {"num_devices": 3, "num_antennas": 4}
TRACK = {"task": "track", "csi_delay": 1, "switching_cost": 2.0}


@pytest.mark.parametrize("observation", ["gradient", "sensitivities"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("AirComp", {}),
        ("AirComp", {"csi_error_db": -15}),
        ("RISAirComp", {}),
        ("RISAirComp", {"phase_bits": 2}),
        ("RISAirComp", TRACK),
        ("PoweredAirComp", {}),
        ("PoweredAirComp", {"csi_error_db": -15}),
        ("PoweredAirComp", TRACK),
        ("MmWaveUplink", {"csi_error_db": -15}),
        ("MmWaveUplinkCrowded", TRACK | {"num_device_antennas": 2}),
    ],
)
def test_the_twin_observes_and_scores_as_the_environment_does(name, settings, observation):
    env, source = (
        gym.make_vec(f"ris_gym/{name}-v0", 2, observation=observation, **SIZES, **settings)
        for _ in range(2)
    )
    env.reset(seed=3)
    source.reset(seed=3)
    observations, _ = env.reset()
    twin, rng = UnrolledEpisode(source.task), np.random.default_rng(0)
    for _ in range(4):
        expected, seen = env.layout.split_observation(observations), twin.observe()
        assert seen.keys() == expected.keys()
        for part, values in seen.items():
            np.testing.assert_allclose(values, expected[part], atol=2e-3, err_msg=part)
        actions = rng.uniform(-0.6, 0.6, env.action_space.shape).astype(np.float32)
        observations, _, _, _, info = env.step(actions)
        scores = twin.step(torch.tensor(actions))
        np.testing.assert_allclose(
            scores, info["score_db"] + info.get("switching_db", 0), atol=2e-3
        )
