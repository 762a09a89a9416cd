"""The two long waits of release 0.1.0, and its main loops, against that release as git has it."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, speedup
from benchmarks.speed_startup import FIRST_STEP

RELEASE = "39a57d0"
CHECKOUT = Path(__file__).parents[1]

WHOLE_PROCESS = "import time; print(time.process_time())"
BOUND = """
import time, numpy, ris_gym, ris_baselines
system = ris_gym.RISAirComp(num_elements=400)
instance = system.sample(numpy.random.default_rng(0))
began = time.process_time()
bound = ris_baselines.lower_bound(system, instance)
print(time.process_time() - began, system.cost_to_db(bound))
"""
LOOPS = {
    "`backprop` on `RISAirComp-v0`": "training('RISAirComp', 20_480)",
    "`backprop` on `PoweredAirComp-v0`": "training('PoweredAirComp', 7_680)",
    "`oracle` on `RISAirComp`": "solving(ris_gym.RISAirComp(), 'oracle')",
    "`ccmo`": "solving(ris_gym.MmWaveUplink(), 'ccmo')",
    "64 × `RISAirComp-v0` at 10 × K": "stepping(num_devices=100)",
    "64 × `RISAirComp-v0` at 10 × M": "stepping(num_antennas=100)",
    "64 × `RISAirComp-v0` at 10 × N": "stepping(num_elements=400)",
}
TIMING = """
import time, gymnasium, numpy, ris_agents, ris_baselines, ris_gym

def training(name, steps):
    return lambda: ris_agents.train(name, algorithm="backprop", steps=steps, validation_episodes=2)

def solving(system, name):
    batch = system.sample(numpy.random.default_rng(0), 50)
    return lambda: [ris_baselines.solve(system, batch[i], name) for i in range(50)]

def stepping(**sizes):
    envs = gymnasium.make_vec("ris_gym/RISAirComp-v0", 64, **sizes)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    return lambda: [envs.step(actions) and None for _ in range(330)]

def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began
"""
TIMING += f"for work in {', '.join(LOOPS.values())}: print(min(seconds(work), seconds(work)))"


def printed(code: str, root: Path) -> list[float]:
    """The numbers that a fresh process prints, with the packages under `root` and no kernels."""
    with tempfile.TemporaryDirectory() as cache:
        path = os.pathsep.join(str(root / folder) for folder in ("", "baselines", "agents"))
        variables = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-W", "ignore", "-c", code]
        output = subprocess.check_output(command, cwd=root, env=variables)
    return [float(word) for word in output.split()]


def measure() -> Iterator[Figure]:
    command = ["git", "archive", RELEASE, "ris_gym", "baselines", "agents"]
    archive = subprocess.check_output(command, cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        roots, against = (CHECKOUT, Path(folder)), "Release 0.1.0"
        # The checkout's modules have been compiled to bytecode, so the release's must be too.
        subprocess.check_call([sys.executable, "-m", "compileall", "-q", folder])
        (ours,), (theirs,) = (printed(FIRST_STEP + WHOLE_PROCESS, root) for root in roots)
        yield speedup("A process's first step, with no cached kernels", against, ours, theirs, 2)
        (ours, bound), (theirs, old_bound) = (printed(BOUND, root) for root in roots)
        work = "`lower_bound` on `RISAirComp` at N = 400"
        yield speedup(work, against, ours, theirs, 5)
        yield Figure(f"What {work} loses", against, old_bound - bound, 0.001, " dB", at_most=True)
        for work, *times in zip(LOOPS, *(printed(TIMING, root) for root in roots), strict=True):
            yield speedup(work, against, times[0], times[1], 0.9)
