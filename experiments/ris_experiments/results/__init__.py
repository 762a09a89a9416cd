"""The published results, which `python -m ris_experiments.results` measures."""
