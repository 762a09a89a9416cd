from typing import Annotated, Literal

import numpy as np
import pytest

from ris_gym.checks import Count, Range, check_array, check_complete, check_names, coerce

Fraction = Annotated[float, Range(0, 1)]


@pytest.mark.parametrize(
    ("value", "hint", "expected"),
    [
        (64.0, Count, 64),
        (np.int64(3), Count, 3),
        (np.float32(0.5), Fraction, 0.5),
        (1, Fraction, 1.0),
        (None, Count | None, None),
        (np.array([1, 2]), tuple[float, float], (1.0, 2.0)),
        ([1, 2, 3], Count | tuple[Count, ...], (1, 2, 3)),
        (np.str_("db"), Literal["db", "linear"], "db"),
    ],
)
def test_values_become_the_plain_type_of_their_annotation(value, hint, expected):
    assert repr(coerce("size", value, hint)) == repr(expected)


@pytest.mark.parametrize(
    ("value", "hint", "allowed"),
    [
        (0, Count, "a whole number of at least 1"),
        (2.5, Count, "a whole number"),
        (True, Count, "a whole number"),
        ("3", Count, "a whole number"),
        (10**400, Fraction, "from 0 to 1"),
        (float("nan"), float, "a finite number"),
        (float("inf"), Count | None, "or None"),
        (1j, float, "a finite number"),
        ([1, 2], tuple[float, float, float], "a list of 3"),
        (np.array(1.0), tuple[float, ...], "a list"),
        (np.zeros(2), Literal["db"], "one of 'db'"),
        ("lineal", Literal["db", "linear"], "Did you mean 'linear'"),
    ],
)
def test_a_value_that_does_not_fit_is_named_with_what_is_allowed(value, hint, allowed):
    with pytest.raises(ValueError, match=f"^size must be .*{allowed}"):
        coerce("size", value, hint)


def test_a_limit_is_stated_exactly():
    with pytest.raises(ValueError, match="from 1 to 8,388,608"):
        coerce("size", 0, Annotated[int, Range(1, 2**23)])


def test_a_misspelt_or_missing_name_is_pointed_out():
    with pytest.raises(ValueError, match=r"'Horizn'.*Did you mean 'horizon'.*task, horizon"):
        check_names("option", ["task", "Horizn"], ["task", "horizon"])
    with pytest.raises(ValueError, match="Missing array 'ris_ap'"):
        check_complete("array", {"direct": 0}, ["direct", "ris_ap"])


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ([[1, 2], [3]], "differ in length"),
        ([["a", "b"]], "real numbers"),
        ([[1j, 2]], "real numbers"),
        ([1, 2], r"shape \(1, 2\), got \(2,\)"),
        ([[1, np.nan]], r"index \(0, 1\)"),
    ],
)
def test_a_bad_array_is_named_with_its_fault(value, reason):
    with pytest.raises(ValueError, match=f"^phases .*{reason}"):
        check_array("phases", value, (1, 2), float)
