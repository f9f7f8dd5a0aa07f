"""`track` on compact packets, and the refusals of `send`."""

import json

import pytest
from click.testing import CliRunner

from secure_tracking.cli.main import main


def cli(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(
    ("name", "flags", "most_bytes", "most_error"),
    [
        ("cuhksz_trolley", "--max-delay 0.25", 2.0, 0.06),
        ("iasl_drone", "--max-delay 0.25", 2.3, 0.11),
        ("labyrinth", "--max-delay 1 --sender target", 3.5, 0.135),
        ("labyrinth", "--max-delay 0", 18, 0.13),
    ],
)
@pytest.mark.long
def test_real_recordings_take_few_bytes_and_lose_little(recordings, tmp_path, name, flags, most_bytes, most_error):
    folder = recordings / name
    files = [folder / "ranges.csv", "--sensors", folder / "sensors.csv", "--truth", folder / "truth.csv"]
    cli("track", *files, "--wire", "compact", *flags.split(), "--no-report", "--out", tmp_path)
    assert summary(tmp_path)["wire_bytes_per_range"] <= most_bytes
    assert summary(tmp_path)["rmse"] <= most_error


def test_a_bag_of_packets_holds_the_bytes_that_were_counted_and_needs_its_own_site(tmp_path):
    demo, flags = tmp_path / "demo", ["--wire", "compact", "--max-delay", 0.5, "--set", "link.dropout=0"]
    cli("demo", "--no-ros", "--duration", 6, "--out", demo, *flags)
    track = ["track", demo / "bag", "--site", demo / "site.yaml", "--keys", demo / "keys", "--out", tmp_path]
    cli(*track, "--filter", "gaussian-pf,tobit")
    for key in "ranges", "frames_sent", "wire_bytes_per_range":
        assert summary(tmp_path)[key] == summary(demo)[key]
    assert summary(tmp_path)["rmse"] == pytest.approx(summary(demo)["rmse"], rel=0.2)
    assert "Give --wire compact" in cli(*track, "--wire", "frames", "--max-delay", 0, status=1)
    assert "one site file" in cli(*track, "--max-delay", 1, status=1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--log log.csv", "Say where to send"),
        ("--to udp://127.0.0.1:9", "Say where the ranges come from"),
        ("--log log.csv --to 127.0.0.1:9", "udp://HOST:PORT"),
        ("--log log.csv --to ./log.csv", "not a serial port"),
        ("--log log.csv --to udp://127.0.0.1:9 --coding innovation", "needs feedback"),
        ("--log log.csv --to udp://127.0.0.1:9 --sender target", "sensor-target.key"),
        ("--log log.csv --to ./absent --set link.max_age=0.1", "Nothing was sent"),
    ],
)
def test_send_says_what_is_missing(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.yaml").write_text("version: 1\nsensors: {a: [0, 0]}\n")
    (tmp_path / "log.csv").write_text("time,sensor,range\n0.0,a,1\n0.1,a,1.1\n")
    cli("keys", "new", "keys", "--site", "site.yaml", "--no-paillier")
    assert cause in cli("send", "site.yaml", "--keys", "keys", *flags.split(), status=1)
