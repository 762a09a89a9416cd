"""A site through `train`, `compare` and `sweep`."""

import dataclasses
import warnings

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

import ris_agents
import ris_experiments
import ris_gym
from ris_gym import save_site
from support_sites import SMALL, room, town

ID, TOWN = "ris_gym/RISAirComp-v0", town()
TRAINING = {"algorithm": "es", "steps": 1, "validation_episodes": 2, "horizon": 2, **SMALL}


def compare(methods, **settings):
    with warnings.catch_warnings(action="ignore"):
        return ris_experiments.compare(ID, methods, episodes=2, verbose=False, **SMALL | settings)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    save_site(folder / "town.npz", TOWN)
    ris_agents.train(ID, site=folder / "town.npz", out=folder / "run", **TRAINING)
    return folder


def test_training_validation_and_test_use_their_own_surfaces(folder):
    agent = ris_agents.load(folder / "run")
    assert (agent.settings["site"], agent.settings["split"]) == (str(folder / "town.npz"), "train")
    assert "4 users at 1 surface of town.npz" in agent.training["validation"]["source"]
    report = compare({"agent": agent}, site=TOWN)
    assert "8 users at 2 surfaces of the site (split='test')" in report.source
    assert "NOT UNSEEN" not in str(report)
    with pytest.raises(ValueError, match="split must be 'train'"):
        ris_agents.train(ID, site=TOWN, split="all", **TRAINING)


def test_an_agent_is_marked_on_users_that_it_met_in_any_copy_of_the_site(folder):
    other = ris_gym.load_site(
        [room(4, seed) for seed in (9, 8, 7, 6, 5, 4, 3, 2, 1)] + [room(4, 11)]
    )
    other = dataclasses.replace(other, direct=other.direct.strongest(2), ap_axis=(0, 1, 0))
    report = compare({"agent": ris_agents.load(folder / "run")}, site=other, num_elements=4)
    assert "trained on 4 of the 8 test users" in str(report)


def test_a_model_that_played_the_whole_site_is_marked():
    with pytest.warns(UserWarning, match="site is played whole"):
        env = ris_agents.make_vec_env(ID, 1, site=TOWN, **SMALL)
    report = compare({"PPO": PPO("MlpPolicy", env, n_steps=64)}, site=TOWN)
    assert "trained on 8 of the 8 test users" in str(report)


def test_a_checkpoint_knows_its_site_by_content(folder):
    save_site(folder / "moved.npz", TOWN)
    ris_agents.train(ID, site=folder / "moved.npz", out=folder / "run", **TRAINING)
    save_site(folder / "moved.npz", town(9))
    with pytest.raises(ValueError, match="its site had other content"):
        ris_agents.train(ID, site=folder / "moved.npz", out=folder / "run", **TRAINING)
    ris_agents.train(ID, site=folder / "town.npz", out=folder / "run", **TRAINING)


def test_a_sweep_knows_its_site_by_content_and_takes_any_size(folder, tmp_path):
    def sweep(site, grid):
        settings = {"num_devices": 2, "num_antennas": 2, "draws": 2, "verbose": False}
        return ris_experiments.sweep(
            ID, ["random-phases"], grid, site=site, out=tmp_path, **settings
        )

    grid = {"num_elements": [1, 4]}
    first = sweep(folder / "town.npz", grid)
    assert sweep(TOWN, grid).rows.equals(first.rows)
    with pytest.raises(ValueError, match=r"other settings: settings\.site"):
        sweep(town(9), grid)
    with pytest.raises(ValueError, match="cannot be swept: site replaces"), pytest.warns():
        sweep(TOWN, {"direct_exponent": [2.0, 2.5]})


def test_a_report_is_verified_only_on_its_own_site(folder, tmp_path):
    compare({}, site=TOWN, out=tmp_path)
    assert not ris_experiments.verify(tmp_path, site=folder / "town.npz").differences
    with pytest.raises(ValueError, match="This site is not the report's"):
        ris_experiments.verify(tmp_path, site=town(9))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Placed(ris_gym.RISAirComp):
    site: str = "roof"


def test_a_system_may_keep_a_parameter_of_its_own_named_site():
    ris_gym.register("lab/Placed-v0", Placed, **SMALL)
    try:
        report = ris_experiments.compare("lab/Placed-v0", episodes=1, verbose=False, site="yard")
    finally:
        del gym.registry["lab/Placed-v0"]
    assert "fresh test instance" in report.source
