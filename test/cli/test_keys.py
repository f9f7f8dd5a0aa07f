import subprocess
import sys

import pytest
from click.testing import CliRunner

from secure_tracking.cli.main import main
from secure_tracking.crypto.key_files import load_keys, load_sensor_keys


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sensors.csv").write_text("sensor,x,y\na,0,0\nb,5,0\nc,0,5\n")
    (tmp_path / "site.yaml").write_text(
        "version: 1\nsensors:\n  a: {position: [0, 0]}\n  b: {position: [5, 0]}\n  c: {position: [0, 5]}\n"
    )


def run(line, *more):
    return CliRunner().invoke(main, ["keys", *line.split(), *more], catch_exceptions=False)


def states():
    return [" ".join(row.split()[1:]) for row in run("list k").output.splitlines()[1:]]


@pytest.mark.parametrize(
    "arguments", ["k --site site.yaml", "--out k --sensors sensors.csv", "k --sensor a --sensor b --sensor c"]
)
def test_new_makes_a_file_for_each_sensor(arguments):
    assert "sensor-b.key" in run(f"new {arguments}").output
    assert load_keys("k").sensors == ("a", "b", "c")
    assert load_sensor_keys("k", "b").newest("b").paillier.bits == 2048


def test_the_list_follows_a_keys_life():
    run("new k --sensor a --sensor b --no-paillier")
    run("rotate k a")
    run("revoke k b")
    run("add k c")
    assert states() == ["old none 'a'", "current none 'a'", "revoked none 'b'", "current none 'c'"]
    run("revoke k a --old")
    run("rotate k --all --paillier-bits 2048")
    run("add k b")
    assert states() == [
        *("revoked none 'a'", "old none 'a'", "current 2048 'a'"),
        *("revoked none 'b'", "current 2048 'b'"),
        *("old none 'c'", "current 2048 'c'"),
    ]


def test_output_holds_no_secret_and_no_control_character():
    output = run("new k --no-paillier --sensor", "a\n\x1b[2J").output + run("list k").output
    assert (len(output.splitlines()), "\x1b" in output) == (4, False)
    assert load_keys("k").newest("a\n\x1b[2J").range_secret.hex() not in output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new k --sensor c --no-paillier", "never overwritten"),
        ("new site.yaml --sensor c --no-paillier", "Name a folder"),
        ("new --sensor c", "Name the key folder"),
        ("new other", "in one way"),
        ("new other --sensor c --site site.yaml", "in one way"),
        ("new other --site absent.yaml", "absent.yaml"),
        ("add k a", "keys rotate"),
        ("add absent a", "keys new"),
        ("rotate k", "--all"),
        ("rotate k b", "keys add"),
        ("rotate k a --paillier-bits 2048", "needs --all"),
        ("revoke k a typo", "no key for 'typo'"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_nothing(line, message):
    run("new k --sensor a --sensor b --no-paillier")
    run("revoke k b")
    before, result = load_keys("k"), run(line)
    assert result.exit_code != 0
    assert message in result.output
    assert load_keys("k") == before


def test_xor_keys_need_neither_gmpy2_nor_cryptography():
    blocked = "import sys; sys.modules.update(gmpy2=None, cryptography=None)"
    program = f"{blocked}; from secure_tracking.cli.main import main; main()"
    command = [sys.executable, "-c", program, "keys", "new", "k", "--sensor", "a"]
    assert "--no-paillier" in subprocess.run(command, capture_output=True, text=True).stderr
    subprocess.run([*command, "--no-paillier"], check=True, capture_output=True)
