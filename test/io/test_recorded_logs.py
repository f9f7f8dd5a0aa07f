from pathlib import Path

import pytest

from secure_tracking.io.ranges.range_log import LogFormat, check_fit, read_ranges
from secure_tracking.io.sites.sensor_list import read_sensors

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real recordings are not distributed with the package")


@pytest.mark.parametrize("name", ["labyrinth", "plaza2", "cuhksz_trolley", "iasl_drone", "hanyang_nlos", "mrclam6"])
def test_recordings_are_read_whole_and_fit_their_sites(name):
    sensors = read_sensors(DATA / name / "sensors.csv")
    log = read_ranges(DATA / name / "ranges.csv", list(sensors))
    assert len(log) == len((DATA / name / "ranges.csv").read_text().splitlines()) - 1
    assert log.notes == ()
    check_fit(log, sensors)


@pytest.mark.parametrize(
    ("name", "sensors", "stated", "count", "first"),
    [
        ("dwm1001_les.txt", 0, {}, 280, (0, 2.8)),
        ("rostopic_echo_anchor3.csv", 0, {}, 299, (1732085150571546316, 6.210032333333333)),
        ("nooploop_linktrack.csv", 8, {}, 299 * 8, (2823613 * 10**6, 5.896999836)),
        ("trek1000_mm.txt", 4, {"time_unit": "ms", "range_unit": "mm"}, 1200, (152404480 * 10**6, 0.694)),
        ("wide_datetime_noheader.csv", 8, {"column_targets": "a,b,c"}, 7200, (1660556544766 * 10**6, 3.98)),
    ],
)
def test_logs_of_real_kits_are_read(name, sensors, stated, count, first):
    log = read_ranges(DATA / "raw" / name, [f"A{index}" for index in range(sensors)], LogFormat(**stated))
    assert (len(log), log.stamps[0], log.ranges[0]) == (count, first[0], pytest.approx(first[1]))
