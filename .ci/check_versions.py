"""Runs `smoke.py`, without torch, at both ends of what pyproject.toml allows.

One environment has the lowest Python and the lowest version of each dependency. The other has
conda-forge's newest Python and the newest wheels. Their numbers must agree. Where a dependency has
no wheel for that Python yet, the checks that need it run on the newest Python that has them all.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]

EPISODE_TOLERANCE = 1e-5
SCORE_TOLERANCE_DB = 0.1

# Compiling takes most of the time, and a third less of it without LLVM's optimiser.
VARIABLES = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
VARIABLES |= {"NUMBA_OPT": "0", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

Results = dict[str, list[float] | None]


class Environment:
    """A Python of some version, or by default the newest, in a new folder."""

    def __init__(self, folder: Path, version: str = "") -> None:
        self.folder, self.python = folder, folder / "env" / "bin" / "python"
        folder.mkdir()
        if version == "{}.{}".format(*sys.version_info):
            self.run(sys.executable, "-m", "venv", "env")
        elif conda := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None):
            channel = "--override-channels", "--channel", "conda-forge"
            wanted = f"python={version}" if version else "python"
            self.run(conda, "create", "--yes", "--prefix", folder / "env", *channel, wanted, "pip")
        else:
            sys.exit(
                f"Getting Python {version or '(the newest)'} needs micromamba, mamba or conda."
            )
        self.version = self.run(self.python, "-V").split()[1]

    def run(self, *words: object) -> str:
        command = list(map(str, words))
        done = subprocess.run(
            command, cwd=self.folder, env=VARIABLES, capture_output=True, text=True
        )
        if done.returncode:
            raise ChildProcessError(f"{' '.join(command)}\n{done.stdout}{done.stderr}")
        return done.stdout

    def install(self, *requirements: object) -> None:
        options = "--quiet", "--no-compile", "--only-binary", ":all:"
        self.run(self.python, "-m", "pip", "install", *options, *requirements)

    def install_wheels(self) -> list[str]:
        """Install the dependencies, and return the names of those that have no wheels."""
        try:
            self.install(*PROJECT["dependencies"])
            return []
        except ChildProcessError:
            missing = []
        for requirement in PROJECT["dependencies"]:
            try:
                self.install(requirement)
            except ChildProcessError:
                missing.append(name_and_floor(requirement)[0])
        return missing

    def smoke(self, *flags: str) -> Results:
        self.install("--no-deps", ROOT)
        self.run(self.python, ROOT / ".ci" / "smoke.py", "results.json", *flags)
        return json.loads((self.folder / "results.json").read_text())


def name_and_floor(requirement: str) -> tuple[str, str]:
    match = re.match(r"([\w.-]*)>=([\w.]+)", requirement)
    if match is None:
        sys.exit(f"pyproject.toml must give {requirement!r} a lowest version, with >=.")
    return match[1], match[2]


def lowest(scratch: Path) -> Results:
    environment = Environment(scratch / "lowest", name_and_floor(PROJECT["requires-python"])[1])
    pins = ["==".join(name_and_floor(requirement)) for requirement in PROJECT["dependencies"]]
    environment.install(*pins)
    results = environment.smoke()
    print(f"Python {environment.version} passed {len(results)} checks with {', '.join(pins)}.")
    return results


def newest(scratch: Path) -> Results:
    environment = Environment(scratch / "newest")
    missing = environment.install_wheels()
    results = environment.smoke("--without", *missing)
    left = [name for name, numbers in results.items() if numbers is None]
    print(f"Python {environment.version} passed {len(results) - len(left)} checks.")
    while left and missing:
        print(f"Python {environment.version} has no wheels of {', '.join(missing)} yet.")
        major, minor = environment.version.split(".")[:2]
        environment = Environment(scratch / minor, f"{major}.{int(minor) - 1}")
        if not (missing := environment.install_wheels()):
            results |= environment.smoke("--only", *left)
            print(f"Python {environment.version} passed the rest: {'; '.join(left)}.")
    return results


def disagreements(old: Results, new: Results) -> list[str]:
    found = []
    for name in old | new:
        first, second = old.get(name), new.get(name)
        tolerance = EPISODE_TOLERANCE if name.startswith("episode") else SCORE_TOLERANCE_DB
        if (
            first is None
            or second is None
            or any(abs(a - b) > tolerance for a, b in zip(first, second, strict=True))
        ):
            found.append(f"{name}: {first} at the lowest versions, and {second} at the newest")
    return found


def main() -> str | None:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        runs = [pool.submit(end, Path(scratch)) for end in (lowest, newest)]
        failures = [str(error) for run in runs if (error := run.exception())]
    return "\n".join(failures or disagreements(*(run.result() for run in runs))) or None


if __name__ == "__main__":
    sys.exit(main())
