"""The two long waits of release 0.1.0, against that release as git has it."""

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


def printed(code: str, root: Path) -> list[float]:
    """The numbers that a fresh process prints, with the packages under `root` and no kernels."""
    with tempfile.TemporaryDirectory() as cache:
        path = os.pathsep.join([str(root), str(root / "baselines")])
        variables = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-W", "ignore", "-c", code]
        output = subprocess.check_output(command, cwd=root, env=variables)
    return [float(word) for word in output.split()]


def measure() -> Iterator[Figure]:
    command = ["git", "archive", RELEASE, "ris_gym", "baselines"]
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
