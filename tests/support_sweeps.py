"""Solvers that misbehave in known ways. Workers import this module to run them."""

import math
import os
import signal
import time
from pathlib import Path

import numpy as np

from ris_baselines.registry import _SOLVERS
from ris_gym import AirComp

SMALL = {"num_devices": 3, "num_antennas": 2}


def matched(system, instance, rng, start, *, pause: float = 0.0):
    """The beamformer of the first device's channel."""
    time.sleep(pause)
    return system.design(instance, beamformer=instance.direct[0])


def guessing(system, instance, rng, start):
    print("A solver may print.")
    return system.design(instance, beamformer=rng.normal(size=system.num_antennas))


def raising(system, instance, rng, start):
    if system.num_antennas == 2:
        raise RuntimeError("=two antennas")
    return matched(system, instance, rng, start)


def stuck(system, instance, rng, start):
    """With two antennas it stays in C for hours, and never lets go of the interpreter's lock."""
    if system.num_antennas == 2:
        sum(range(10**13))
    return matched(system, instance, rng, start)


def crashing(system, instance, rng, start, *, once: str = ""):
    """It kills its own process: every time, or only until the file `once` exists."""
    if not (once and Path(once).exists()):
        if once:
            Path(once).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return matched(system, instance, rng, start)


def compiling(system, instance, rng, start):
    """Every call holds Numba's compiler for half a second, busily."""
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        end = time.process_time() + 0.5
        while time.process_time() < end:
            math.sqrt(2)
    return matched(system, instance, rng, start)


SOLVERS = (matched, guessing, raising, stuck, crashing, compiling)


def register(monkeypatch=None):
    """Give `AirComp` these solvers: for good, or until the end of a test."""
    table = _SOLVERS[AirComp] | {solver.__name__: solver for solver in SOLVERS}
    if monkeypatch is None:
        _SOLVERS[AirComp] = table
    else:
        monkeypatch.setitem(_SOLVERS, AirComp, table)


def matched_mse_db(system, direct):
    """σ²‖m‖² / (P·min_k |mᴴh_k|²) at m = h_0."""
    gains = np.abs(direct @ direct[0].conj()) ** 2 / np.linalg.norm(direct[0]) ** 2
    return system.noise_dbm - system.power_dbm - 10 * np.log10(gains.min())


def results(report):
    """The rows without the one column that may differ between runs."""
    return report.rows.drop(columns="cpu_seconds")
