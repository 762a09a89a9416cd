import copy
import dataclasses
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

from ris_gym import Rays, Site, save_site
from ris_gym.channels.sites import arrays
from ris_gym.tasks.streams import Streams
from support_sites import (
    AP,
    FACTS,
    SMALL,
    SURFACE,
    WAVELENGTH,
    exact,
    paths,
    rays,
    room,
    town,
    users,
)

ROOM, TOWN = room(), town()


def make(env_id="RISAirComp", site=ROOM, **settings):
    return gym.make(f"ris_gym/{env_id}-v0", site=site, **SMALL | settings).unwrapped


def drawn(site=ROOM, count=100, **settings):
    """The traced user of each device in some episodes, known by its channel to one antenna."""
    settings = SMALL | {"num_antennas": 1} | settings
    envs = gym.make_vec("ris_gym/RISAirComp-v0", count, site=site, **settings).unwrapped
    envs.task.world.begin(Streams(0, count), None, None)
    same = np.isclose(envs.task.world.truth.direct, site.direct.gains.sum(1), atol=0)
    assert (same.sum(-1) == 1).all()
    return same.argmax(-1)


def places(env):
    return env.task.world.positions(0)["devices"]


def near(found, expected):
    return abs(found - expected).max() < 3e-3 * abs(np.array(expected)).max()


@pytest.mark.parametrize(("surface", "side"), [("ideal", lambda c: c.clip(0)), ("star", abs)])
def test_arrays_are_half_wavelength_and_an_element_has_an_aperture(surface, side):
    env = make(surface=surface, num_antennas=3)
    env.reset(seed=0)
    antennas = [AP + WAVELENGTH * np.array([x, 0, 0]) for x in (-0.5, 0, 0.5)]
    grid = [[x, 0, z] for x in (0.5, 0, -0.5) for z in (-0.25, 0.25)]
    elements = SURFACE + WAVELENGTH * np.array(grid)

    def at_surface(point):
        pattern = np.sqrt(np.pi * side(paths(SURFACE, point)[2][:, 1]))
        return [exact(element, point, pattern) for element in elements]

    assert near(env.instance.direct, [[exact(a, user) for a in antennas] for user in places(env)])
    assert near(env.instance.device_ris, [at_surface(user) for user in places(env)])
    assert near(env.instance.ris_ap, [at_surface(antenna) for antenna in antennas])


def test_the_geometry_decides_who_is_behind_a_star_surface():
    spots = users(8) * np.repeat([[1, 1, 1], [1, -1, 1]], [6, 2], axis=0)
    links = rays(AP, spots), rays(SURFACE, spots), rays(AP, [SURFACE])
    site = Site(*links, positions=np.vstack([AP, SURFACE, spots]), **FACTS)
    for given, behind in (({}, [0, 0, 0, 1]), ({"devices_behind": [0, 2]}, [1, 0, 1, 0])):
        env = make("DownlinkSumRate", site, surface="star", num_devices=4, **given)
        for seed in range(4):
            env.reset(seed=seed)
            assert list(places(env)[:, 1] < 0) == behind
        reflecting = dict.fromkeys(env.system.surface_blocks, np.full(6, np.pi / 2))
        added = env.system.channels(env.instance, reflecting) - env.instance.direct
        assert list(abs(added).max(-1) < 1e-9 * abs(added).max()) == behind
    assert make(surface="star").system.devices_behind == ()
    with pytest.raises(ValueError, match=r"devices_behind=\[1\] does not fit the site"):
        make(surface="star", devices_behind=[1])


def test_a_site_too_large_for_tables_gives_the_same_channels(monkeypatch):
    first = make(site=TOWN)
    first.reset(seed=3)
    monkeypatch.setattr(arrays, "_TABLE_ENTRIES", 0)
    monkeypatch.setattr(arrays, "_CHUNK_ENTRIES", 0)
    second = make(site=town())
    second.reset(seed=3)
    for name, expected in first.instance.arrays().items():
        np.testing.assert_allclose(second.instance.arrays()[name], expected, rtol=1e-9)


def test_one_surface_splits_by_user_and_several_by_surface():
    for split, expected in {
        "train": range(14),
        "validation": (14, 15),
        "test": range(16, 20),
    }.items():
        found = drawn(split=split)
        assert set(found.ravel()) == set(expected)
        assert (found[:, 0] != found[:, 1]).all()
    for split, expected in {"train": range(7), "validation": [7], "test": (8, 9)}.items():
        surfaces = drawn(TOWN, split=split) // 4
        assert set(surfaces.ravel()) == set(expected)
        assert (surfaces[:, 0] == surfaces[:, 1]).all()


def test_users_walk_in_a_straight_line_and_the_surface_stands_still():
    env = make(task="track", speed_mps=2.0, slot_s=0.001, num_antennas=1, csi_delay=2)
    env.reset(seed=1)
    starts, headings = places(env), env.task.world._crowd.headings[0]
    first = env.instance

    def after(steps):
        return [[exact(AP, place)] for place in starts + 0.002 * steps * headings]

    assert near(env.estimate.direct, after(-2))
    for _ in range(7):
        env.step(np.zeros(env.action_space.shape, np.float32))
    assert near(env.instance.direct, after(7))
    assert not near(env.instance.direct, after(0))
    np.testing.assert_array_equal(env.instance.ris_ap, first.ris_ap)
    pattern = np.sqrt(np.pi * paths(SURFACE, starts[0])[2][:, 1].clip(0))
    corner = SURFACE + WAVELENGTH * np.array([0.5, 0, -0.25])
    assert near(
        env.instance.device_ris[0, 0], exact(corner, starts[0] + 0.014 * headings[0], pattern)
    )


def test_a_device_with_two_antennas_has_two_rows_of_one_user():
    env = make("MmWaveUplink", num_device_antennas=2, num_antennas=1)
    env.task.world.begin(Streams(0, 1), None, None)
    across = np.cross([0, 0, 1], env.task.world._crowd.headings[0]) * WAVELENGTH / 4
    ends = [p + sign * a for p, a in zip(places(env), across, strict=True) for sign in (-1, 1)]
    assert near(env.task.world.truth.links.direct[0, :, 0], [exact(AP, end) for end in ends])


def test_more_devices_than_users_stand_nearby_with_channels_of_their_own():
    with pytest.warns(UserWarning, match="4 users at a surface, for 9 devices"):
        env = make(num_devices=9, split="test")
    env.reset(seed=0)
    assert len(np.unique(env.instance.direct[:, 0].round(12))) == 9
    assert {tuple(place) for place in places(env)} == {tuple(place) for place in users(20)[16:]}


@pytest.mark.parametrize(
    "env_id", ["RISAirComp", "PoweredAirComp", "MmWaveUplink", "DownlinkSumRate"]
)
@pytest.mark.parametrize("task", ["refine", "oneshot", "track", "pilots"])
def test_every_system_with_a_surface_plays_every_task(env_id, task):
    if (env_id, task) == ("PoweredAirComp", "pilots"):
        with pytest.raises(ValueError, match="no pilot measures"):
            make(env_id, task=task)
        return
    settings = {"num_devices": 1, "num_antennas": 1, "num_elements": 1, "control": "all"}
    env = make(env_id, task=task, **settings)
    env.reset(seed=0)
    assert np.isfinite(env.step(np.ones(env.action_space.shape, np.float32))[1])
    for links in env.instance.all_links().values():
        assert np.isclose(links.direct[0, 0], ROOM.direct.gains.sum(1), atol=0).any() != (
            task == "track"
        )


def test_the_prior_of_pilots_knows_only_the_training_split():
    sounding = make(site=TOWN, task="pilots", split="test", num_antennas=1).task.sounding
    direct = sounding.sample(np.random.default_rng(0), 200).direct
    met = np.isclose(direct, TOWN.direct.gains.sum(1), atol=0).any((0, 1))
    assert met.tolist() == [True] * 28 + [False] * 12


def test_a_path_a_copy_and_a_pickle_play_the_same_episode(tmp_path):
    save_site(tmp_path / "room.npz", ROOM)
    env, saved = make(), make(site=tmp_path / "room.npz")
    expected = env.reset(seed=5)[0]
    for other in (saved, copy.deepcopy(env), pickle.loads(pickle.dumps(saved))):
        np.testing.assert_array_equal(other.reset(seed=5)[0], expected)
    assert not np.array_equal(env.reset(seed=6)[0], expected)


def without_rays(*links):
    def emptied(rays):
        return dataclasses.replace(rays, gains=rays.gains * (np.arange(20) != 3)[:, None])

    return dataclasses.replace(ROOM, **{link: emptied(getattr(ROOM, link)) for link in links})


BLOCKED = dataclasses.replace(ROOM, direct=Rays.none(20), ris_ap=ROOM.ris_ap.strongest(1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"site": room(normal=None)}, "has no normal"),
        ({"site": room(ap_axis=None)}, "has no ap_axis"),
        ({"site": room(carrier_hz=None), "task": "track"}, "has no carrier_hz"),
        ({"task": "track", "carrier_hz": 1e9}, "disagrees with the site"),
        ({"task": "track", "correlation": 0.5}, "walk at speed_mps"),
        ({"speed_mps": 1.0}, "task='refine' needs speed_mps=None"),
        ({"channel_file": "set.npz"}, "a site needs channel_file=None"),
        ({"site": "munch"}, "Did you mean 'munich'"),
        ({"site": town(2), "split": "test"}, "at least 3 surfaces"),
        ({"site": without_rays("direct", "device_ris")}, "user 3 has no channel.*drop_silent"),
        ({"site": dataclasses.replace(BLOCKED, normal=(0, -1, 0))}, "20 of 20 .* Check its normal"),
        ({"env_id": "MmWaveQueue"}, "task='queue' needs site=None"),
    ],
)
def test_what_a_site_lacks_or_cannot_do_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


def test_a_system_without_a_surface_is_refused():
    with pytest.raises(ValueError, match="AirComp has none"):
        gym.make("ris_gym/AirComp-v0", site=ROOM)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"direct_exponent": 2.0}, "direct_exponent has no effect: site"),
        ({"noise_dbm": 10.0}, "SNR of -"),
        ({"site": dataclasses.replace(ROOM, normal=(0, 0, -1))}, "Check its normal"),
    ],
)
def test_doubtful_settings_are_warned_of_and_sound_ones_are_not(settings, message):
    with warnings.catch_warnings(action="error"):
        make(site=without_rays("direct"), power_dbm=20)
    with pytest.warns(UserWarning, match=message):
        make(**settings)
