import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ris_gym import limits, load_channels

TABLE = [[1.5 + 2j, -0.25j], [3e-7 - 4e-7j, 7]]
PLAIN = "1.5+2i,-0.25i\n3e-7-4e-7i,7\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "table.csv"

    def read(content, mapping="table[K,M]"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_channels(path, direct=mapping).direct[0].tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        f"Kanäle für K = 2\n\nfirst,second\n{PLAIN}".encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r").strip(),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        PLAIN.replace("-", "\N{MINUS SIGN}"),
        PLAIN.replace("\n", ",,\n,,,\n"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        f"# exported\n{PLAIN}% end\n",
        "i,j\n" + PLAIN,
        '"1.5+2i", "-0.25i"\n"3E-07-4E-07I", "7"',
        " (1.5+2j), (0-0.25j)\n (3e-07+-4e-07j), (7+0j)\n",
        "   1.5 + 2i   0 - 0.25i\n   3e-7 - 4e-7i   7 + 0i\n",
        pd.DataFrame(TABLE).to_csv(),
        f"```csv\n{PLAIN}```\n",
        "a,b,remark\n" + PLAIN.replace("\n", ",checked\n"),
        pd.DataFrame(TABLE, columns=["a", "b"]).to_csv(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, read):
    assert read(content) == TABLE


def test_columns_can_be_taken_by_their_headings_beside_columns_of_text(read):
    content = "im,note,re\n2,near,1\n4,far,3\n6,,5\n8,,7\n"
    found = read(content, "complex(re[K*M(2)], im[K*M(2)])")
    assert found == [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]


def test_a_first_row_that_counts_the_columns_is_skipped_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 1 counts 0, 1"):
        assert read(pd.DataFrame(TABLE).to_csv(index=False)) == TABLE


def test_a_first_row_of_whole_numbers_is_data(read):
    assert read("0,1\n2,3\n") == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3\n", "line 2 has 1 cells, but line 1 has 2"),
        ("1,2\n3,\n", "line 2, cell 2 is '', not a number"),
        ("1,2x\n3,4\n", "line 1, cell 2 is '2x'"),
        ("1,2\nmean,sum\n", "line 2, cell 1 is 'mean'"),
        ("1,(1.5)\n", "'(1.5)'"),
        ("a,b\n1,\n2,\n", "line 2, cell 2 is ''"),
        ("1,,2\n3,,4\n", "line 1, cell 2 is ''"),
        ("user,1,2\nfirst,0.5,0.25\n", "'user'"),
        ("1,1_0\n", "'1_0'"),
        ("1..5\n2\n", "line 1, cell 1"),
        ("1,5 2,5\n3,5 4,5\n", "not a number"),
        ("#N/A,#N/A\n1,2\n", "a NaN or an infinity at S=0, K=0, M=0"),
        ("NaN+NaNi,Inf\n1,2\n", "a NaN or an infinity"),
        ("1,234;5,678\n", "may mark decimals or thousands"),
        ("1,5;2.5\n", "may mark decimals or thousands"),
        ("only,words\n", "no rows of numbers"),
        (b"1\x002", "not text"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(content, message, read):
    with pytest.raises(ValueError, match=r"table\.csv.*" + re.escape(message)):
        read(content)


COMPLEX = np.random.default_rng(0).normal(size=(5, 4, 2)) @ [1, 1j]
NAMES = list("abcd")
PAIRS = pd.MultiIndex.from_tuples([(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)])


@pytest.mark.parametrize("values", [COMPLEX, COMPLEX.real], ids=["complex", "real"])
@pytest.mark.parametrize(
    ("frame", "saving", "mapping"),
    [
        ({}, {"header": False}, "[K, 1: as M]"),
        ({"columns": NAMES}, {"index_label": "sample"}, "[K, 1: as M]"),
        ({"columns": NAMES}, {"index_label": False}, "[K, 1: as M]"),
        ({"columns": NAMES}, {"sep": " "}, "[K, 1: as M]"),
        ({}, {"sep": " "}, "[K, 1: as M]"),
        ({}, {"sep": ";", "header": False}, "[K, 1: as M]"),
        ({"index": [7, 2, 40, 3, 11]}, {"header": False}, "[K, 1: as M]"),
        ({"index": [0.1, 0.2, 0.3, 0.4, 0.5]}, {"header": False}, "[K, 1: as M]"),
        ({"index": [0.1, 0.25, 0.3, 0.7, 0.9], "columns": NAMES}, {}, "[K, 1: as M]"),
        ({"index": PAIRS}, {"header": False}, "[K, 2: as M]"),
        ({"columns": [1, 2, 3, 4]}, {"index": False}, "[1: as K, M]"),
        ({"columns": [8, 16, 32, 64]}, {"index": False}, "[1: as K, M]"),
        ({"columns": [2.40, 2.41, 2.42, 2.43]}, {"index": False}, "[1: as K, M]"),
        ({"columns": [1, 2, 3, 4]}, {"index_label": "0"}, "[K, 1: as M]"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as headings")
def test_numeric_labels_are_refused_until_left_out(values, frame, saving, mapping, read):
    content = pd.DataFrame(values, **frame).to_csv(**saving)
    with pytest.raises(ValueError, match=r"may be .* index=False and header=False.* as \.\.\."):
        read(content)
    assert read(content, mapping) == values.tolist()


@pytest.mark.parametrize("values", [COMPLEX[0], COMPLEX[0].real])
@pytest.mark.parametrize("mapping", ["[M,0]", "[M]"])
def test_the_heading_of_a_single_column_is_refused(values, mapping, read):
    with pytest.raises(ValueError, match="line 1 may be headings"):
        read(pd.DataFrame(values).to_csv(index=False), mapping)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, NAMES])
@pytest.mark.filterwarnings("ignore:.*read as headings")
def test_headings_that_appending_repeats_are_refused(names, index, read):
    part = pd.DataFrame(COMPLEX, columns=names).to_csv(index=index)
    for mapping in ("[K,M]", "[0:11 as K, 0:4 as M]"):
        with pytest.raises(ValueError, match=r"line 7 repeats the headings.* header=False"):
            read(part + part, mapping)


def test_channels_that_look_like_labels_are_read_when_a_range_asks_for_them(read):
    assert read("1,0.5\n2,0.25\n", "[K, 0:2 as M]") == [[1, 0.5], [2, 0.25]]


@pytest.mark.parametrize(
    "table",
    [
        np.eye(5, dtype=int),
        np.arange(20).reshape(5, 4),
        np.random.default_rng(0).integers(-99, 99, (6, 6)),
        np.array([[1, 0], [0.5, 0.5]]),
        np.array([[1, 0.5, 0.25, 0.125]]),
        np.r_[[[1, 0, 0, 0], [1, -1, 1, 1]], COMPLEX.real.round(3)],
        np.c_[np.ones(5), COMPLEX.real.round(3), np.zeros(5)],
        np.r_[np.zeros((1, 4)), COMPLEX.real.round(3), np.zeros((1, 4))],
    ],
)
def test_whole_numbers_that_are_no_labels_are_read(table, read):
    lines = [",".join(f"{value:g}" for value in row) for row in table]
    assert read("\n".join(lines)) == table.tolist()


def octave(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n# rows: 2\n# columns: 2\n{body}\n\n\n"


def test_of_octaves_text_format_only_real_matrices_are_read(read):
    first, second = octave("a", "matrix", " 1 0.5\n 2 4.5"), octave("b", "matrix", " 5 6\n 7 8")
    assert read(first) == [[1, 0.5], [2, 4.5]]
    assert read(first + second, "[2:4 as K, M]") == [[5, 6], [7, 8]]
    for content in (
        first + second,
        first + "# name: n\n# type: scalar\n3\n",
        octave("H", "complex matrix", " (1,2) (3,-1)\n (0,0.5) (2,0)"),
        "# name: H\n# type: matrix\n# ndims: 3\n 1 1 2\n 1\n 2\n",
    ):
        with pytest.raises(ValueError, match=r"Octave.*save -v7"):
            read(content)


def test_text_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="the limit for text"):
        load_channels(tmp_path / "huge.csv", direct="[K,M]")


@given(
    values=st.lists(
        st.complex_numbers(allow_nan=False, allow_infinity=False), min_size=6, max_size=6
    ),
    width=st.sampled_from([1, 2, 3, 6]),
    delimiter=st.sampled_from(",;\t |"),
    unit=st.sampled_from("ij"),
)
def test_any_finite_table_survives_as_text(values, width, delimiter, unit, read):
    rows = np.reshape(values, (-1, width)).tolist()
    lines = [delimiter.join(f"{z.real!r}{z.imag:+}{unit}" for z in row) for row in rows]
    assert read("\n".join(lines)) == rows


@settings(max_examples=200)
@given(st.text('0123.,;+-eij "\t\n#(x', max_size=30))
def test_any_text_gives_finite_numbers_or_an_error_that_names_the_file(read, content):
    try:
        found = read(content)
    except ValueError as error:
        found = str(error)
    assert "table.csv" in found if isinstance(found, str) else np.isfinite(found).all()
