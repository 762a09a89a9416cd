import dataclasses
from pathlib import Path

import numpy as np
import pytest

from ris_baselines import ORACLE_VERSION, lower_bound, solve, suites
from ris_baselines.running import evaluation
from ris_baselines.running.evaluation import load_cases
from ris_baselines.suites import Suite, freezing
from ris_gym import parts
from ris_gym.tasks import streams
from support_policies import IDS as REFINING

ID = "ris_gym/RISAirComp-v0"
IDS = [*REFINING, "ris_gym/RISAirCompPilots-v0", "ris_gym/DownlinkPilots-v0"]
STORED = Path(__file__).parents[1] / "data" / "v1" / "suite.npz"

pytestmark = pytest.mark.filterwarnings("error:The frozen suite")


@pytest.mark.parametrize("env_id", IDS)
def test_each_id_s_suites_are_whole_current_and_need_no_solve(env_id, monkeypatch):
    monkeypatch.delattr(evaluation, "in_order")
    test, validation = load_cases(env_id), load_cases(env_id, split="validation")
    assert (len(test), len(validation), len({*test.seeds, *validation.seeds})) == (200, 64, 264)
    assert test.recipe["oracle_version"] == ORACLE_VERSION
    assert np.array_equal(test.oracle_feasible, test.oracle_status != "infeasible")
    assert (test.bound_db <= test.oracle_cost_db + 1e-9)[test.oracle_feasible].all()


@pytest.mark.parametrize("env_id", IDS)
def test_stored_designs_are_lawful_and_no_worse_than_the_live_oracle_s(env_id):
    cases, suite = load_cases(env_id, count=2), suites.find_suite(env_id, "test")
    system, (batch, _) = cases.system, next(cases.instances())
    designs = system.complete(batch, {name: value[:2] for name, value in suite.points.items()})
    assert np.array_equal(system.violation(batch, designs) == 0, cases.oracle_feasible)
    for case, seed in enumerate(cases.seeds):
        assert cases.oracle_db[case] <= solve(system, batch[case], seed=seed).score_db + 0.01


def test_stored_bounds_are_those_of_their_own_instances():
    cases = load_cases("AirComp", count=3)
    batch, _ = next(cases.instances())
    expected = [lower_bound(cases.system, batch[case]) for case in range(3)]
    np.testing.assert_allclose(10 ** (cases.bound_db / 10), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "seed", "said"),
    [
        ({"num_elements": 40, "control": "phases", "csi_error_db": -10}, 0, "of the frozen test"),
        ({"noise_dbm": -80}, 0, "does not apply: noise_dbm changed"),
        ({"phase_bits": 1}, 0, "does not apply: phase_bits changed"),
        ({"task": "track", "horizon": 2}, 0, "does not apply"),
        ({"instance_seed": 0}, 0, "nothing of other channels"),
        ({}, 1, "does not apply"),
    ],
)
def test_the_suite_is_used_exactly_when_the_true_instances_are_its_own(settings, seed, said):
    cases = load_cases(ID, settings, count=1, seed=seed)
    assert said in cases.source
    assert (cases.recipe is None) == ("frozen test" not in said)


def test_changed_draws_never_pass_silently(monkeypatch):
    def other(seed, purpose, slot=0):
        return np.random.default_rng([seed, purpose, slot, 1])

    monkeypatch.setattr(streams, "generator", other)
    with pytest.warns(UserWarning, match="no longer give the instances"):
        cases = load_cases(ID, count=2)
    assert cases.recipe is None
    assert "does not apply" in cases.source


def test_costs_come_from_the_stored_designs(tmp_path, monkeypatch):
    suite, before = suites.find_suite(ID, "test"), load_cases(ID, count=3).oracle_db
    suite.points["phases"][1] = 0
    monkeypatch.setitem(parts.registered("suite"), ID, tmp_path / "spoilt")
    suite.save(tmp_path / "spoilt.test.npz")
    assert (load_cases(ID, count=3).oracle_db > before + 1).tolist() == [False, True, False]


def test_an_interrupted_freeze_goes_on_where_it_stopped(tmp_path, monkeypatch):
    whole, solved = freezing.freeze(ID, "validation", tmp_path / "whole", 3), []

    def fragile(*arguments, seed, **options):
        solved.append(seed)
        if len(solved) == 5:
            raise KeyboardInterrupt
        return solve(*arguments, seed=seed, **options)

    monkeypatch.setattr(freezing, "solve", fragile)
    monkeypatch.setattr(freezing, "_CASES_PER_SAVE", 1)
    with pytest.raises(KeyboardInterrupt):
        freezing.freeze(ID, "validation", tmp_path / "cut", 3)
    path = suites.suite_path(ID, "validation", tmp_path / "cut")
    assert not path.exists()
    freezing.freeze(ID, "validation", tmp_path / "cut", 3)
    assert set(solved[5:]) == {whole.seeds[2]}
    assert list(path.parent.iterdir()) == [path]
    np.testing.assert_allclose(Suite.load(path).points["phases"], whole.points["phases"])


def test_bounds_can_be_found_again_while_the_designs_stay(tmp_path):
    suite = Suite.load(STORED)
    loose = dataclasses.replace(suite, bounds=suite.bounds / 2)
    freezing.renew_bounds("ris_gym/AirComp-v0", loose, tmp_path)
    renewed = Suite.load(tmp_path / "AirComp-v0.test.npz")
    np.testing.assert_allclose(renewed.bounds, suite.bounds, rtol=1e-4)
    np.testing.assert_array_equal(renewed.points["beamformer"], suite.points["beamformer"])


def test_a_suite_of_version_1_still_opens_and_scores_within_its_bounds():
    suite = Suite.load(STORED)
    assessed = suite.assess(evaluation.plan_cases("AirComp", {}, "test", len(suite)))
    np.testing.assert_allclose(assessed.cost, suite.bounds, rtol=2e-5)


@pytest.mark.parametrize("fault", ["cut", "empty", "pickled", "newer"])
def test_a_damaged_suite_is_refused_by_name(tmp_path, monkeypatch, fault):
    path, suite = tmp_path / "spoilt.npz", Suite.load(STORED)
    if fault == "pickled":
        dataclasses.replace(suite, statuses=suite.statuses.astype(object)).save(path)
    elif fault == "newer":
        with monkeypatch.context() as patch:
            patch.setattr(suites, "VERSION", 2)
            suite.save(path)
    else:
        path.write_bytes(STORED.read_bytes()[: 500 if fault == "cut" else 0])
    with pytest.raises(ValueError, match=r"spoilt\.npz is not a suite of version 1"):
        Suite.load(path)
