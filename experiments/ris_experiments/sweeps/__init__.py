"""Methods over a grid of parameters, with rows that outlast a crash."""

from ris_experiments.sweeps.sweeping import sweep

__all__ = ["sweep"]
