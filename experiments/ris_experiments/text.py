"""Users' text as nothing but text, wherever it is written, and plain tables."""

import csv
import dataclasses
import hashlib
import io
import math
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from ris_gym.checks import check_names

Style = Literal["text", "markdown"]

Names = Sequence[str] | Mapping[str, str] | None
"""Some methods, in order, or a dict from their names to those that are shown."""

_MATH = {
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "√": r"\surd"},
    **{"→": r"\rightarrow", "←": r"\leftarrow", "·": r"\cdot", "′": "'", "∈": r"\in", "‖": r"\|"},
    **{
        "∇": r"\nabla",
        "∂": r"\partial",
        "∑": r"\sum",
        "†": r"\dagger",
        "°": r"^\circ",
        "ℓ": r"\ell",
    },
}
_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
"""The capitals that LaTeX has a command for. The others look like Latin ones."""

_LOOKALIKES = {"Eta": "H", "Rho": "P", "Chi": "X"}
_PUNCTUATION = "—‘’“”…ßæÆøØłŁ"
_ACCENTED = r"LATIN \w+ LETTER \w WITH (ACUTE|GRAVE|CIRCUMFLEX|TILDE|DIAERESIS|CARON|CEDILLA)"
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: "{" + character + "}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "−": "$-$",
        "–": "--",
        **{sign: f"${command}$" for sign, command in _MATH.items()},
    }
)
_DEVICE_NAMES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_LONGEST_FILE_NAME = 80

_COLUMN_PT, _CHARACTER_PT, _PADDING_PT, _NARROWEST = 252, 4.3, 8, 10
"""An IEEE column, a generous mean for its tables' type, the space around a cell, and the fewest
characters to which names are wrapped."""


def one_line(text: Any) -> str:
    """Line breaks, terminal escapes and other control characters as spaces."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(" " if unicodedata.category(c) in hidden else c for c in str(text))


def wrapped(text: Any, width: int, most: int | None = None) -> list[str]:
    return textwrap.wrap(one_line(text), width, max_lines=most, placeholder="…") or [""]


def renaming(methods: Names, known: Sequence[str]) -> dict[str, str]:
    """The chosen methods, each with the name to show."""
    if methods is not None and (isinstance(methods, str) or not methods):
        raise ValueError(f"methods must be a list or a dict of names, got {methods!r}.")
    names = dict(methods) if isinstance(methods, Mapping) else {k: k for k in methods or known}
    check_names("method", names, known)
    if len(set(names.values())) < len(names):
        raise ValueError("methods gives two of them the same name.")
    return names


def csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe first. Numbers pass."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A CSV file's content. `None` is an empty cell."""
    content = io.StringIO()
    writer = csv.writer(content, lineterminator="\n")
    writer.writerows(map(csv_cell, row) for row in (header, *rows))
    return content.getvalue()


def json_value(value: Any) -> Any:
    """Records as dicts, arrays as lists, and `None` for NaN and infinity, which JSON lacks."""
    value = vars(value) if dataclasses.is_dataclass(value) else value
    if isinstance(value, dict):
        return {name: json_value(part) for name, part in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [json_value(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def markdown(text: Any) -> str:
    # Entities are read alike by every dialect; a backslash before "<" or "$" is not.
    plain = re.sub(r"[&<>$~]", lambda match: f"&#{ord(match[0])};", one_line(text).strip())
    plain = re.sub(r"[\\`*\[\]|{}]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", plain)
    # At the start of a line, these begin a heading or a list.
    return re.sub(r"^(\d*)(#|[-+.)](?= ))", r"\1\\\2", plain)


def latex(text: Any) -> str:
    """Only what pdfLaTeX takes without a package."""
    line = unicodedata.normalize("NFC", re.sub(r"(?<![\w-])-(?=\d)", "−", one_line(text)))
    return re.sub(r"[^\x00-\x7f]", lambda match: _in_latex(match[0]), line.translate(_LATEX))


def _in_latex(character: str) -> str:
    name, plain = unicodedata.name(character, ""), unicodedata.normalize("NFKC", character)
    if "SUPERSCRIPT" in name or "SUBSCRIPT" in name:
        return f"${'^' if 'SUPER' in name else '_'}{{{latex(plain).replace('$', '')}}}$"
    if character in _PUNCTUATION or (re.fullmatch(_ACCENTED, name) and ord(character) < 0x180):
        return character
    if plain != character:
        return latex(plain)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", name):
        letter = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL":
            return "$o$" if letter == "omicron" else f"$\\{letter}$"
        letter = letter.capitalize()
        return f"$\\{letter}$" if letter in _GREEK.split() else _LOOKALIKES.get(letter, letter[0])
    return f"{{[}}U+{ord(character):04X}{{]}}"


def plot_label(text: Any) -> str:
    """Matplotlib reads $...$ as a formula, and hides a legend entry that begins with _."""
    label = one_line(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def file_name(text: Any) -> str:
    """One harmless part of a path. A name that had to change gets a hash, so names stay apart."""
    name = str(text)
    safe = re.sub(r"[^A-Za-z0-9._-]+", "-", name).strip(".-")[:_LONGEST_FILE_NAME]
    if safe == name and name and not _DEVICE_NAMES.match(name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{safe.replace('.', '-')}-{digest}".lstrip("-")


def share(ratio: float | None) -> str:
    """A ratio as a percentage, which may exceed 100."""
    return "-" if ratio is None else f"{ratio:.1%}"


def percent(share: float | None) -> str:
    """Rounded down, so that only all is 100%."""
    return "-" if share is None else f"{math.floor(1000 * share + 1e-9) / 10:g}%"


def table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], style: Style = "text", left: int = 1
) -> str:
    """A table whose first `left` columns are aligned left, and the others right."""
    escape = markdown if style == "markdown" else one_line
    cells = [[escape(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    head, *body = (
        [cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        for row in cells
    )
    if style == "markdown":
        rule = ["-" * w if i < left else "-" * (w - 1) + ":" for i, w in enumerate(widths)]
        return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
    rule = ["-" * width for width in widths]
    return "\n".join("  ".join(row).rstrip() for row in (head, rule, *body))


def column_table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], left: int, notes: Iterable[str]
) -> str:
    """A LaTeX table for one column of a paper, which needs no package. Its notes are comments.

    Heads take several lines, and so do the cells of the first `left` columns, if they must.
    """
    widths = [
        max(*(len(str(cell)) for cell in cells), *map(len, head.split() or [""]))
        for head, *cells in zip(header, *rows, strict=True)
    ]
    natural, room = list(widths), (_COLUMN_PT - _PADDING_PT * len(widths)) / _CHARACTER_PT
    while sum(widths) > room and max(widths[:left]) > _NARROWEST:
        widths[widths.index(max(widths[:left]))] -= 1
    if sum(widths) > room:
        warnings.warn("These columns are too many for one column of a paper.", stacklevel=4)
    spare = max(0, int(room) - sum(widths)) // len(widths)

    def cell(value: Any, place: int, width: int) -> str:
        lines = [latex(line) for line in textwrap.wrap(one_line(value), max(width, 1)) or [""]]
        stacked = rf"\begin{{tabular}}[c]{{@{{}}{'l' if place < left else 'r'}@{{}}}}"
        return stacked + r"\\".join(lines) + r"\end{tabular}" if lines[1:] else lines[0]

    heads = [cell(head, i, widths[i] + spare) for i, head in enumerate(header)]
    body = [
        [cell(value, i, widths[i]) if widths[i] < natural[i] else latex(value) for i, value in own]
        for own in map(enumerate, rows)
    ]
    opening = r"{\footnotesize\setlength{\tabcolsep}{4pt}%"
    comments = [f"% {latex(note)}" for note in notes]
    return "\n".join([*comments, opening, _tabular(heads, body, left) + "}"])


def _tabular(head: Sequence[str], body: Iterable[Sequence[str]], left: int) -> str:
    columns = "".join("l" if i < left else "r" for i in range(len(head)))
    first, *rest = (" & ".join(row) + r" \\" for row in (head, *body))
    lines = [r"\hline", first, r"\hline", *rest, r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])
