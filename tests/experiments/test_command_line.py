import contextlib
import errno
import io
import json
import os
import subprocess
import sys
import types

import gymnasium as gym
import pytest

from ris_baselines import BaselinePolicy, solver_names
from ris_experiments import Report
from ris_experiments.cli import COMMANDS, flags, main
from ris_gym.envs.registry import configure_id
from support_policies import IDS

SMALL = ["--episodes", "2", "--set", "num_devices=3", "num_elements=4"]


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def test_list_names_every_id(capsys):
    assert main(["list", "--json"]) == 0
    assert set(IDS) <= {entry["id"] for entry in json.loads(capsys.readouterr().out)}


@pytest.mark.parametrize("env_id", IDS)
def test_the_values_that_list_shows_can_be_given_to_set(env_id, capsys):
    assert main(["list", env_id]) == 0
    _, parameters, options, solvers, _ = capsys.readouterr().out.split("\n\n")
    rows = [line.split() for table in (parameters, options) for line in table.splitlines()[2:]]
    words = [f"{name}={value}" for name, value, *_ in rows if not name.endswith("_file")]
    system, _ = expected = configure_id(env_id)
    assert configure_id(env_id, **flags.settings(words)) == expected
    assert [line.split()[0] for line in solvers.splitlines()[2:]] == solver_names(system)


def test_compare_prints_the_table_that_it_saves(tmp_path, capsys):
    methods = ["no-ris", "quick=quasi-newton:starts=1,episodes=1"]
    assert main(["compare", "RISAirComp", *methods, "--out", str(tmp_path), *SMALL]) == 0
    report = Report.load(tmp_path)
    assert capsys.readouterr().out == f"{report}\n"
    assert (report["quick"].kind, report["quick"].episodes) == ("quasi-newton, starts=1", 1)
    assert report.settings == {"num_devices": 3, "num_elements": 4}


def test_compare_takes_agents_by_folder_and_by_the_word_pretrained(tmp_path, capsys, monkeypatch):
    def agent(label):
        return types.SimpleNamespace(
            env_id="", settings={}, label=label, bind=lambda e: BaselinePolicy(e, "gradient-rule")
        )

    monkeypatch.setitem(
        sys.modules, "ris_agents", types.SimpleNamespace(load=agent, pretrained=agent)
    )
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b", "lr=0.1"):
        (tmp_path / name).mkdir()
    words = ["--methods", "pretrained", "mine=a+b", "lr=0.1"]
    assert main(["compare", "RISAirComp", "--json", *SMALL, *words]) == 0
    kinds = [row["kind"] for row in json.loads(capsys.readouterr().out)["summary"]]
    assert kinds[1:4] == ["ris_gym/RISAirComp-v0", "a; b, 2 seeds", "lr=0.1"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required"),
        ("comprae", "Did you mean 'compare'"),
        ("list RISAirCmp", "Did you mean 'RISAirComp'"),
        ("compare", "required: ID"),
        ("list nowhere:lab/Mine-v0", "no module 'nowhere'"),
        ("list .py:lab/Mine-v0", "not the name of a module"),
        ("compare CartPole-v1", "with ris_gym.register"),
        ("compare AirComp --episode 3", "Did you mean '--episodes'"),
        ("compare AirComp --episodes 0", "episodes must be"),
        ("compare AirComp --episodes 99999999999", "episodes must be"),
        ("compare AirComp --episodes many", "--episodes"),
        ("compare AirComp --workers 0", "workers must be"),
        ("compare AirComp --seed -1", "--seed"),
        ("compare AirComp --set num_device=3", "Did you mean 'num_devices'"),
        ("compare AirComp --set num_devices", "NAME=VALUE"),
        ("compare AirComp --set num_devices=2 num_devices=3", "twice"),
        ("compare AirComp --set noise_dbm=nan", "noise_dbm must be"),
        ("compare AirComp --set num_devices=1e9", "num_devices must be"),
        ("compare AirComp --set env_id=3", "'env_id'"),
        ("compare AirComp --set control=phases", "no RIS"),
        ("compare AirComp --set channel_file=missing.npz", "missing.npz"),
        ("compare AirComp bnd", "Did you mean 'bnb'"),
        ("compare AirComp runs/missing", "folder of an agent"),
        ("compare AirComp bnb bnb", "twice"),
        ("compare AirComp quasi-newton:strts=2", "Did you mean 'starts'"),
        ("compare AirComp --out taken", "out must be a folder"),
    ],
)
def test_a_mistake_is_one_line_and_a_non_zero_exit(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("kept")
    assert main(words.split()) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


@pytest.mark.parametrize("words", [["compare", "AirComp", "pretrained"], ["train", "AirComp"]])
def test_a_missing_extra_is_named(words):
    hide = "import sys; sys.modules.update(torch=None, stable_baselines3=None, safetensors=None)"
    done = python("-c", f"{hide}; from ris_experiments.cli import main; sys.exit(main({words}))")
    assert done.returncode == 2
    assert done.stderr == "ris-gym: This needs the 'agents' extra: pip install 'ris-gym[agents]'\n"


def test_help_lists_the_commands_without_loading_a_heavy_library():
    done = python("-X", "importtime", "-m", "ris_experiments.cli", "--help")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert all(name in done.stdout for name in COMMANDS)
    assert "argparse" in loaded
    assert not loaded & {"numba", "scipy", "cvxpy", "pandas", "h5py", "matplotlib", "torch"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("−90", -90),
        ("1e3", 1000.0),
        (".5", 0.5),
        ("None", None),
        ("(1, 2)", [1, 2]),
        ("all", "all"),
    ],
)
def test_values_are_read_as_people_type_them(typed, meant):
    assert flags.settings([f"name={typed}"]) == {"name": meant}


OWN_MODULE = """
import dataclasses, ris_gym

@dataclasses.dataclass(frozen=True, kw_only=True)
class Mine(ris_gym.AirComp):
    def realize(self, slow, fading):
        if self.num_devices == 3:
            int("three")
        return super().realize(slow, fading)

ris_gym.register("lab/Own-v0", Mine)
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_lab.py").write_text(OWN_MODULE)
    monkeypatch.chdir(tmp_path)
    yield
    del sys.modules["own_lab"], gym.registry["lab/Own-v0"]


def test_a_fault_in_a_user_s_module_keeps_its_traceback_and_a_refusal_has_none(own_module, capsys):
    assert main(["list", "own_lab:lab/Own-v0"]) == 0
    assert "Mine" in capsys.readouterr().out
    assert main(["compare", "own_lab:lab/Own", "--set", "num_devices=3"]) == 2
    assert 'in realize\n    int("three")' in capsys.readouterr().err
    assert main(["compare", "own_lab:lab/Own-v0", "--set", "num_devices=0"]) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize(
    "words",
    [
        "reproduce --list",
        *(f"{command} --help" for command in COMMANDS),
        "list MmWaveUplink",
        "compare AirComp β≤2=quasi-newton --episodes 2",
    ],
)
def test_every_command_prints_on_a_narrow_console(words, encoding, monkeypatch):
    raw = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw, encoding))
    with contextlib.suppress(SystemExit):
        assert main(words.split()) == 0
    assert raw.getvalue()
    assert b"\\u" not in raw.getvalue()
    assert (b"beta<=2" in raw.getvalue()) == ("β" in words)


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL])
def test_a_closed_pipe_ends_a_command_quietly(code, monkeypatch, capsys):
    class Closed(io.StringIO):
        def flush(self):
            raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Closed())
        assert main(["list"]) == 1
    assert capsys.readouterr().err == ""


def test_a_methods_horizon_is_refused_where_the_pilots_set_it(capsys):
    words = ["compare", "RISAirCompPilots", "random-phases:horizon=3", "--episodes", "2"]
    assert main(words) == 2
    assert "horizon does not apply to task='pilots'" in capsys.readouterr().err
