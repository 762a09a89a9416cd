import dataclasses
import hashlib
import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ris_agents
import ris_gym
from ris_experiments import Designer, Method, Report, compare, verify
from ris_experiments.cli import main
from ris_experiments.results.publishing import publish
from ris_gym.systems.surfaces import Lossy

SMALL = {"num_devices": 2, "num_antennas": 2, "num_elements": 4}


@pytest.fixture(scope="module", autouse=True)
def no_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Report, "plot", lambda self, path: None)
        yield


def wandering(size):
    rng = np.random.default_rng(0)
    return lambda observation: rng.uniform(-1, 1, size)


def picky(system, instances):
    if (instances.direct[:, 0, 0].real < 0).any():
        raise RuntimeError("No.")
    return {"phases": np.zeros((len(instances.direct), 4)), "beamformer": instances.direct.sum(1)}


def run(folder, env_id="RISAirComp", methods=(), episodes=3, **settings):
    return compare(env_id, methods, episodes=episodes, out=folder, verbose=False, **settings)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    methods = {
        "no-ris": Method("no-ris", episodes=2),
        "seeds": Method([wandering(4), wandering(4)], control="phases", horizon=2),
        "picky": Designer(picky),
    }
    with pytest.warns(UserWarning, match="picky: . of 5 runs have no score"):
        run(folder, methods=methods, episodes=5, csi_error_db=-20, seed=3, **SMALL)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def forge(folder, name, **changes):
    """Change a row, and write all the files so that they agree with it."""
    report = Report.load(folder)
    rows = [dataclasses.replace(r, **changes) if r.name == name else r for r in report.rows]
    dataclasses.replace(report, rows=tuple(rows)).save(folder)


def test_an_honest_report_passes_with_its_failed_runs(folder, capsys):
    assert main(["verify", str(folder)]) == 0
    assert "Verified: 47 runs of 9 methods" in capsys.readouterr().out


def test_a_stored_design_has_the_reported_mse_by_the_formula(folder):
    report, env = Report.load(folder), gym.make("ris_gym/RISAirComp-v0", **SMALL).unwrapped
    env.reset(seed=int(report.seeds[1]))
    stored, truth = report["seeds"].answers[1, 1], env.instance
    design = {name.removeprefix("design."): value for name, value in stored.items()}
    cost = env.system.cost(truth, dataclasses.replace(env.design, **design))
    assert 10 * np.log10(cost) == pytest.approx(report["seeds"].score_db[1, 1])


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("AirComp", {}),
        ("RISAirComp", {"task": "oneshot", "surface": Lossy(steepness=2), **SMALL}),
        ("RISAirComp", {"task": "track", "horizon": 3, "switching_cost": 1, **SMALL}),
        ("DownlinkPilots", {"pilot_slots": 2, "coherence_symbols": 50, **SMALL}),
        ("MmWaveQueue", {"horizon": 6}),
        ("DownlinkSumRate", SMALL),
    ],
)
def test_every_task_passes_until_one_score_is_lowered(tmp_path, env_id, settings):
    row = run(tmp_path, env_id, episodes=2, **settings).rows[-1]
    assert verify(tmp_path).differences == ()
    lower = np.array([[0, 0.001]])
    forge(tmp_path, row.name, score_db=row.score_db - lower, gap_db=row.gap_db - lower)
    (difference,) = verify(tmp_path).differences
    assert difference.startswith(f"{row.name}, case 1: score_db is reported as")


@pytest.fixture(scope="module", params=["pilots", "track"])
def descended(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("descended")
    length = {"pilot_slots": 2} if request.param == "pilots" else {"horizon": 2}
    methods = {"mine": Method([wandering(4), wandering(4)], control="phases")}
    run(folder, methods=methods, episodes=4, task=request.param, **length, **SMALL)
    return folder


def lowered(original, folder, name, by):
    row = Report.load(shutil.copytree(original, folder))[name]
    figures = {key: getattr(row, key) - np.array(by) for key in ("score_db", "cost_db", "gap_db")}
    forge(folder, name, **figures)
    return verify(folder)


def test_a_descent_may_drift_as_between_processors_and_that_is_said(descended, tmp_path):
    assert verify(descended).drifts == ()
    found = lowered(descended, tmp_path / "copy", "mine", [[0, 0.003, 0, 0], [0, 0, 0, -0.002]])
    assert found
    drift, verdict, _ = str(found).splitlines()
    assert drift.startswith("mine: 2 of 8 runs moved by up to 0.003,")
    assert verdict.endswith("but for those above.")


@pytest.mark.parametrize(
    "by",
    [[[0, 0.005, 0, 0], [0, 0, 0, 0]], [[0, 0.1, -0.1, 0], [0, 0, 0, 0]], [[0, np.nan, 0, 0]] * 2],
    ids=["one seed's mean", "changes that cancel", "no score"],
)
def test_more_than_drift_is_a_difference(descended, tmp_path, by):
    found = lowered(descended, tmp_path / "copy", "mine", by)
    assert (len(found.differences), found.drifts) == (np.count_nonzero(by), ())


def test_one_run_cannot_take_the_drift_of_many(descended, tmp_path, monkeypatch):
    monkeypatch.setattr("ris_experiments.verification.MEAN_DRIFT", 1)  # As if of 4,000 cases.
    assert lowered(descended, tmp_path / "less", "mine", [0, 0.2, 0, 0])
    assert not lowered(descended, tmp_path / "more", "mine", [0, 0.3, 0, 0])


def test_a_stored_design_never_drifts(original, tmp_path):
    assert not lowered(original, tmp_path / "copy", "seeds", [0, 0.001, 0, 0, 0])


def test_a_better_score_is_named_and_fails_the_command(folder, capsys):
    gaps = Report.load(folder)["seeds"].gap_db.copy()
    gaps[1, 3] -= 0.5
    forge(folder, "seeds", gap_db=gaps)
    assert main(["verify", str(folder)]) == 1
    first, verdict = capsys.readouterr().out.splitlines()
    assert first.startswith("seeds, training seed 1, case 3: gap_db")
    assert verdict.startswith("NOT VERIFIED: 1 difference")


def test_a_failed_run_cannot_escape_its_charge(folder):
    row = Report.load(folder)["picky"]
    failed = row.statuses == "failed"
    forge(folder, "picky", score_db=row.score_db - failed)
    found = verify(folder).differences
    assert len(found) == failed.sum() > 0
    assert all(sentence.endswith("No design or action is stored.") for sentence in found)


def test_a_design_over_the_power_limit_has_no_score(folder):
    answers = Report.load(folder)["no-ris"].answers
    answers[0, 0] = answers[0, 0] | {
        "design.transmit_scalars": 2 * answers[0, 0]["design.transmit_scalars"]
    }
    forge(folder, "no-ris", answers=answers)
    assert verify(folder).differences[0].endswith("The design breaks a constraint.")


def test_a_frozen_oracle_cannot_be_weakened(tmp_path):
    oracle = run(tmp_path, "AirComp")["oracle"]
    forge(tmp_path, "oracle", score_db=oracle.score_db + np.array([0, 0, 1]))
    assert [sentence[:14] for sentence in verify(tmp_path).differences] == ["oracle, case 2"]


def test_a_bound_may_be_looser_than_the_suites_but_not_tighter(tmp_path):
    report = run(tmp_path, "AirComp")
    for shift, passes in ((-0.1, True), (0.1, False)):
        dataclasses.replace(report, bound_db=report.bound_db + shift).save(tmp_path)
        assert bool(verify(tmp_path)) is passes


def test_picked_cases_are_found(folder):
    report = Report.load(folder)
    dataclasses.replace(report, seeds=report.seeds[::-1]).save(folder)
    assert verify(folder).differences == ("The cases are not those that seed 3 gives for testing.",)


@pytest.mark.parametrize("name", ["report.md", "report.tex", "summary.csv", "report.json"])
def test_an_edited_table_is_named(folder, name):
    gap, path = Report.load(folder)["seeds"].gap.mean, folder / name
    shown = f"{gap:.3f}" if path.suffix in (".md", ".tex") else repr(gap)
    path.write_text(path.read_text("utf-8").replace(shown, "0.001"), "utf-8")
    (difference,) = verify(folder).differences
    assert name in difference


@pytest.mark.parametrize("name", ["report.md", "report.tex", "summary.csv", "report.json"])
def test_a_table_whose_rows_changed_names_is_named(folder, name):
    path = folder / name
    path.write_text(path.read_text("utf-8").replace("gradient-rule", "proposed", 1), "utf-8")
    (difference,) = verify(folder).differences
    assert f"names, signs or notes in {name}" in difference


def test_a_typeset_minus_before_a_gap_is_found(folder):
    gap, path = f"{Report.load(folder)['seeds'].gap.mean:.3f}", folder / "report.md"
    path.write_text(path.read_text("utf-8").replace(gap, f"−{gap}"), "utf-8")
    assert not verify(folder)


def test_the_command_names_a_wrong_folder_or_setting(folder, capsys):
    assert main(["verify", str(folder.parent)]) == 2
    assert "There is no report at" in capsys.readouterr().err
    assert main(["verify", str(folder), "--set", "partial=true"]) == 2
    assert "Unknown setting 'partial'" in capsys.readouterr().err


def test_files_that_git_or_an_editor_saved_again_still_pass(folder):
    for path in [*folder.glob("*.csv"), *folder.glob("report.*")]:
        path.write_text(path.read_text("utf-8"), "utf-8-sig", newline="\r\n")
    assert verify(folder)


def test_a_channel_file_is_known_by_its_content_wherever_it_lies(tmp_path):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 15).links
    ris_gym.save_channels(tmp_path / "mine.npz", links)
    run(tmp_path / "report", channel_file=tmp_path / "mine.npz")
    (tmp_path / "mine.npz").rename(tmp_path / "moved.npz")
    with pytest.raises(ValueError, match=r"mine.npz, is not here"):
        verify(tmp_path / "report")
    assert verify(tmp_path / "report", channel_file=tmp_path / "moved.npz")
    with pytest.raises(ValueError, match="not the report's"):
        verify(tmp_path / "report", channel_file=links[::-1])
    (tmp_path / "moved.npz").rename(tmp_path / "report" / "mine.npz")
    assert verify(tmp_path / "report")


def test_an_authors_id_on_a_file_that_has_moved_passes(tmp_path):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 15).links
    ris_gym.save_channels(file := tmp_path / "mine.npz", links)
    ris_gym.register("lab/OnFile-v0", ris_gym.RISAirComp, channel_file=file)
    run(tmp_path / "report", "lab/OnFile-v0")
    del gym.registry["lab/OnFile-v0"]
    file.rename(tmp_path / "report" / "mine.npz")
    assert verify(tmp_path / "report")


def test_a_method_that_cannot_be_hashed_still_runs(tmp_path):
    class Sealed:
        def __array__(self):
            raise TypeError("No.")

        def __call__(self, observation):
            return np.zeros(20)

    row = run(tmp_path, "AirComp", {"sealed": Sealed()})["sealed"]
    assert (row.feasible.all(), row.provenance["seeds"][0]["code_and_weights"]) == (True, None)


def test_an_authors_module_runs_only_if_the_reader_asks(tmp_path, monkeypatch, capsys):
    (tmp_path / "their_lab.py").write_text(
        "import ris_gym\nclass Theirs(ris_gym.RISAirComp): pass\n"
        "def reward(before, after): return after['cost']\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    import their_lab

    for name, system in {"Ours": ris_gym.RISAirComp, "Theirs": their_lab.Theirs}.items():
        ris_gym.register(f"lab/{name}-v0", system, reward=their_lab.reward, **SMALL)
        run(tmp_path / name, f"lab/{name}-v0")
        del gym.registry[f"lab/{name}-v0"]
    del sys.modules["their_lab"]
    assert main(["verify", str(tmp_path / "Ours")]) == 0
    assert main(["verify", str(tmp_path / "Theirs")]) == 2
    assert "--import their_lab" in capsys.readouterr().err
    assert "their_lab" not in sys.modules
    assert main(["verify", str(tmp_path / "Theirs"), "--import", "their_lab"]) == 0
    assert "lab/Theirs-v0" not in gym.registry


def test_an_agent_is_known_by_the_checksum_of_its_file(tmp_path):
    report = run(tmp_path, "AirComp", ["pretrained"])
    (file,) = (Path(ris_agents.__file__).parent / "shipped/AirComp-v0").glob("*.safetensors")
    (stored,) = Report.load(tmp_path)["pretrained"].provenance["seeds"]
    assert stored["weights_sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
    assert report.provenance["versions"]["numpy"] == np.__version__


def test_a_report_without_designs_loads_but_cannot_be_verified(folder):
    with pytest.raises(ValueError, match="stores no designs"):
        verify(Path(__file__).parents[1] / "data" / "v1" / "report.json")
    (folder / "designs.npz").write_bytes((folder / "designs.npz").read_bytes()[:999])
    with pytest.warns(UserWarning, match="designs.npz is damaged"):
        assert (
            Report.load(folder).summary()
            == json.loads((folder / "report.json").read_text("utf-8"))["summary"]
        )
    (folder / "designs.npz").unlink()
    with pytest.raises(ValueError, match=r"no readable designs\.npz"):
        verify(folder)


def test_a_published_copy_is_smaller_and_says_what_it_left_out(folder, tmp_path, capsys):
    publish(Report.load(folder), copy := tmp_path / "published", budget=1)
    assert (copy / "designs.npz").stat().st_size < (folder / "designs.npz").stat().st_size
    assert "point.phases" in Report.load(copy)["seeds"].answers[0, 0]
    assert main(["verify", str(copy)]) == 1
    assert main(["verify", str(copy), "--partial"]) == 0
    assert "Partly verified" in capsys.readouterr().out
    forge(copy, "seeds", cost_db=Report.load(copy)["seeds"].cost_db - 1)
    assert len(verify(copy, partial=True).differences) == 2 * 2  # seeds × cases that were kept


@pytest.mark.parametrize(
    "published",
    sorted(Path(__file__).parents[2].glob("published/*/report.json")),
    ids=lambda path: path.parent.name,
)
def test_our_published_tables_pass(published):
    assert verify(published, partial=True).differences == ()
