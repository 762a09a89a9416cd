import warnings

import gymnasium as gym
import numpy as np

from ris_gym import load_site
from ris_gym.channels.sites.loading import SHIPPED

SITE = load_site("munich")
AP, SURFACES, USERS = np.split(SITE.positions, [1, 1 + SITE.num_surfaces])


def test_it_is_small_credited_and_unchanged():
    assert np.bincount(SITE.surface_of).tolist() == [100] * 30
    assert SHIPPED["munich"].stat().st_size < 5e6
    assert "© OpenStreetMap contributors" in SITE.credit
    assert SITE.digest == "sha256:cb702f2e76e8904b"  # Published results rest on it.


def test_each_user_s_shortest_ray_from_its_surface_is_a_free_line_of_sight():
    rays, offsets = SITE.device_ris, USERS - SURFACES[SITE.surface_of]
    first = rays[np.arange(len(rays)), np.where(rays.gains != 0, rays.delays, 1).argmin(1)]
    distances = np.linalg.norm(offsets, axis=1)
    waves = distances * 3.5e9 / 299_792_458
    friis = np.exp(-2j * np.pi * waves) / (4 * np.pi * waves)
    # A diffracted ray that grazes an edge can be as short, to the digits that are kept.
    assert np.mean(abs(first.gains / friis - 1) < 0.01) > 0.99
    assert np.mean(abs(first.departures - offsets / distances[:, None]).max(1) < 1e-3) > 0.99


def test_no_two_surfaces_share_a_place():
    apart = np.linalg.norm(SURFACES[:, None] - SURFACES, axis=-1) + 1e3 * np.eye(len(SURFACES))
    assert apart.min() >= 15


def test_the_ids_play_it_without_a_warning():
    for env_id in ("RISAirComp", "PoweredAirComp", "MmWaveUplink", "DownlinkSumRate"):
        with warnings.catch_warnings(action="error"):
            env = gym.make(f"ris_gym/{env_id}-v0", site="munich", split="test")
        assert env.unwrapped.task.world.deployment.users.tolist() == list(range(2400, 3000))
