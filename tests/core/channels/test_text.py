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
