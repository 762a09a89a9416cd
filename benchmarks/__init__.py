"""Measurements of speed, memory and accuracy. `python -m benchmarks --help` lists the first two."""

import os

# Set before NumPy loads: every figure is for one thread.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
