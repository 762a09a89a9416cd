"""Ctrl-C stops a solver that is inside a library's compiled code, and never becomes a result."""

import os
import signal
import sys
import threading

import numpy as np
import pytest
import scs

from ris_baselines import solve
from ris_gym import RISAirComp, SensorNetwork

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="os.kill ends the process there")

SYSTEM = RISAirComp(num_devices=5, num_antennas=3, num_elements=6)
INSTANCE = SYSTEM.sample(np.random.default_rng(0))


@pytest.fixture
def handle():
    before = signal.getsignal(signal.SIGINT)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def interrupted(monkeypatch):
    """The first SDP runs until SCS itself has taken a real signal."""
    real, statuses = scs.SCS, []

    class Endless(real):
        def __init__(self, data, cones, **options):
            endless = {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**9, "time_limit_secs": 30}
            super().__init__(data, cones, **options | endless)
            monkeypatch.setattr(scs, "SCS", real)

        def solve(self, **start):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            answer = super().solve(**start)
            statuses.append(answer["info"]["status"])
            return answer

    monkeypatch.setattr(scs, "SCS", Endless)
    return statuses


def test_ctrl_c_inside_scs_raises_keyboard_interrupt(handle, interrupted):
    handle(signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        solve(SYSTEM, INSTANCE, "dc")
    assert interrupted == ["interrupted"]


def test_a_program_that_ignores_ctrl_c_gets_the_whole_result(handle, interrupted):
    handle(signal.SIG_IGN)
    disturbed = solve(SYSTEM, INSTANCE, "sdr", max_iterations=2)
    assert interrupted == ["interrupted"]
    assert disturbed.cost == solve(SYSTEM, INSTANCE, "sdr", max_iterations=2).cost


def test_ctrl_c_stops_the_cone_programs_too(handle):
    handle(signal.default_int_handler)
    system = SensorNetwork()
    instance = system.sample(np.random.default_rng(0))
    solve(system, instance, "bcd-two-block", max_iterations=1)
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        solve(system, instance, "bcd-two-block", max_iterations=10_000, tolerance=0)
