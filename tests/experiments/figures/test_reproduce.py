"""`ris-gym reproduce`."""

import collections
import json
import re
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import ris_baselines
from ris_experiments.cli import main
from ris_experiments.figures import catalogue
from ris_experiments.figures.rebuilding import plan_of
from ris_experiments.figures.styles import styles_of

TESTS = Path(__file__).parents[2]

FIGURES = {
    "aircomp": ["fig2a", "fig2b", "fig2c"],
    "ris-aircomp": [*(f"fig{n}" for n in range(3, 10)), "table1"],
    "powered-aircomp": [f"fig{n}" for n in range(3, 7)],
    "sensor-network": [*(f"fig{n}" for n in range(2, 10)), "table1"],
    "mmwave-uplink": [f"fig{n}" for n in range(4, 13)],
}


@pytest.fixture
def reproduce(tmp_path, capsys):
    def call(words):
        common = ["--workers", "0", "--json", "--out", str(tmp_path)]
        status = main(["reproduce", *words.split(), *common])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return call


def test_all_33_are_listed_each_with_claims(reproduce):
    entries = reproduce("--list")
    names = [f"{paper}/{figure}" for paper, own in FIGURES.items() for figure in own]
    assert [entry["name"] for entry in entries] == names
    assert len(names) == 33
    assert all(entry["claims"] for entry in entries)


@pytest.mark.parametrize("name", FIGURES)
def test_every_curve_has_a_valid_sweep_with_the_papers_draws(name):
    paper = catalogue.load_paper(name)
    needs = dict.fromkeys(need for figure in paper.figures for need in figure.needs)
    studies = {study for study, _ in needs}
    assert len({study.name for study in studies}) == len(studies)
    for study, method in needs:
        expected = study.draws if study.fixed_draws else paper.full_draws
        assert plan_of(paper, study, method, "full", 0).draws == {method: expected}


@pytest.mark.parametrize(
    "name",
    [
        "ris-aircomp/fig3",
        "ris-aircomp/fig9",
        "powered-aircomp/fig4",
        "sensor-network/fig7",
        "mmwave-uplink/fig9",
    ],
)
def test_a_figure_draws_at_toy_size(reproduce, name):
    (record,) = reproduce(f"{name} --toy")
    assert not any("failed" in run["statuses"] for run in record["runs"])
    with Image.open(record["picture"]) as picture:
        assert len(picture.getcolors()) > 20
    assert np.isfinite(pd.read_csv(record["picture"].replace(".png", ".csv"))["mean"]).all()


def test_figures_share_their_solves(reproduce, tmp_path):
    reproduce("ris-aircomp/fig4 --toy")
    journals = {path: path.read_bytes() for path in tmp_path.rglob("rows.jsonl")}
    reproduce("ris-aircomp/fig5 --toy")
    assert {path: path.read_bytes() for path in tmp_path.rglob("rows.jsonl")} == journals


def test_a_page_has_the_pictures_verdicts_and_commands_of_its_rows(reproduce, tmp_path):
    reproduce(f"aircomp --draws 3 --page {tmp_path / 'docs'}")
    page = (tmp_path / "docs" / "papers" / "aircomp.md").read_text("utf-8")
    assert "| No method beats branch and bound. | **holds** |" in page
    assert "ris-gym reproduce aircomp/fig2b --draws 3 --out results" in page
    assert "](../images/aircomp-fig2b.png)" in page
    assert (tmp_path / "docs" / "images" / "aircomp-fig2b.png").exists()
    assert "](verdicts/aircomp-fig2b.json)" in page
    kept = tmp_path / "docs" / "papers" / "verdicts" / "aircomp-fig2b.json"
    assert kept.read_bytes() == (tmp_path / kept.name).read_bytes()

    rows = pd.read_json(tmp_path / "rows/aircomp/antennas/BnB/rows.jsonl", lines=True)
    env, optima = gym.make("ris_gym/AirComp-v0", num_antennas=2).unwrapped, []
    for seed in rows.seed.unique():
        env.reset(seed=int(seed))
        optima.append(ris_baselines.solve(env.system, env.instance, "quasi-newton", starts=64))
    first = pd.read_csv(tmp_path / "aircomp-fig2b.csv").iloc[0]
    assert (first.curve, first.x, first.draws) == ("BnB", 2, 3)
    assert first["mean"] == pytest.approx(np.mean([own.score_db for own in optima]), abs=0.02)

    (stored,) = reproduce("aircomp/fig2c --stored")
    assert {run["draws"] for run in stored["runs"]} == {3}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Name a figure"),
        ("aircomp/fig2d", "Unknown figure"),
        ("aircmp/fig2a", "Did you mean 'aircomp'"),
        ("aircomp --draws many", "draws must be"),
        ("aircomp --draws 0", "draws must be"),
        ("aircomp/fig2a --page docs", "whole paper"),
        ("aircomp/fig2a --stored", "holds no rows"),
    ],
)
def test_a_mistake_is_one_line(reproduce, words, message):
    assert message in reproduce(words)


@pytest.mark.parametrize("name", FIGURES)
def test_every_curve_has_30_draws_and_those_of_a_panel_have_the_same(name):
    few = {"ris-aircomp": ["fig8"], "sensor-network": ["fig7", "fig8", "fig9", "table1"]}
    for figure in catalogue.load_paper(name).figures:
        for panel in figure.panels:
            draws = {min(c.study.draws for c in quantity.curves) for quantity in panel.quantities}
            assert len(draws) == 1
            assert (min(draws) < 30) == (figure.name in few.get(name, []))


@pytest.mark.parametrize("name", FIGURES)
def test_a_method_has_one_colour_and_marker_and_ours_lie_behind(name):
    paper, looks = catalogue.load_paper(name), collections.defaultdict(set)
    for figure in paper.figures:
        drawn = [(label, style.line(True)) for label, style in styles_of(paper, figure).items()]
        ours = [line["zorder"] for label, line in drawn if "(ours)" in label]
        for label, line in drawn:
            if "(ours)" not in label:
                method = max((own for own in paper.methods if label.startswith(own)), key=len)
                looks[method].add((line["color"], line["marker"]))
                assert all(line["zorder"] > order for order in ours)
    assert all(len(own) == 1 for own in looks.values())
    for part in zip(*(own.pop() for own in looks.values()), strict=True):
        assert len(set(part)) == len(looks)


def test_a_half_finished_panel_shows_only_the_draws_that_all_its_curves_have(reproduce, tmp_path):
    reproduce("aircomp/fig2b --toy")
    journal = tmp_path / "toy-rows/aircomp/antennas/SDR/rows.jsonl"
    rows = [line for line in journal.read_text().splitlines(True) if json.loads(line)["draw"] == 0]
    journal.write_text("".join(rows))
    reproduce("aircomp/fig2b --toy --stored")
    means = pd.read_csv(tmp_path / "aircomp-fig2b-toy.csv")
    assert means.groupby("panel").draws.unique().map(list).tolist() == [[1], [2]]


@pytest.mark.parametrize("name", FIGURES)
def test_the_manuals_page_has_every_claim_and_the_summary(name):
    paper = catalogue.load_paper(name)
    page = (TESTS.parent / "docs" / "papers" / f"{name}.md").read_text("utf-8").replace("\\", "")
    assert paper.summary in page
    assert all(claim.text in page for figure in paper.figures for claim in figure.claims)
    assert not re.search(r"\*\*does not hold\*\*", page)


def test_verdicts_of_release_0_1_0_open_whole_and_are_never_lost(reproduce, tmp_path):
    path = Path(shutil.copy(TESTS / "data" / "v1" / "aircomp-fig2c.json", tmp_path))
    released = path.read_bytes()
    (record,) = reproduce("aircomp/fig2c --stored")
    for old, new in zip(json.loads(released)["claims"], record["claims"], strict=True):
        assert old.items() <= new.items()
    assert path.read_bytes() == released
    (record,) = reproduce("aircomp/fig2c --draws 1")
    assert record["version"] == 2
    assert (tmp_path / "aircomp-fig2c.v1.json").read_bytes() == released


@pytest.mark.parametrize(
    ("content", "message"),
    [("my notes", "not a figure's"), ('{"format": "ris-gym verdicts", "version": 3}', "Upgrade")],
)
def test_a_file_that_it_cannot_read_is_not_overwritten(reproduce, tmp_path, content, message):
    (tmp_path / "aircomp-fig2a.json").write_text(content)
    assert message in reproduce("aircomp/fig2a")
    assert (tmp_path / "aircomp-fig2a.json").read_text() == content
