"""What a sweep's rows and summary hold."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import ris_baselines
import ris_gym
from ris_baselines.running.cases import draw_cases
from ris_experiments import Method, sweep
from ris_gym.envs.registry import configure_id
from support_sweeps import SMALL, matched_mse_db


def replayed(env_id, row, **settings):
    env = gym.make(f"ris_gym/{env_id}-v0", **settings)
    observation, _ = env.reset(seed=int(row.seed))
    return env, observation


def test_each_row_is_the_closed_form_on_the_instance_of_its_seed(run):
    rows = run("AirComp", ["matched"], {"num_antennas": [2, 4]}, num_devices=3).rows
    assert list(zip(rows.num_antennas, rows.draw, strict=True)) == [
        (antennas, draw) for antennas in (2, 4) for draw in range(3)
    ]
    for row in rows.itertuples():
        env = replayed("AirComp", row, num_devices=3, num_antennas=row.num_antennas)[0].unwrapped
        assert row.cost_db == pytest.approx(matched_mse_db(env.system, env.instance.direct))
        assert row.cost == pytest.approx(10 ** (row.cost_db / 10))


def test_points_of_equal_sizes_share_their_channels(run):
    rows = run("AirComp", ["matched"], {"power_dbm": np.array([10, 17])}, **SMALL).rows
    low, high = rows.cost_db.to_numpy().reshape(2, 3)
    np.testing.assert_allclose(low - high, 7)
    assert len(set(low)) == 3


def test_draws_differ_between_seeds_and_from_the_test_cases(run):
    first, second = (set(run("AirComp", "matched", seed=s, **SMALL).rows.seed) for s in (0, 1))
    tests = set(draw_cases(*configure_id("AirComp"), "test").seeds)
    assert not first & second
    assert not first & tests


def test_the_summary_has_students_intervals_and_paired_gaps(run):
    report = run("AirComp", ["matched", "guessing"], draws=8, **SMALL)
    matched, guessing = report.rows.score_db.to_numpy().reshape(2, 8)
    summary = report.summary.iloc[1]
    own = stats.ttest_1samp(guessing, 0).confidence_interval()
    paired = stats.ttest_rel(guessing, matched).confidence_interval()
    assert summary.score_db + summary.score_margin_db == pytest.approx(own.high)
    assert summary.gap_db - summary.gap_margin_db == pytest.approx(paired.low)


def test_a_method_with_fewer_draws_is_paired_on_those(run):
    methods = {"all": "matched", "few": Method("matched", episodes=2)}
    summary = run("AirComp", methods, draws=5, **SMALL).summary
    assert list(summary.draws) == [5, 2]
    assert list(summary.gap_db) == [0, 0]
    assert summary.score_db[0] != summary.score_db[1]


def test_an_axis_of_labels_moves_several_settings(run):
    grid = {"link": {"weak": {"power_dbm": 0, "noise_dbm": -90}, "strong": {"power_dbm": 5}}}
    summary = run("AirComp", "matched", grid, **SMALL).summary.set_index("link")
    assert summary.score_db["weak"] - summary.score_db["strong"] == pytest.approx(15)


def test_a_solver_is_given_the_estimate_and_evaluated_on_the_truth(run):
    for row in run("AirComp", "matched", csi_error_db=-10, **SMALL).rows.itertuples():
        env = replayed("AirComp", row, csi_error_db=-10, **SMALL)[0].unwrapped
        design = env.system.design(env.estimate, beamformer=env.estimate.direct[0])
        assert row.cost == pytest.approx(env.system.cost(env.instance, design))
        assert row.cost > 10 * env.system.cost(env.estimate, design)


@pytest.mark.parametrize("task", ["refine", "track"])
def test_the_gradient_rule_scores_as_in_a_plain_loop(run, task):
    settings = SMALL | {"task": task, "horizon": 5}
    for row in run("AirComp", "gradient-rule", draws=2, **settings).rows.itertuples():
        env, observation = replayed("AirComp", row, **settings)
        policy, scores = ris_baselines.BaselinePolicy(env, "gradient-rule"), []
        for _ in range(5):
            observation, *_, info = env.step(policy.predict(observation)[0])
            scores.append(info["score_db"])
        assert row.score_db == pytest.approx(np.mean(scores) if task == "track" else scores[-1])


def test_the_lower_bound_of_one_device_is_its_matched_filter(run):
    summary = run("AirComp", ["matched", "lower-bound"], num_devices=1).summary
    assert summary.gap_db[1] == pytest.approx(0, abs=1e-3)


def test_a_channel_file_gives_each_sample_once_and_no_more(run, tmp_path):
    system = ris_gym.AirComp(**SMALL)
    links = system.sample(np.random.default_rng(0), 3).links
    ris_gym.save_channels(tmp_path / "mine.npz", links)
    rows = run("AirComp", "matched", channel_file=tmp_path / "mine.npz").rows
    np.testing.assert_allclose(rows.cost_db, [matched_mse_db(system, h) for h in links.direct])
    with pytest.raises(ValueError, match="draws=4 is more than the 3"):
        run("AirComp", "matched", channel_file=tmp_path / "mine.npz", draws=4)


def test_histories_are_kept_only_on_request(run):
    row = run("AirComp", "quasi-newton", histories=True, **SMALL).rows.iloc[0]
    assert len(row["history.cost"]) > 1
    assert "history.cost" not in run("AirComp", "quasi-newton", **SMALL).rows


def test_a_failure_is_a_row_and_the_report_says_so(run):
    with pytest.warns(UserWarning, match="in raising"):
        report = run("AirComp", ["matched", "raising"], {"num_antennas": [2, 3]})
    failed = report.rows[report.rows.status == "failed"]
    assert list(failed.num_antennas) == [2, 2, 2]
    assert set(failed.message) == {"RuntimeError: =two antennas"}
    assert list(report.summary.no_result) == [0, 3, 0, 0]
    assert list(report.summary.feasible) == [1, 0, 1, 1]
    assert "raising gave no result in 3 of its runs (failed)" in str(report)


def test_a_name_stays_text_in_every_file(tmp_path):
    name = "=_a$\\bad{$ 50% | ../x"
    sweep("AirComp", {name: "matched"}, {"num_antennas": [2, 3]}, draws=5, workers=0, out=tmp_path)
    assert set(pd.read_json(tmp_path / "rows.jsonl", lines=True).method) == {name}
    for table in ("rows.csv", "summary.csv"):
        assert set(pd.read_csv(tmp_path / table).method) == {"'" + name}
    assert r"=\_a\$\textbackslash{}bad\{\$ 50\%" in (tmp_path / "summary.tex").read_text()
    assert "50% \\| ../x" in (tmp_path / "summary.md").read_text()
    assert json.loads((tmp_path / "sweep.json").read_text())["version"] == 2
    with Image.open(tmp_path / "plot.png") as picture:
        assert len(picture.getcolors(2**24)) > 20
    assert b"/Type3" not in (tmp_path / "plot.pdf").read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": ["mached"]}, "Did you mean 'matched'"),
        ({"methods": []}, "from 1 to 100 methods"),
        ({"methods": ["matched", "matched"]}, "a name twice"),
        ({"methods": {"a": {"method": "matched", "paus": 1}}}, "Method 'a'.*Did you mean 'pause'"),
        ({"methods": {"a": {"pause": 1}}}, "needs method ="),
        ({"methods": {"a": 3}}, "Method 'a'.*got a int"),
        ({"methods": ["lower-bound"], "task": "track"}, "needs a fixed instance"),
        ({"grid": {"num_antenas": [2]}}, "Did you mean 'num_antennas'"),
        ({"grid": {"num_antennas": [2, 0]}}, "num_antennas must be"),
        ({"grid": {"num_antennas": 2}}, "needs a list"),
        ({"grid": {"num_antennas": [2, 2.0]}}, "twice"),
        ({"grid": {"num_antennas": [2]}, "num_antennas": 3}, "set twice"),
        ({"grid": {"power_dbm": [np.nan]}}, "finite"),
        ({"grid": {"cost": {"a": {}}}}, "cannot be named"),
        ({"grid": {"instance_seed": range(10**12)}}, "the limit is 10,000"),
        ({"grid": {"instance_seed": range(3)}, "draws": 10**6}, "the limit is 2,000,000"),
        ({"draws": 0}, "draws must be"),
        ({"time_limit": 5}, "needs a process"),
        ({"workers": None, "scheduler": ""}, "must be an address"),
    ],
)
def test_a_mistake_is_refused_by_name_before_anything_is_written(run, tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        run("AirComp", **{"methods": ["matched"], "out": tmp_path / "out"} | change)
    assert not (tmp_path / "out").exists()
