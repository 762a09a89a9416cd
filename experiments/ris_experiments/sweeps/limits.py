"""The largest sweeps that are accepted. Each limit is checked before any work begins."""

MAX_METHODS = 100
MAX_POINTS = 10_000
MAX_DRAWS = 1_000_000
MAX_ROWS = 2_000_000
MAX_FILE_BYTES = 2**20
MAX_SECONDS = 1e6
MAX_PANELS = 12
"""A plot shows this many combinations of the axes after the first. The tables show all."""
