"""Figures and tables for a paper. docs/check_latex.py sets them with the real pdfLaTeX."""

import csv
import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import ris_agents
from ris_experiments import LearningCurves, Method, Report, sweep
from ris_experiments.labels import parameter_label
from ris_experiments.reports.rows import Row


def row(name, gaps, seconds=1e-3, kind=""):
    gaps = np.array([gaps], dtype=float)
    ones = np.ones_like(gaps)
    statuses = np.full(gaps.shape, "played")
    return Row(name, kind, (), gaps - 20, gaps - 20, gaps, ones > 0, seconds * ones, statuses)


ROWS = (
    row("oracle", [0, 0, 0, 0], np.nan),
    row("a: long", [1, 4, 2, 1], 0.02),
    row("a: short", [3, 5, 4, 4], 0.002),
    row("b", [7, 9], kind="PPO, NOT UNSEEN"),
)
REPORT = Report("Toy", {}, "dB", "", 1, "", np.arange(4), None, np.zeros(4), ROWS)


def labelled(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def test_a_cdf_steps_through_the_sorted_runs_on_the_given_axes():
    axes = Figure().add_subplot()
    assert REPORT.plot_cdf(ax=axes, methods={"a: long": "Mine"}, of="gap") is axes.figure
    assert labelled(axes)["Mine"].get_xydata().tolist() == [
        [1, 0],
        [1, 0.25],
        [1, 0.5],
        [2, 0.75],
        [4, 1],
    ]


def test_names_that_agree_up_to_a_colon_make_one_curve_against_cpu_time():
    lines = labelled(REPORT.plot_cpu_time().axes[0])
    assert list(lines) == ["a", "b (NOT UNSEEN, 2 cases)"]
    np.testing.assert_allclose(lines["a"].get_xydata(), [[2, 4], [20, 2]])


def test_a_figure_has_no_caption_differs_in_grey_and_keeps_its_fonts_when_a_user_saves_it(tmp_path):
    figure = REPORT.plot_cdf()
    lines = labelled(figure.axes[0]).values()
    assert len({line.get_marker() for line in lines}) == len(lines) == 4
    assert (figure.texts, figure.axes[0].get_title()) == ([], "")
    assert figure.get_figwidth() <= 3.5
    figure.savefig(tmp_path / "cdf.pdf")
    assert b"/Type3" not in (tmp_path / "cdf.pdf").read_bytes()


def test_a_table_keeps_the_chosen_columns_and_every_warning_on_a_row():
    lines = REPORT.to_latex(["p95"], methods={"b": "Theirs", "a: short": "Mine"}).splitlines()
    assert [line for line in lines if line.endswith(r"\\")] == [
        r"Method & 95th pct \\",
        r"Theirs (NOT UNSEEN, 2 cases) & 8.900 \\",
        r"Mine & 4.850 \\",
    ]


def test_a_table_of_cases_that_the_oracle_cannot_serve_leads_with_those_that_it_can():
    oracle = dataclasses.replace(ROWS[0], feasible=np.array([[True, False, True, True]]))
    table = dataclasses.replace(REPORT, rows=(oracle, ROWS[1])).to_latex()
    assert "a: long & 1.333 " in table


def test_wrong_columns_and_too_many_are_named():
    with pytest.raises(ValueError, match="Did you mean 'gap'"):
        REPORT.to_latex(["gaps"])
    with pytest.warns(UserWarning, match="too many for one column"):
        REPORT.to_latex(["kind", "gap", "p95", "cost", "feasible", "failed", "cpu", "cases"])


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("pilot_power_dbm", "Pilot power (dBm)"),
        ("num_device_antennas", "Number of device antennas"),
        ("observation_snr_db", "Observation SNR (dB)"),
        ("speed_mps", "Speed (m/s)"),
        ("ris_position", "RIS position (m)"),
    ],
)
def test_a_parameter_is_labelled_in_words_and_units(name, label):
    assert parameter_label(name) == label


def test_a_sweep_draws_its_means_under_words():
    grid = {"noise_dbm": [-100, -90]}
    swept = sweep("AirComp", ["oracle"], grid, draws=2, workers=0, verbose=False)
    (axes,) = swept.plot(methods={"oracle": "Best"}).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Noise power (dBm)", "MSE (dB)")
    assert np.diff(labelled(axes)["Best"].get_ydata()) == pytest.approx(10, abs=0.01)
    assert "noise\\_dbm" not in swept.to_latex(["score"])


def test_learning_curves_give_the_gaps_that_training_logged_on_the_same_cases(tmp_path):
    folders = [tmp_path / str(seed) for seed in range(2)]
    short = {"algorithm": "backprop", "steps": 1, "validation_episodes": 3}
    agents = [ris_agents.train("AirComp", seed=i, out=f, **short) for i, f in enumerate(folders)]
    curves = LearningCurves("AirComp", episodes=3)
    curves.add_runs("agent", folders)
    curves.add_baselines({"best": agents[0]})
    logs = [csv.DictReader((f / "progress.csv").read_text().splitlines()) for f in folders]
    gaps = np.array([[float(line["gap_db"]) for line in log] for log in logs])
    lines = labelled(curves.plot().axes[0])
    np.testing.assert_allclose(lines["agent (2 seeds)"].get_ydata(), gaps.mean(0))
    np.testing.assert_allclose(lines["best"].get_ydata(), gaps[0].min())
    for other in ({"episodes": 4}, {"episodes": 3, "csi_error_db": -20}):
        with pytest.raises(ValueError, match="validated on other cases"):
            LearningCurves("AirComp", **other).add_runs("agent", folders)
    with pytest.raises(ValueError, match="must run every case"):
        curves.add_baselines({"few": Method("bnb", episodes=1)})
