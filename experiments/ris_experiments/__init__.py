"""Comparisons, sweeps, the papers' figures and the command line."""
