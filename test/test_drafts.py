import os
import signal
import subprocess
import sys

import pytest

from secure_tracking.drafts import Drafts
from secure_tracking.errors import InputError

EARLIER = {"a": "old a", "bag/part": "old part", "z": "old z"}
LATER = {"a": "new", "b": "new", "bag/other": "new", "z": "new"}


def content(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "bag").mkdir()
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def write_all(folder):
    with Drafts() as drafts:
        for name in "ab":
            drafts.file(folder / name).write_text("new")
        (drafts.folder(folder / "bag") / "other").write_text("new")
        drafts.file(folder / "z").write_text("new")


def disturb(monkeypatch, function, call, action):
    real, calls = getattr(os, function), []

    def wrapper(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            action()
        return real(*arguments)

    monkeypatch.setattr(os, function, wrapper)


def refuse(*_):
    raise OSError(5, "Input/output error")


@pytest.mark.parametrize("has_links", [True, False], ids=["links", "no links"])
@pytest.mark.parametrize("call", [1, 2, 3, 4])
@pytest.mark.parametrize("function", ["fsync", "replace"])
def test_a_failure_at_any_step_leaves_all_as_it_was(folder, monkeypatch, function, call, has_links):
    disturb(monkeypatch, function, call, refuse)
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(InputError, match=r"Input/output error.*Nothing was changed"):
        write_all(folder)
    assert content(folder) == EARLIER
    assert sorted(os.listdir(folder)) == ["a", "bag", "z"]


def test_ctrl_c_between_two_renames_waits_for_the_rest(folder, monkeypatch, ctrl_c):
    disturb(monkeypatch, "replace", 2, ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        write_all(folder)
    assert content(folder) == LATER


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_process_that_is_stopped_changes_nothing_and_its_drafts_go(folder, number, ctrl_c):
    code = f"""
import pathlib, signal
from secure_tracking.drafts import Drafts
with Drafts() as drafts:
    drafts.file(pathlib.Path({str(folder / "a")!r})).write_text("cut")
    signal.raise_signal({int(number)})
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode
    assert content(folder).items() >= EARLIER.items()
    assert (len(content(folder)) > len(EARLIER)) == (number == signal.SIGKILL)
    write_all(folder)
    assert content(folder) == LATER


def test_a_link_a_mode_and_a_pipe_stay_what_they_were(folder):
    (folder / "link").symlink_to(folder / "bag/part")
    (folder / "a").chmod(0o640)
    os.mkfifo(folder / "pipe")
    reader = os.open(folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with Drafts() as drafts:
        for name in ("link", "a", "pipe"):
            drafts.file(folder / name).write_text("new")
    assert ((folder / "link").is_symlink(), (folder / "bag/part").read_text()) == (True, "new")
    assert (folder / "a").stat().st_mode & 0o777 == 0o640
    assert os.read(reader, 10) == b"new"
    os.close(reader)
