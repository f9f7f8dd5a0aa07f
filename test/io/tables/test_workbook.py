import datetime
import zipfile

import openpyxl
import pytest

from secure_tracking.errors import InputError
from secure_tracking.io.ranges.range_log import LogFormat, read_ranges
from secure_tracking.io.sites.sensor_list import read_sensors
from secure_tracking.io.tables import text


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_reads_like_its_table(tmp_path):
    times = [datetime.datetime(2024, 1, 2, 3, 4, 5, 250_000 * n) for n in range(3)]
    rows = [
        ["Run 7"],
        [],
        ["Time", "wall, north", "B (mm)"],
        *([t, 1.5, None if t == times[1] else 2250] for t in times),
    ]
    path = workbook(
        tmp_path / "a.xlsx", log=rows, places=[["sensor", "x", "y"], ["B", 1, 2.5]], other=[["t", "a"], [0.5, 9]]
    )
    log = read_ranges(path)
    assert (log.sensors, log.ranges.tolist()) == (("wall, north", "B"), [1.5, 2.25, 1.5, 1.5, 2.25])
    assert log.stamps[-1] == int(times[2].replace(tzinfo=datetime.timezone.utc).timestamp() * 1000) * 10**6
    assert "read sheet 'log', and not 'places', 'other'" in log.notes[0]
    assert read_ranges(path, None, LogFormat(sheet="Other")).ranges.tolist() == [9]
    with pytest.raises(InputError, match=r"Give --sheet one of .*'places'"):
        read_ranges(path, None, LogFormat(sheet="lost"))
    assert read_sensors(workbook(tmp_path / "b.xlsx", s=[["sensor", "x", "y"], [101, 1, 2.5]])) == {"101": (1, 2.5)}


def test_a_damaged_or_swollen_workbook_is_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", log=[["time", "a"], [0.1, 1]])
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged workbook"):
        read_ranges(tmp_path / "cut.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding", bytes(2**21))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to over 1 MiB"):
        read_ranges(path)
