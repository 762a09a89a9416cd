import json

import pytest
from PIL import Image

import ris_gym
from ris_baselines import solve
from ris_baselines.running.cases import draw_cases
from ris_experiments.cli import main, render_command
from ris_gym.tasks.options import Options


def test_a_solvers_film_has_its_frames_and_ends_at_its_solution(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(render_command, "MAX_FRAMES", 3)
    path = tmp_path / "new" / "film.gif"
    words = ["AirComp", "bnb", "--set", "num_devices=3", "--out", str(path), "--json"]
    assert main(["render", *words]) == 0
    system = ris_gym.AirComp(num_devices=3)
    instances, _ = next(draw_cases(system, Options(), "test", 1).instances())
    expected = solve(system, instances[0], "bnb").score_db
    assert json.loads(capsys.readouterr().out)["score_db"] == pytest.approx(expected, abs=0.01)
    with Image.open(path) as film:
        assert (film.n_frames, film.size) == (3, (720, 480))


def test_an_agents_film_has_the_horizon_that_is_set(tmp_path):
    path = tmp_path / "film.gif"
    assert main(["render", "RISAirComp", "pretrained", "--set", "horizon=2", f"--out={path}"]) == 0
    with Image.open(path) as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gradient-rul"], "Did you mean 'gradient-rule'"),
        (["no-ris"], "no-ris is not a policy"),
        (["pretrained", "--set", "control=phases"], "trained with control='all'"),
        (["--out", "film.png"], ".gif"),
        (["--set", "render_mode=human"], "render_mode"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(words, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["render", "RISAirComp", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(tmp_path.iterdir()) == []
