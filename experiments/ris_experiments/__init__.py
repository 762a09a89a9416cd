"""Comparisons, sweeps, the papers' figures and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ris_experiments.comparison import compare
    from ris_experiments.learning import LearningCurves
    from ris_experiments.methods.designer import Designer
    from ris_experiments.methods.method import Method
    from ris_experiments.reports.report import Report
    from ris_experiments.sweeps.sweeping import sweep
    from ris_experiments.verification import Verification, verify

__all__ = [
    "Designer",
    "LearningCurves",
    "Method",
    "Report",
    "Verification",
    "compare",
    "sweep",
    "verify",
]

_HOMES = {
    "Designer": "methods.designer",
    "LearningCurves": "learning",
    "Method": "methods.method",
    "Report": "reports.report",
    "Verification": "verification",
    "compare": "comparison",
    "sweep": "sweeps.sweeping",
    "verify": "verification",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
