"""Whole files and locked folders, with Windows' refusal to replace an open file simulated."""

import os
import subprocess
import sys

import pytest

from ris_gym import storage


@pytest.fixture
def table(tmp_path):
    storage.write_text(tmp_path / "table.csv", "old")
    return tmp_path / "table.csv"


def hold_open(path, monkeypatch, tries):
    replace, refusals = os.replace, iter(range(tries))

    def as_on_windows(source, target):
        if target == path and next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(storage.time, "sleep", lambda seconds: None)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_that_is_open_for_a_moment_is_replaced(table, monkeypatch):
    hold_open(table, monkeypatch, 2)
    storage.write_text(table, "new")
    assert contents(table.parent) == {"table.csv": "new"}


def test_what_cannot_replace_an_open_file_is_kept_beside_it(table, monkeypatch):
    hold_open(table, monkeypatch, 100)
    with pytest.raises(PermissionError, match=r"open in a program.*table\.new\.csv"):
        storage.write_text(table, "new")
    with pytest.warns(UserWarning, match=r"table\.new\.csv"):
        storage.write_text(table, "newer", essential=False)
    assert contents(table.parent) == {"table.csv": "old", "table.new.csv": "newer"}


def test_a_folder_is_held_until_its_holder_is_killed(tmp_path):
    code = f"from ris_gym.storage import locked\nwith locked({str(tmp_path)!r}): input('held\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with pytest.raises(ValueError, match="Another sweep"), storage.locked(tmp_path, "sweep"):
            pass
        holder.kill()
    for _ in range(2):
        with storage.locked(tmp_path):
            pass


def test_a_file_is_no_folder_to_lock(table):
    with pytest.raises(ValueError, match="is a file"), storage.locked(table):
        pass
