import copy
import dataclasses
import pickle
import sys
import tracemalloc
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_baselines import solve
from ris_gym import Links, save_channels, tree
from ris_gym.envs.single import RISEnv
from ris_gym.tasks.recording import split_samples
from support_envs import IDS, assert_same, make, random_actions
from support_files import assert_same_links, random_links, workspace

RIS = "ris_gym/RISAirComp-v0"
LINKS = random_links(samples=20)

pytestmark = pytest.mark.filterwarnings("ignore:.*mean channel gain")


@pytest.fixture
def path(tmp_path):
    save_channels(tmp_path / "set.npz", LINKS)
    return tmp_path / "set.npz"


def sample_of(instance):
    """The index in `LINKS` of each member of a batch."""
    matches = instance.direct[..., 0, 0, None] == LINKS.direct[:, 0, 0]
    assert matches.any(-1).all()
    return matches.argmax(-1).tolist()


@pytest.mark.parametrize("env_id", IDS)
def test_every_system_takes_its_sizes_and_channels_from_a_file(env_id, tmp_path):
    system = make(env_id).unwrapped.system
    links = system.sample(np.random.default_rng(0), 5).links
    save_channels(tmp_path / "set.npz", links)
    with warnings.catch_warnings(action="error"):
        env = gym.make(env_id, channel_file=str(tmp_path / "set.npz")).unwrapped
    assert env.system == system
    env.reset(seed=0, options={"sample": 3})
    assert_same_links(env.instance.links, links[3])
    info = env.step(random_actions(env, 1)[0])[4]
    assert info["score_db"] == pytest.approx(system.assess(env.instance, env.design).score_db)
    assert solve(system, env.instance, "quasi-newton").score_db < info["score_db"]


@pytest.mark.parametrize(
    ("env_id", "settings", "demand", "bounds"),
    [
        ("MmWaveUplink", {"data_range_nats": [70, 90]}, "data_nats", (70, 90)),
        ("PoweredAirComp", {"efficiency_range": [0.2, 0.4]}, "harvest_gain", (20, 40)),
    ],
)
def test_demands_are_drawn_from_the_parameters(env_id, settings, demand, bounds, path):
    envs = gym.make_vec(f"ris_gym/{env_id}-v0", 200, channel_file=path, **settings)
    envs.reset(seed=0, options={"sample": 0})
    drawn = getattr(envs.instance, demand)
    assert (drawn.min(), drawn.max()) == pytest.approx(bounds, abs=0.5)


def test_the_downlink_is_the_same_links_unless_it_has_its_own_file(path, tmp_path):
    other = random_links(samples=20, seed=1)
    save_channels(tmp_path / "down.npz", other)
    for settings, downlink in [({}, LINKS), ({"downlink_file": tmp_path / "down.npz"}, other)]:
        env = gym.make("ris_gym/PoweredAirComp-v0", channel_file=path, **settings).unwrapped
        env.reset(options={"sample": 7})
        assert_same_links(env.instance.uplink, LINKS[7])
        assert_same_links(env.instance.downlink, downlink[7])
    save_channels(tmp_path / "down.npz", other[:19])
    with pytest.raises(ValueError, match=r"down\.npz has links of shapes"):
        gym.make("ris_gym/PoweredAirComp-v0", channel_file=path, **settings)


def test_the_sensors_share_the_rows_out_by_their_antenna_counts():
    links = random_links(devices=5)
    env = gym.make("ris_gym/SensorNetwork-v0", channel_file=links, sensor_antennas=[2, 3]).unwrapped
    env.reset(options={"sample": 1})
    assert_same(list(env.instance.channels), [links.direct[1, :2].T, links.direct[1, 2:].T])


def test_a_system_without_a_surface_takes_the_direct_links(path):
    env = gym.make("ris_gym/AirComp-v0", channel_file=path).unwrapped
    env.reset(options={"sample": 2})
    assert_same_links(env.instance.links, Links(LINKS.direct[2]))


def test_the_splits_of_any_file_are_consecutive_and_none_is_empty():
    for count in range(3, 200):
        parts = [split_samples(count, name) for name in ("train", "validation", "test")]
        assert all(parts)
        assert [sample for part in parts for sample in part] == list(range(count))


@pytest.mark.parametrize("settings", [{}, {"task": "track", "horizon": 2, "csi_delay": 2}], ids=str)
@pytest.mark.parametrize(
    ("split", "expected"),
    [("all", range(20)), ("train", range(14)), ("validation", [14, 15]), ("test", range(16, 20))],
)
def test_a_split_meets_all_of_its_samples_and_no_other(split, expected, settings, path):
    envs = gym.make_vec(RIS, 200, channel_file=path, split=split, **settings)
    envs.reset(seed=0)
    met = {*sample_of(envs.instance), *sample_of(envs.estimate)}
    for action in random_actions(envs, 2):
        envs.step(action)
        met |= {*sample_of(envs.instance), *sample_of(envs.estimate)}
    assert met == set(expected)


@pytest.mark.parametrize("env_id", [i for i in IDS if "Sensor" not in i])
def test_a_trace_is_played_in_order_and_known_late(env_id, path):
    env = gym.make(env_id, channel_file=path, task="track", horizon=4, csi_delay=2).unwrapped
    env.reset(seed=0, options={"sample": 9})
    played = []
    for action in random_actions(env, 4):
        played.append((sample_of(env.instance), sample_of(env.estimate)))
        env.step(action)
    assert played == [(9, 7), (10, 8), (11, 9), (12, 10)]


def test_errors_apply_to_a_file_and_leave_it_and_its_order_unchanged(path):
    exact, noisy = (gym.make_vec(RIS, 50, channel_file=path, csi_error_db=e) for e in (None, -20))
    exact.reset(seed=0)
    noisy.reset(seed=0)
    assert_same_links(noisy.instance.links, LINKS[sample_of(exact.instance)])
    error = noisy.estimate.ris_ap - noisy.instance.ris_ap
    assert error.std() == pytest.approx(0.1, rel=0.1)


def test_a_large_file_is_held_once_by_environments_and_their_copies(tmp_path):
    links = tree.map_arrays(lambda array: np.tile(array, (5000, 1, 1)), LINKS)
    save_channels(tmp_path / "big.npz", links)
    tracemalloc.start()
    try:
        envs = [gym.make(RIS, channel_file=tmp_path / "big.npz") for _ in range(4)]
        envs += [copy.deepcopy(envs[0]), pickle.loads(pickle.dumps(envs[0]))]
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # The largest link is a map of the file, which other processes share too.
    assert held < 1.2 * (links.direct.nbytes + links.device_ris.nbytes)
    envs[-1].reset(options={"sample": 99_999})
    assert_same_links(envs[-1].unwrapped.instance.links, LINKS[19])


def test_a_pickle_goes_on_in_another_folder(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    env = gym.make(RIS, channel_file="set.npz", task="track", horizon=5).unwrapped
    env.reset(seed=0)
    monkeypatch.chdir(path.parent.parent)
    twin = pickle.loads(pickle.dumps(env))
    for action in random_actions(env, 3):
        assert_same(env.step(action), twin.step(action))


def test_a_file_that_is_saved_again_is_read_again(path):
    assert gym.make(RIS, channel_file=path).unwrapped.system.num_devices == 2
    save_channels(path, random_links(samples=20, devices=5))
    assert gym.make(RIS, channel_file=path).unwrapped.system.num_devices == 5


def test_channels_without_path_loss_under_a_physical_noise_power_get_a_warning(path):
    with pytest.warns(UserWarning, match=r"set\.npz: .* SNR of 127 dB .*noise_dbm=-90"):
        gym.make(RIS, channel_file=path)
    with warnings.catch_warnings(action="error"):
        gym.make(RIS, channel_file=path, noise_dbm=20)


def test_a_foreign_file_says_how_to_import_it(tmp_path):
    np.savez(tmp_path / "theirs.npz", **workspace(LINKS))
    with pytest.raises(
        ValueError, match=r"theirs\.npz .* ris-gym channels import .* Hd: \(3, 2, 20"
    ):
        gym.make(RIS, channel_file=tmp_path / "theirs.npz")


def test_a_device_with_no_path_is_located_with_a_way_out(path):
    links = tree.copy(LINKS)
    links.direct[11, 1] = links.device_ris[11, 1] = 0
    save_channels(path, links)
    with pytest.raises(ValueError, match=r"set\.npz, sample 11: Device 1 .* --drop-silent"):
        gym.make(RIS, channel_file=path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_elements": 9}, "num_elements=9 disagrees"),
        ({"task": "track"}, "horizon=32 is longer than the trace"),
        ({"task": "track", "horizon": 2, "correlation": 0.9}, "correlation"),
        ({"downlink_file": LINKS}, "no downlink"),
        ({"channel_file": Links(LINKS.direct)}, "no RIS links"),
        ({"channel_file": LINKS[0], "split": "test"}, "at least 3 samples"),
        ({"channel_file": None, "split": "test"}, "split"),
    ],
)
def test_settings_that_do_not_fit_the_file_are_named(settings, message, path):
    with pytest.raises(ValueError, match=message):
        gym.make(RIS, **{"channel_file": path} | settings)


def test_a_sample_outside_the_split_is_refused(path):
    with pytest.raises(ValueError, match="from 0 to 13"):
        gym.make(RIS, channel_file=path, split="train").reset(options={"sample": 14})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Normalised(ris_gym.AirComp):
    """Its channels are drawn divided by the noise, so `noise_dbm` acts in `realize` alone."""

    @property
    def unit_noise(self):
        return ris_gym.AirComp(**self.parameters() | {"noise_dbm": 30})

    def complete(self, instance, point):
        return self.unit_noise.complete(instance, point)

    def linearize(self, instance, point):
        return self.unit_noise.linearize(instance, point)

    def cost(self, instance, design):
        return self.unit_noise.cost(instance, design)

    def realize(self, slow, fading):
        drawn = super().realize(slow, fading)
        return ris_gym.Instance(Links(drawn.direct * 10 ** (-self.noise_dbm / 20)))


@pytest.mark.parametrize("noise_dbm", [-90, -30, 20])
def test_the_scale_warning_never_advises_a_setting_that_a_file_overrides(noise_dbm):
    system = Normalised(noise_dbm=noise_dbm)
    with pytest.warns(UserWarning, match=r"SNR of -100 dB .* no effect on a file.* the mapping"):
        RISEnv(system, channel_file=Links(1e-5 * LINKS.direct))
    with warnings.catch_warnings(action="error"):
        RISEnv(system, channel_file=Links(LINKS.direct))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("make", [gym.make, lambda *id, **file: gym.make_vec(*id, 2, **file)])
def test_a_mapped_file_is_let_go_when_its_last_environment_closes(make, path, monkeypatch):
    def is_mapped():
        return str(path) in Path("/proc/self/maps").read_text()

    monkeypatch.setattr("ris_gym.channels.files.stored._MAPPED_ENTRIES", 1)
    first, second = (make(RIS, channel_file=path, noise_dbm=20) for _ in range(2))
    before = first.reset(seed=0)
    first.close()
    assert is_mapped()
    second.close()
    assert not is_mapped()
    assert_same(first.reset(seed=0), before)
    save_channels(path, LINKS[::-1])
    with pytest.raises(ValueError, match="has changed since close"):
        second.reset(seed=0)
