"""A change of keys reaches the file that the node reads, whole, or says that it did not."""

import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from secure_tracking.cli.main import main
from secure_tracking.crypto.key_files import load_keys, load_sensor_keys

NOBODY = 65534


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("new k --sensor a --sensor b --sensor c --no-paillier").exit_code == 0


def run(line):
    return CliRunner().invoke(main, ["keys", *line.split()], catch_exceptions=False)


def content():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_a_change_goes_through_symbolic_links():
    os.mkdir("links")
    for name in ("trusted.key", "sensor-b.key"):
        os.symlink(f"../k/{name}", f"links/{name}")
    assert run("revoke links a").exit_code == run("rotate links b").exit_code == 0
    assert load_keys("k").is_revoked("a")
    assert load_sensor_keys("k", "b").newest("b") == load_keys("k").of("b")[1]
    assert all(path.is_symlink() for path in Path("links").iterdir())


def test_a_link_to_anything_but_that_sensors_key_is_not_followed():
    Path("precious").write_text("not a key")
    os.chmod("precious", 0o600)
    os.remove("k/sensor-b.key")
    os.symlink("../precious", "k/sensor-b.key")
    before = content()
    assert (run("rotate k --all").exit_code, content()) == (1, before)


def test_a_hard_link_that_would_keep_the_earlier_keys_is_refused():
    os.link("k/trusted.key", "other.key")
    result = run("revoke k a")
    assert (result.exit_code, "Revoked" in result.output) == (1, False)
    assert "hard link" in result.output


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change another user's keys")
def test_root_leaves_a_service_users_keys_to_that_user():
    for path in ("k", *Path("k").iterdir()):
        shutil.chown(path, NOBODY, NOBODY)
    assert {run(line).exit_code for line in ("revoke k a", "rotate k b", "add k d")} == {0}
    states = [path.stat() for path in Path("k").iterdir()]
    assert [(state.st_uid, state.st_gid, state.st_mode & 0o777) for state in states] == [(NOBODY, NOBODY, 0o600)] * 5


@pytest.mark.parametrize("line", ["new fresh --sensor a --sensor b --sensor c --no-paillier", "rotate k --all"])
@pytest.mark.parametrize("function", ["fsync", "replace"])
@pytest.mark.parametrize("call", [1, 2, 4])
def test_an_interrupted_command_leaves_no_half_folder(line, function, call, monkeypatch):
    before, real, calls = content(), getattr(os, function), []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(os, function, interrupted)
    assert (run(line).exit_code, content()) == (1, before)
    assert run(line).exit_code == 0


def test_revoked_is_said_only_of_what_was():
    run("rotate k a")
    first, again = run("revoke k a b --old").output, run("revoke k a --old").output
    assert "Revoked the earlier keys of sensor 'a'" in first
    assert "sensor 'b' has only its current key" in first
    assert (first.count("Revoked"), again.count("Revoked")) == (1, 0)
    assert ["Revoked" in run("revoke k c").output for _ in range(2)] == [True, False]
