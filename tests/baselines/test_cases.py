import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_baselines.running.cases import draw_cases, fingerprint
from ris_gym import Links, tree
from ris_gym.envs.registry import configure_id
from support_envs import ALL_IDS

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 4}


def cases(split="test", count=None, seed=0, **settings):
    return draw_cases(*configure_id(ID, **SMALL | settings), split, count, seed)


def recorded(count):
    return ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(1), count).links


def test_splits_and_seeds_share_no_case_and_more_cases_extend_fewer():
    test, validation, other = cases().seeds, cases("validation").seeds, cases(seed=1).seeds
    assert (len(test), len(validation)) == (200, 64)
    assert len({*test, *validation, *other}) == 464
    assert np.array_equal(cases(count=5).seeds, test[:5])


def test_a_single_environment_replays_a_case_from_its_seed():
    draws = cases(count=3, csi_error_db=-10)
    truth, estimate = next(draws.instances())
    env = gym.make(ID, **SMALL, csi_error_db=-10, control="phases")
    env.reset(seed=int(draws.seeds[2]))
    np.testing.assert_allclose(env.unwrapped.instance.direct, truth.direct[2])
    np.testing.assert_allclose(env.unwrapped.estimate.ris_ap, estimate.ris_ap[2])


def test_a_file_gives_each_sample_of_its_split_once():
    links = recorded(50)
    draws = file_cases(links)
    assert draws.samples.tolist() == list(range(40, 50))
    assert np.array_equal(next(draws.instances())[0].direct, links.direct[40:])
    assert file_cases(links, count=1000).samples.tolist() == list(range(40, 50))
    assert file_cases(links, count=2).samples.tolist() == [40, 45]
    assert file_cases(links, task="track", horizon=3).samples.tolist() == [40, 43, 46]


def file_cases(links, count=None, **settings):
    return draw_cases(
        *configure_id(ID, channel_file=links, split="test", **settings), "test", count
    )


@pytest.mark.parametrize(
    ("own", "asked", "culprit"),
    [
        ({}, {"task": "track"}, "task='track'"),
        ({"task": "track"}, {"task": "refine"}, "task='refine'"),
        ({"task": "track"}, {"horizon": 5}, "horizon=5"),
        ({}, {"csi_error_db": -3}, "csi_error_db"),
    ],
)
def test_another_interface_cannot_change_the_channels(own, asked, culprit):
    with pytest.raises(ValueError, match=culprit):
        cases(count=1, **own).through(**asked)


def test_large_instances_come_in_smaller_chunks():
    draws = cases(count=20, num_devices=100, num_elements=1000)
    assert max(map(len, draws.chunks())) * 100 * 1000 < 1_000_000
    assert np.array_equal(np.concatenate([chunk.seeds for chunk in draws.chunks()]), draws.seeds)


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_the_fingerprint_bears_rounding_but_sees_a_change_in_any_array(env_id):
    batch, _ = next(draw_cases(*configure_id(env_id), "test", 2).instances())
    batch = dataclasses.replace(batch, origin=None)
    own = fingerprint(batch)
    assert (
        np.abs(fingerprint(tree.map_arrays(lambda a: a * (1 + 4e-16), batch)) - own).max() < 1e-12
    )
    for name in batch.arrays():
        changed = tree.copy(batch)
        changed.arrays()[name][1] *= 1.0001
        drift = np.abs(fingerprint(changed) - own).max(-1)
        assert drift[0] < 1e-12 < 1e-6 < drift[1]
    flipped = batch.map_links(lambda k: Links(k.direct[:, ::-1], k.device_ris, k.ris_ap))
    assert np.abs(fingerprint(flipped) - own).max() > 1e-3
