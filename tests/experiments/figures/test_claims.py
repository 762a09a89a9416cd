"""Quantities and verdicts, on rows whose values are known."""

import numpy as np
import pytest
from scipy import stats

from ris_experiments.figures.claims import (
    Claim,
    Unrefuted,
    Untestable,
    always,
    below,
    between,
    close,
    falls,
    rises,
)
from ris_experiments.figures.model import Axis, Study

XS = [1, 2, 3]
METHODS = dict.fromkeys("ab", "oracle")
STUDY = Study("s", "AirComp", METHODS, grid={"num_antennas": XS}, draws=1)
SINGLE = Study("t", "AirComp", METHODS, draws=1)
A, B = STUDY["a"], STUDY["b"]
HOLDS, FAILS, UNSURE = "holds", "does not hold", "cannot tell"

# Draws differ by far more than the methods do, so only a paired test can tell those apart.
LEVELS = np.random.default_rng(0).normal(0, 10, (12, 1)) - np.array(XS)
NOISE = np.random.default_rng(1).normal(0, 0.05, (12, 3))


def results(**tables):
    def rows(study, method):
        return [
            {"draw": draw, "num_antennas": x, "score_db": value, "cost": value}
            for draw, values in enumerate(tables[method])
            for x, value in zip(XS, values, strict=True)
        ]

    return rows


@pytest.mark.parametrize(
    ("condition", "outcome"),
    [
        (below(A, B), HOLDS),
        (below(B, A), FAILS),
        (below(A, B, by=1), FAILS),
        (below(A, B, by=0.3), UNSURE),
        (below(A, A), FAILS),
        (close(A, B), HOLDS),
        (close(A, B, within=0.1), FAILS),
        (falls(A), HOLDS),
        (rises(A), FAILS),
        (between(A.change(), -2.001, -1.999), HOLDS),
        (between(A, high=-1), UNSURE),
        (between((B - A).mean(), 0.2, 0.4), HOLDS),
        (always(B - A, low=0), HOLDS),
        (always(B - A, low=0.29), FAILS),
        (between(A.at(7), high=0), UNSURE),
    ],
)
def test_a_verdict_follows_the_paired_interval(condition, outcome):
    assert Claim("", condition).test(results(a=LEVELS, b=LEVELS + 0.3 + NOISE)).outcome == outcome


def test_the_evidence_has_scipys_paired_interval_on_the_draws_that_both_have():
    b = (LEVELS + 0.3 + NOISE)[:5]
    low, high = stats.ttest_rel(b[:, 1], LEVELS[:5, 1]).confidence_interval()
    (evidence,) = Claim("", below(A.at(2), B)).test(results(a=LEVELS, b=b)).evidence
    assert f"[{low:.3g}, {high:.3g}] at num_antennas = 2" in evidence
    assert "5 draws" in evidence


def test_a_true_claim_on_its_very_edge_is_rarely_refuted_despite_many_points():
    rng = np.random.default_rng(2)
    claim = Claim("", between(A.at(1, 2), low=0), between(A.at(3), low=0))
    outcomes = [claim.test(results(a=rng.normal(size=(6, 3)))).outcome for _ in range(600)]
    # 2.5% is expected, and it would be 7.3% if the intervals were not widened.
    assert 0.005 < outcomes.count(FAILS) / 600 < 0.04


def test_one_draw_or_a_run_without_a_result_decides_nothing():
    lost = (LEVELS + 5).tolist()
    lost[3][1] = None
    assert Claim("", below(A, B)).test(results(a=LEVELS, b=lost)).outcome == UNSURE
    assert Claim("", below(A, B)).test(results(a=LEVELS[:1], b=LEVELS + 5)).outcome == UNSURE


def test_a_claim_needs_all_its_conditions():
    rows = results(a=LEVELS)
    yes, no, unsure = falls(A), rises(A), between(A, high=-1)
    claims = [(yes, yes), (yes, unsure), (no, unsure), ()]
    assert [Claim("", *own).test(rows).outcome for own in claims] == [HOLDS, UNSURE, FAILS, UNSURE]


def test_ratios_are_averaged_geometrically():
    rows = results(a=[[1, 1, 2], [100, 1, 800]], b=np.ones((2, 3)))
    assert (A / B).estimate((A / B).table(rows)[1])[0] == pytest.approx(10)
    assert A.growth().estimate(A.growth().table(rows)[""])[0] == pytest.approx(4)


def test_a_history_that_has_stopped_keeps_its_last_value():
    def rows(study, method):
        series = ([100, 10, 1, 1], [10, 0.1])
        return [{"draw": i, "cost": 1, "history.cost": own} for i, own in enumerate(series)]

    def table(quantity):
        return quantity.table(rows).to_numpy().tolist()

    history = SINGLE.curve("a", "history.cost_db")
    assert table(history) == [[20, 10, 0, 0], [10, -10, -10, -10]]
    assert table(history.settles(within=1)) == [[2], [1]]
    assert table(history - history.last()) == [[20, 10, 0, 0], [20, 0, 0, 0]]
    assert table(SINGLE.curve("a", "history.cost", index=2)) == [[1], [0.1]]
    with pytest.raises(ValueError, match=r"have no 'history\.costs'"):
        table(SINGLE.curve("a", "history.costs"))


def test_the_summary_is_the_number_that_comes_nearest_to_failing():
    b = LEVELS + np.array([2, 0.3, 1]) + NOISE
    low, high = stats.ttest_rel(b[:, 1], LEVELS[:, 1]).confidence_interval()
    summary = Claim("", falls(A), below(A, B)).test(results(a=LEVELS, b=b)).summary
    expected = f"{(low + high) / 2:.3f} ± {(high - low) / 2:.3f} dB at num_antennas = 2"
    assert summary == f"b − a: {expected} (needs at least 0.01)."


def test_other_readings_are_tested_but_do_not_enter_the_verdict():
    claim, rows = Claim("", falls(A), readings={"other": [rises(A)]}), results(a=LEVELS)
    assert [own.test(rows).outcome for own in (claim, claim.readings["other"])] == [HOLDS, FAILS]


@pytest.mark.parametrize("conditions", [(), (falls(A),), (rises(A),)])
def test_our_runs_decide_nothing_of_an_untestable_claim(conditions):
    assert Untestable("", *conditions).test(results(a=LEVELS)).outcome == "not testable here"


@pytest.mark.parametrize(("condition", "outcome"), [(falls(A), HOLDS), (rises(A), UNSURE)])
def test_a_claim_with_an_untried_reading_is_never_refuted(condition, outcome):
    assert Unrefuted("", condition).test(results(a=LEVELS)).outcome == outcome


def test_an_axis_joins_its_studies_on_the_draws_that_all_have():
    other = Study("u", "AirComp", METHODS, draws=1)

    def rows(study, method):
        values = [1, 2, 3] if study is SINGLE else [10, 20]
        return [{"draw": draw, "cost": 1, "score_db": own} for draw, own in enumerate(values)]

    assert Axis("M", {4: SINGLE, 8: other})["a"].table(rows).to_dict("list") == {
        4: [1, 2],
        8: [10, 20],
    }
