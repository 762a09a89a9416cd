"""The fields of a row. Between the keys and the results, it has one for each axis."""

from typing import Any

_FIGURE = int | float | None

KEYS: dict[str, Any] = {"method": str, "point": int, "draw": int, "training_seed": int, "seed": int}
RESULTS: dict[str, Any] = {
    "status": str,
    "cost": _FIGURE,
    "cost_db": _FIGURE,
    "score_db": _FIGURE,
    "feasible": bool | None,
    "cpu_seconds": _FIGURE,
    "message": str | None,
}
TYPES = KEYS | RESULTS

RESERVED = (
    *TYPES,
    "made_by",
    "traceback",
    "draws",
    "training_seeds",
    "no_result",
    "score_margin_db",
    "gap_db",
    "gap_margin_db",
    "merit",
    "merit_margin",
    "merit_share",
)
"""The columns of the rows and of the summary, whose names no axis may take."""
