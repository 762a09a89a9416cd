"""Users' text as nothing but text, wherever it is written, and plain tables."""

import csv
import dataclasses
import hashlib
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, Literal

Style = Literal["text", "markdown", "latex"]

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


def one_line(text: Any) -> str:
    """Line breaks, terminal escapes and other control characters as spaces."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(" " if unicodedata.category(c) in hidden else c for c in str(text))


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
    escape = {"text": one_line, "markdown": markdown, "latex": latex}[style]
    cells = [[escape(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    head, *body = (
        [cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        for row in cells
    )
    if style == "markdown":
        rule = ["-" * w if i < left else "-" * (w - 1) + ":" for i, w in enumerate(widths)]
        return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
    if style == "latex":
        columns = "".join("l" if i < left else "r" for i in range(len(widths)))
        first, *rest = (" & ".join(row) + r" \\" for row in (head, *body))
        lines = [r"\hline", first, r"\hline", *rest, r"\hline"]
        return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])
    rule = ["-" * width for width in widths]
    return "\n".join("  ".join(row).rstrip() for row in (head, rule, *body))
