"""Comparisons, sweeps, the papers' figures and the command line."""

from typing import TYPE_CHECKING

from ris_gym.naming import on_first_use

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

# The command line starts at once, since it imports none of these.
__getattr__, __dir__ = on_first_use(
    __name__,
    Designer="methods.designer",
    LearningCurves="learning",
    Method="methods.method",
    Report="reports.report",
    Verification="verification",
    compare="comparison",
    sweep="sweeps.sweeping",
    verify="verification",
)
