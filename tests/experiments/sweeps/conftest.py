import functools

import pytest

import support_sweeps
from ris_experiments import sweep
from ris_experiments.sweeps.report import SweepReport


@pytest.fixture(autouse=True)
def _solvers(monkeypatch):
    support_sweeps.register(monkeypatch)


@pytest.fixture
def run(monkeypatch):
    """A small sweep in this process, without the plot, which takes most of its time."""
    monkeypatch.setattr(SweepReport, "plot", lambda *arguments: None)
    return functools.partial(sweep, draws=3, workers=0, verbose=False)
