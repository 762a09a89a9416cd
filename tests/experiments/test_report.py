import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ris_experiments import Report, compare

STORED = Path(__file__).parents[1] / "data" / "v1" / "report.json"
NAME = r"=cmd|$\bad_{ & 100%"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    settings = {"num_devices": np.int64(3), "num_elements": 4}
    report = compare(
        "RISAirComp", {NAME: "no-ris"}, episodes=5, out=folder, verbose=False, **settings
    )
    return report, folder


def test_the_summary_follows_from_the_runs_file(saved):
    _, folder = saved
    runs, summary = (
        pd.read_csv(folder / f"{name}.csv", index_col="method") for name in ("runs", "summary")
    )
    mine, oracle, row = runs.loc["'" + NAME], runs.loc["oracle"], summary.loc["'" + NAME]
    paired = stats.ttest_rel(mine.score_db.to_numpy(), oracle.score_db.to_numpy())
    interval = (row.gap_db - row.gap_margin_db, row.gap_db + row.gap_margin_db)
    assert interval == pytest.approx(tuple(paired.confidence_interval()))
    assert row.gap_p95_db == pytest.approx(mine.gap_db.quantile(0.95))
    assert (row.cost_db, row.cpu_seconds) == pytest.approx(
        (mine.cost_db.mean(), mine.cpu_seconds.mean())
    )


def test_a_saved_report_loads_as_it_was(saved):
    report, folder = saved
    loaded = Report.load(folder)
    assert (str(loaded), loaded.to_json()) == (str(report), report.to_json())
    json.loads(report.to_json(), parse_constant=pytest.fail)


def test_a_name_stays_text_in_every_file(saved):
    _, folder = saved
    assert r"=cmd\textbar{}\$\textbackslash{}bad\_\{ \& 100\%" in (folder / "report.tex").read_text(
        "utf-8"
    )
    assert r"=cmd\|&#36;\\bad\_\{ &#38; 100%" in (folder / "report.md").read_text("utf-8")
    assert (folder / "report.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")
    assert b"/Type3" not in (folder / "report.pdf").read_bytes()


def test_a_report_of_version_1_still_opens():
    report, stored = Report.load(STORED), json.loads(STORED.read_text("utf-8"))["summary"]
    assert len(stored) == 4
    for row, expected in zip(report.summary(), stored, strict=True):
        assert {name: row[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:200], "not a report"),
        (lambda text: "[]", "not a report"),
        (lambda text: text.replace('"version": 1', '"version": 3', 1), "of version 3"),
        (lambda text: text.replace('"rows"', '"lines"'), "lacks 'rows'"),
        (lambda text: text.replace('"gap_db": [[', '"gap_db": [[1], ['), "not a report"),
    ],
)
def test_a_damaged_report_is_refused_by_name(tmp_path, spoil, cause):
    path = tmp_path / "spoilt.json"
    path.write_text(spoil(STORED.read_text("utf-8")), "utf-8")
    with pytest.raises(ValueError, match=f"spoilt.json.*{cause}"):
        Report.load(path)


def test_a_misspelt_method_gets_the_nearest_name(saved):
    with pytest.raises(ValueError, match="Did you mean 'gradient-rule'"):
        saved[0]["gradient rule"]
