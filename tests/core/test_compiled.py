"""Kernels and their cache. Each `Project` is a package on disk, imported afresh for every call."""

import importlib
import os
import pickle
import shutil
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest

from ris_gym.compiled import dispatcher, kernel

SOURCES = {
    "numbers": "GAIN = 2.0\nOFFSET = 1.0\nTABLE = np.array([1.0, 2.0])",
    "records": "class Pair(NamedTuple):\n    first: float\n    second: float",
    "inner": """
        from demo.numbers import GAIN, TABLE
        @kernel
        def scaled(x, power=1):
            "Words."
            return GAIN * x**power * TABLE[0]
    """,
    "outer": """
        import demo.numbers
        from demo.inner import scaled
        @kernel
        def total(pair):
            return scaled(pair.first) + demo.numbers.OFFSET
    """,
}
HEADER = "from typing import NamedTuple\nimport numpy as np\nfrom ris_gym.compiled import kernel\n"


class Project:
    def __init__(self, root):
        self.root = root
        (root / "demo").mkdir(parents=True)
        for name, source in SOURCES.items():
            (root / "demo" / f"{name}.py").write_text(HEADER + textwrap.dedent(source))

    def edit(self, name, old, new):
        """An upgrade that keeps the file's date."""
        path = self.root / "demo" / f"{name}.py"
        before = path.stat()
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def call(self, prepare=lambda: None):
        """The value of `total` at (3, 5), and whether it came from the cache."""
        sys.path.insert(0, str(self.root))
        importlib.invalidate_caches()
        try:
            total = importlib.import_module("demo.outer").total
            prepare()
            value = total(importlib.import_module("demo.records").Pair(3.0, 5.0))
            return value, bool(total.stats.cache_hits)
        finally:
            sys.path.remove(str(self.root))
            for name in [name for name in sys.modules if name.split(".")[0] == "demo"]:
                del sys.modules[name]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def project(tmp_path, cache):
    made = Project(tmp_path / "one")
    assert made.call() == (7, False)
    return made


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("inner", "GAIN * x", "GAIN + x", 6),
        ("inner", "power=1", "power=2", 19),
        ("numbers", "GAIN = 2", "GAIN = 4", 13),
        ("numbers", "OFFSET = 1", "OFFSET = 9", 15),
        ("numbers", "[1.0,", "[3.0,", 19),
        ("records", "first: float\n    second", "second: float\n    first", 11),
    ],
)
def test_a_change_in_any_file_behind_a_kernel_takes_effect(project, name, old, new, expected):
    project.edit(name, old, new)
    assert project.call() == (expected, False)


def test_checkouts_share_kernels_unless_code_or_libraries_differ(project, tmp_path, monkeypatch):
    other = Project(tmp_path / "two")
    other.edit("inner", '"Words."', '"Other words."\n    # A comment.')
    other.edit("numbers", "GAIN =", "UNUSED = 0\nGAIN =")
    assert other.call() == (7, True)
    other.edit("numbers", "GAIN = 2", "GAIN = 4")
    assert [other.call(), project.call(), other.call()] == [(13, False), (7, True), (13, True)]
    monkeypatch.setattr("ris_gym.compiled.cache._VERSIONS", ("a later Numba",))
    assert project.call() == (7, False)


def test_a_constant_that_is_patched_for_a_while_does_not_poison_the_cache(tmp_path, cache):
    def compile_the_callee_patched():
        inner = sys.modules["demo.inner"]
        inner.GAIN = 10.0
        scaled = inner.scaled
        kernel(lambda x: scaled(x))(1.0)
        inner.GAIN = 2.0

    project = Project(tmp_path / "one")
    assert project.call(compile_the_callee_patched) == (31, False)
    assert project.call() == (7, False)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:1000], lambda data: data[:900] + bytes(99) + data[999:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_cache_is_rebuilt(project, cache, damage):
    for path in cache.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [project.call(), project.call()] == [(7, False), (7, True)]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the home folder by XDG_CACHE_HOME")
def test_the_cache_is_beside_the_code_or_else_at_home_or_else_nowhere(tmp_path, cache, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    project = Project(tmp_path / "one")
    for place in (project.root / "demo" / "__pycache__", tmp_path / "home"):
        assert [project.call(), project.call()] == [(7, False), (7, True)]
        # Permissions do not stop root, but a file where the folder belongs stops anyone.
        shutil.rmtree(place)
        place.touch()
    assert [project.call(), project.call()] == [(7, False), (7, False)]


def times(factor):
    @kernel
    def multiply(x):
        return factor * x

    return multiply


def test_closures_over_different_values_are_told_apart(cache):
    for _ in range(2):
        double, triple = times(2), times(3)
        assert (double(1), triple(1), kernel(lambda x: double(x) + triple(x))(1)) == (2, 3, 5)  # noqa: B023
    assert double.stats.cache_hits
    assert kernel(lambda function, x: function(x))(triple, 2) == 6
    assert type(pickle.loads(pickle.dumps(triple))) is type(triple)


def test_a_kernel_that_another_has_called_can_be_called_from_python_and_by_a_user(cache):
    inner = kernel(lambda x: max(x, 2.0) * np.ones(3))
    assert kernel(lambda x: inner(x).sum())(1.0) == 6
    assert inner(3.0).tolist() == [3, 3, 3]
    assert numba.njit(lambda x: inner(x)[0] + max(x, 2.0))(1.0) == 4


def test_a_terminal_is_told_once_of_compiling_and_never_of_loading(cache, capsys, monkeypatch):
    def said(terminal, *factors):
        dispatcher._announce.cache_clear()
        monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
        assert [times(factor)(1) for factor in factors] == list(factors)
        return capsys.readouterr().err.count("compiling")

    assert [said(True, 2, 3), said(True, 2, 3), said(False, 4)] == [1, 0, 0]


EPISODE = """
    import sys, gymnasium as gym, numba, ris_gym
    if sys.argv[1] == "after other code":
        numba.njit(lambda z: abs(z / (z + 1)) + z / 3.0, error_model="numpy")(1j)
    env = gym.make("ris_gym/RISAirComp-v0")
    env.action_space.seed(0)
    env.reset(seed=4)
    print([env.step(env.action_space.sample())[1].hex() for _ in range(32)])
"""


def test_a_seed_gives_the_same_bits_from_a_cold_a_warm_and_a_partial_cache(tmp_path):
    def play(when=""):
        command = [sys.executable, "-c", textwrap.dedent(EPISODE), when]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(command, env=variables, capture_output=True, check=True).stdout

    cold, warm = play(), play()
    for path in sorted(tmp_path.rglob("*.nbc"), key=os.path.getsize)[::-3]:
        path.unlink()
    assert cold == warm == play("after other code")
