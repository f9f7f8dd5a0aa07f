"""`capture` as a process of its own, on a pseudo-terminal."""

import csv
import os
import resource
import subprocess
import sys
import time
from collections import Counter

import pytest

from secure_tracking.io.ranges.range_log import read_ranges


@pytest.fixture
def capture(terminal, tmp_path):
    kit = terminal()

    def run(text, until, *flags, most_bytes=None):
        """Print the text until the output has `until`, or the command ends. Return its status and its output."""
        start = "from secure_tracking.cli.main import main; main()"
        command = [sys.executable, "-c", start, "capture", kit.path, "--out", run.out, *flags]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        os.set_blocking(process.stdout.fileno(), False)
        output, end = b"", time.monotonic() + 120
        with process:
            while process.poll() is None and until.encode() not in output and time.monotonic() < end:
                if b"Listening" in output:
                    if most_bytes:
                        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
                    kit.write(text)
                time.sleep(0.02)
                output += process.stdout.read() or b""
            process.terminate()
            return process.wait(60), (output + (process.stdout.read() or b"")).decode()

    run.kit, run.out = kit, tmp_path / "walk.csv"
    return run


def test_one_anchor_is_shown_and_called_too_few(capture):
    status, output = capture(' [mac_address=0x0001, status="SUCCESS", distance[cm]=91]}\r\n', "Heard 0x0001, at 0.91 m")
    assert status == 0
    assert "Only 0x0001 answered" in output
    assert "INITF -MULTI" in output


def test_rounds_that_come_in_one_burst_each_get_a_time_of_their_own(capture):
    before = time.time_ns()
    capture("a=1 b=2\n" * 4 + "a=1 last=2\n", "Heard last", "--line-pattern", r"(?P<sensor>\w+)=(?P<range>\d)")
    log = read_ranges(capture.out)
    assert len(log) >= 8
    assert set(Counter(log.stamps.tolist()).values()) == {2}
    assert before < log.stamps.min() < log.stamps.max() < time.time_ns()


def test_a_full_disk_leaves_only_whole_rows(capture):
    # The header has 18 bytes and a row 28, so the limit falls after the first digit of the fourth range.
    status, output = capture("A1F=54.25\n", "never", "--line-pattern", r"(?P<sensor>\w+)=(?P<range>.+)", most_bytes=123)
    assert status == 1
    assert "first 3 ranges are whole" in output
    assert [row[1:] for row in csv.reader(capture.out.read_text().splitlines())][1:] == [["A1F", "54.2500"]] * 3


def test_names_are_no_formulas_and_read_back_the_same(capture):
    names = ["=1+1", "'@a", "#b", 'c,"d']
    pattern = r"(?P<sensor>\S+) (?P<range>[\d.]+)"
    _, output = capture(" ".join(f"{name} 2.5" for name in names) + "\n", "Heard c", "--line-pattern", pattern)
    assert "Warning" not in output
    assert [row[1] for row in csv.reader(capture.out.read_text().splitlines())][1:5] == ["'=1+1", "''@a", "#b", 'c,"d']
    assert list(read_ranges(capture.out).sensors) == names


def test_a_second_reader_of_the_port_is_named(capture, printers):
    port = os.open(capture.kit.path, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "600"], stdin=port) as rival:
        os.close(port)
        try:
            output = capture(printers["lec"][1](0, [1, 2, 3, 4]), "Heard")[1]
        finally:
            rival.kill()
    assert f"also open in sleep (pid {rival.pid})" in output
