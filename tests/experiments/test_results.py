"""The code that measures and writes the published results."""

import runpy
import types
from pathlib import Path

import numpy as np
import pytest

from ris_baselines.aircomp.batched import BatchedQuasiNewton
from ris_experiments import Method, Report, compare
from ris_experiments.reports.rows import Row
from ris_experiments.results import measuring
from ris_experiments.results.catalogue import AGENT, Table

page = types.SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "docs/write_results.py"))
)

PAGE = """Before.
<!-- first -->
old
<!-- end -->
Between.
<!-- other -->
kept
<!-- end -->
After.
"""


def study(gaps, **settings):
    """The cells of the table's row, for a report with these gaps and the oracle's."""
    rows = []
    for name, values in ({"oracle": np.zeros(4)} | gaps).items():
        gap = np.array([values], dtype=float)
        statuses = np.full(gap.shape, "played")
        rows.append(Row(name, "", (), gap, gap, gap, np.isfinite(gap), np.ones_like(gap), statuses))
    report = Report("Toy", settings, "dB", "", 1, "", np.arange(4), None, np.zeros(4), tuple(rows))
    line = page.studies({"toy": report}).splitlines()[-1]
    return [cell.strip() for cell in line.strip("|").split("|")]


def test_filling_replaces_only_the_named_parts_and_is_repeatable(tmp_path):
    path, new = tmp_path / "page.md", r"a \1 table"
    path.write_text(PAGE)
    for _ in range(2):
        page.fill(path, {"first": new, "absent": "unused"})
        assert path.read_text() == PAGE.replace("old", f"\n{new}\n")


@pytest.mark.parametrize(
    ("settings", "rival"),
    [({"phase_bits": 1}, "oracle"), ({"csi_error_db": -20}, "good"), ({"csi_delay": 2}, "good")],
)
def test_the_oracle_is_a_rival_only_when_it_knows_no_more(settings, rival):
    gaps = {AGENT: [1, 1, 1, 1], "poor": [5, 5, 5, 5], "good": [2, 2, 2, 2]}
    assert study(gaps, **settings)[1] == rival


@pytest.mark.parametrize(
    ("shift", "verdict"),
    [(-0.2, "wins, -0.20"), (-0.15, "ties, -0.15"), (0.15, "ties, +0.15"), (0.2, "loses, +0.20")],
)
def test_a_verdict_needs_the_paired_interval_to_exclude_zero(shift, verdict):
    # The differences are the shift ± 0.1, so the margin is t(3) · 0.1/√3 = 3.182 · 0.0577 = 0.18.
    rule = np.array([1.0, 5.0, 9.0, 13.0])
    gaps = {AGENT: rule + shift + [0.1, -0.1, 0.1, -0.1], "rule": rule}
    assert study(gaps, csi_delay=1)[-1].replace("\\", "") == f"{verdict} ± 0.18"


def test_the_batched_descent_comes_near_one_start_of_the_solver_given_enough_iterations():
    methods = {"short": BatchedQuasiNewton(1), "long": BatchedQuasiNewton(100)}
    methods["solver"] = Method("quasi-newton", options={"starts": 1})
    report = compare("RISAirComp", methods, episodes=16, verbose=False)
    # Each has its own random start, and may end in another local optimum.
    assert abs(report.difference("long", "solver").mean) < 0.3
    assert report.difference("short", "solver").mean > 1


def test_a_table_is_measured_again_only_when_it_or_the_machine_changes(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(Report, "plot", lambda *arguments: None)
    monkeypatch.setattr(measuring, "compare", lambda *a, **k: calls.append(k) or compare(*a, **k))

    def measured(episodes):
        settings = {"num_devices": 3, "num_elements": 4, "episodes": episodes}
        return measuring.measure(Table("RISAirComp", {"bare": "no-ris"}, settings), tmp_path)

    assert measured(2).to_json() == measured(2).to_json()
    assert len(calls) == 1
    assert measured(3)["bare"].episodes == 3
    assert len(calls) == 2
    monkeypatch.setattr(measuring, "machine", lambda: "another processor")
    measured(3)
    assert len(calls) == 3
