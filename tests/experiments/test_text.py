import csv
import html
import io
import re

import markdown
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from ris_experiments import text

AWKWARD = ["a|b", "*x* _y_ `z`", "<b>&amp;</b>", "[a](b)", "back\\|slash", "num_elements", "$x^$"]


def test_csv_keeps_numbers_and_disarms_formulas():
    cells = ["=1+1", " +1", "-x", "@a", "\t=1", 'a,"b"\n=c', -1.5, None]
    _, row = csv.reader(io.StringIO(text.csv_text(["h"] * len(cells), [cells])))
    assert row == ["'=1+1", "' +1", "'-x", "'@a", "' =1", 'a,"b" =c', "-1.5", ""]


@pytest.mark.parametrize("name", AWKWARD)
def test_a_markdown_table_renders_a_name_as_it_was_typed(name):
    page = markdown.markdown(text.table(["a", "b"], [[name, 1]], "markdown"), extensions=["tables"])
    cells = re.findall(r"<td[^>]*>(.*?)</td>", page)
    assert "<" not in cells[0]
    assert [html.unescape(cell) for cell in cells] == [name, "1"]


@pytest.mark.parametrize("name", ["# a", "- a", "1. a", "    a"])
def test_a_name_that_begins_a_markdown_line_starts_no_block(name):
    assert markdown.markdown(text.markdown(name)) == f"<p>{name.strip()}</p>"


def test_latex_gets_no_command_and_no_extra_column_from_a_name():
    table = text.column_table(["m", "g"], [[r"[a]\input{x} & 5%_#$", "-1 ± 2"]], 1, [])
    row = r"{[}a{]}\textbackslash{}input\{x\} \& 5\%\_\#\$ & $-$1 $\pm$ 2 \\"
    assert row in table.splitlines()


@pytest.mark.parametrize("name", ["_hidden", r"$\nocommand$", "a$b"])
def test_a_legend_draws_any_name(name):
    figure = Figure(figsize=(1, 1))
    axes = figure.add_subplot()
    axes.plot([0, 1], label=text.plot_label(name))
    assert len(axes.legend().texts) == 1
    figure.savefig(io.BytesIO())


def test_a_terminal_table_holds_no_control_characters():
    assert text.table(["a"], [["x\x1b[2J\ny"]]).splitlines()[2] == "x [2J y"


@given(st.lists(st.text(max_size=120) | st.sampled_from(["..", "a/b", "a-b", "con"]), unique=True))
def test_file_names_are_plain_and_stay_apart(names):
    safe = [text.file_name(name) for name in names]
    assert all(re.fullmatch(r"\w[\w.-]{0,99}", name, re.ASCII) and name != "con" for name in safe)
    assert len(set(safe)) == len(names)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("β ≤ Γ", r"$\beta$ $\leq$ $\Gamma$"),
        ("σ² µs", r"$\sigma$$^{2}$ $\mu$s"),
        ("Müller 北", "Müller {[}U+5317{]}"),
    ],
)
def test_latex_gets_no_character_that_pdflatex_rejects(name, expected):
    assert text.latex(name) == expected
