"""The field cases of kits' layouts."""

import json

import pytest
from click.testing import CliRunner

from secure_tracking.cli.main import main

RATES = {"rtt_no_signal": 5, "mauwb_at": 10, "json_links": 5, "arduino_dw1000": 10}
NO_FLAGS = """bag_array_ids android_rtt_failed_rows pozyx_error_word from_to_ids truth_in_bursts
dwm1001_lec_anchor_drops dwm3001_cli trek1000_mc arduino_monitor"""


@pytest.mark.parametrize("case", [*RATES, *NO_FLAGS.split()])
def test_a_layout_is_tracked_as_it_comes(recordings, tmp_path, case):
    folder, rate = recordings / "cases" / case, ["--row-rate", RATES[case]] if case in RATES else []
    files = [*folder.glob("ranges.*"), "--sensors", folder / "sensors.csv", "--truth", folder / "truth.csv"]
    result = CliRunner().invoke(main, list(map(str, ["track", *files, *rate, "--no-report", "--out", tmp_path])))
    assert result.exit_code == 0, result.output
    assert json.loads((tmp_path / "summary.json").read_text())["rmse"] < (0.8 if "rtt" in case else 0.15)
