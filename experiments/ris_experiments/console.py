"""Standard output on any console: narrow encodings, and pipes that close early."""

import codecs
import errno
import unicodedata
from typing import Any, TextIO

_PLAIN = {
    **{"±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~"},
    **{"†": "+", "→": "->", "′": "'", "°": " deg", "∞": "inf", "√": "sqrt", "‖": "||"},
}


class Console:
    """A stream that spells out what its encoding lacks, as on Windows when it is redirected."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        self._call("write", text.encode(encoding, __name__).decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._call("flush")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _call(self, method: str, *arguments: str) -> None:
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            if error.errno == errno.EINVAL:  # What Windows raises for a closed pipe.
                raise BrokenPipeError(errno.EPIPE, "Broken pipe") from None
            raise


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].lower().replace("lamda", "lambda")
        return letter if "SMALL" in name else letter.capitalize()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    plain = f"^{plain}" if plain and "SUPERSCRIPT" in name else plain
    return _PLAIN.get(character) or plain or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(__name__, _spell_out)
