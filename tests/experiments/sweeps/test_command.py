"""`ris-gym sweep`, from flags and from a file."""

import contextlib
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ris_experiments.cli import main
from ris_experiments.sweeps.file import read_sweep_file
from ris_experiments.sweeps.plan import Plan

FILE = """\
env = "AirComp"
draws = 2
seed = 3

[methods]
"Matched filter" = { method = "matched", pause = 0 }

[grid]
num_antennas = [2, 3]
csi_error_db = ["none", -20]

[set]
num_devices = 3
"""
# The fixtures only register solvers and name a folder.
shared = settings(suppress_health_check=list(HealthCheck), max_examples=150)


@pytest.fixture
def command(run, tmp_path, capsys):
    def call(*words):
        out = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        status = main(["sweep", *map(str, words), "--workers", "0", "--json", "--out", str(out)])
        printed = capsys.readouterr()
        if status:
            return printed.err
        return [row | {"cpu_seconds": None} for row in json.loads(printed.out)]

    return call


@pytest.fixture
def file(tmp_path):
    (tmp_path / "plan.toml").write_text(FILE)
    return tmp_path / "plan.toml"


def test_a_file_flags_and_python_give_the_same_summary(run, command, file):
    grid = {"num_antennas": [2, 3], "csi_error_db": [None, -20]}
    report = run("AirComp", {"Matched filter": "matched"}, grid, draws=2, seed=3, num_devices=3)
    expected = [row | {"cpu_seconds": None} for row in json.loads(report.to_json())]
    words = "--grid num_antennas=2,3 csi_error_db=none,-20 --draws 2 --seed 3 --set num_devices=3"
    assert command("AirComp", "Matched filter=matched", *words.split()) == expected
    assert command(file) == expected


def test_flags_replace_the_values_of_a_file(command, file):
    rows = command(file, "matched", "--draws", 1, "--set", "num_antennas=4")
    assert [(row["method"], row["draws"]) for row in rows] == [("matched", 1)] * 2


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("power_dbm=0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("power_dbm=10:-5:-1", [10, 5, 0]),
        ("power_dbm=[1, 2]", [1, 2]),
        ("power_dbm=−3", [-3]),
        ("task=refine,oneshot", ["refine", "oneshot"]),
        ("device_centre=(50,0,0),(80,0,0)", [[50, 0, 0], [80, 0, 0]]),
    ],
)
def test_an_axis_is_read_as_people_type_it(command, axis, values):
    rows = command("AirComp", "matched", "--grid", axis, "--draws", 1)
    assert [row[axis.partition("=")[0]] for row in rows] == values


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("AirComp", "at least one method"),
        ("AirComp matched --grid power_dbm", "NAME=VALUES"),
        ("AirComp matched --grid power_dbm=0:18:3", "first:step:last"),
        ("AirComp matched --grid power_dbm=0:0.000001:100", "from 2 to 10,000"),
        ("AirComp matched --set draws=3", "Unknown parameter or option 'draws'"),
        ("absent.toml", "absent.toml"),
    ],
)
def test_a_mistake_in_the_flags_is_one_line(command, words, message):
    assert message in command(*words.split())


@pytest.mark.parametrize(
    "saved",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace("\n", "\r").encode(),
    ],
)
def test_a_file_reads_alike_however_an_editor_saved_it(file, saved):
    expected = read_sweep_file(file)
    file.write_bytes(saved)
    assert read_sweep_file(file) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILE + "time_limit = 5", r"time_limit is inside \[set\]"),
        (FILE.replace("draws", "draw"), "Did you mean 'draws'"),
        (FILE.replace('"AirComp"', "“AirComp”"), "line 1.*Write"),
        ("version = 2\n" + FILE, "version 1 only"),
        ("", "needs the key 'env'"),
        ("env = " + "[" * 5000, "nested too deeply"),
        ("#" * 2**21, "at most 1,048,576 bytes"),
    ],
    ids=range(7),
)
def test_a_mistake_in_a_file_is_named(file, content, message):
    file.write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=f"plan.toml: .*{message}"):
        read_sweep_file(file)


def test_paths_in_a_file_are_taken_from_its_folder(file):
    file.write_text('env = "AirComp"\nmethods = ["runs/a"]\nset.channel_file = "mine.npz"')
    content = read_sweep_file(file)
    assert content["methods"] == {"runs/a": str(file.parent / "runs" / "a")}
    assert content["set"] == {"channel_file": str(file.parent / "mine.npz")}


WORDS = st.sampled_from(["matched", "none", "method", "draws", "power_dbm", "task", "track", ""])
VALUES = st.recursive(
    st.one_of(
        WORDS.map(json.dumps),
        st.integers(-2, 3).map(str),
        st.sampled_from(["nan", "inf", "1e400", "0.5", "true", "2024-01-01", "9" * 30]),
    ),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(WORDS, inner, max_size=2).map(
            lambda table: "{" + ", ".join(f'"{k}" = {v}' for k, v in table.items()) + "}"
        )
    ),
    max_leaves=4,
)
KEYS = st.sampled_from(
    [
        *("env", "methods", "methods.a", "methods.a.method", "grid", "grid.power_dbm", "grid.x.y"),
        *("set", "set.task", "set.channel_file", "draws", "seed", "time_limit", "version"),
    ]
)


@shared
@given(key=KEYS, value=VALUES)
def test_any_value_in_a_file_gives_finite_scores_or_one_line(command, file, key, value):
    usual = {"env": '"AirComp"', "methods": '["matched"]', "draws": "1"}
    usual.pop(key.partition(".")[0], None)
    file.write_text("\n".join(f"{k} = {v}" for k, v in (usual | {key: value}).items()))
    answer = command(file)
    if isinstance(answer, str):
        assert answer.startswith("ris-gym: ")
        assert answer.count("\n") == 1
    else:
        assert all(abs(row["score_db"]) < 400 for row in answer)


@shared
@given(place=st.integers(0, len(FILE)), cut=st.integers(0, 8), noise=st.binary(max_size=3))
def test_a_damaged_file_is_refused_or_makes_a_plan(file, place, cut, noise):
    file.write_bytes(FILE.encode()[:place] + noise + FILE.encode()[place + cut :])
    with contextlib.suppress(ValueError):
        content = read_sweep_file(file)
        plan = Plan(content["env"], content["methods"], content["grid"], content["set"], draws=1)
        assert len(list(plan.row_keys())) == len(plan.points) * len(plan.draws)
