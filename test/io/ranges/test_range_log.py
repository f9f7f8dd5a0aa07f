import pytest

from secure_tracking.errors import InputError
from secure_tracking.io.ranges import range_log
from secure_tracking.io.ranges.range_log import LogFormat, read_ranges

SITE = ["A1", "A2"]
MS = 10**6
EXPECTED = [(100 * MS, "A1", 1.5), (100 * MS, "A2", 2.25), (200 * MS, "A1", 1.75), (200 * MS, "A2", 2.5)]
LONG = "time,sensor,range\n0.1,A1,1.5\n0.1,A2,2.25\n0.2,A1,1.75\n0.2,A2,2.5\n"
ROWS = LONG.partition("\n")[2]
WIDE_ROWS = "0.1,1.5,2.25\n0.2,1.75,2.5\n"
LES = "0A1F[0.00,0.00,2.00]=1.50 1234[4.00,-3.00,2.00]=4.25 le_us=3000 est[1.00,1.00,1.00,90]\n"


@pytest.fixture
def read(tmp_path):
    def read(*texts, site=SITE, **stated):
        paths = [tmp_path / f"log{index}.csv" for index in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return read_ranges(paths, site, LogFormat(**stated))

    return read


def entries(log):
    names = [log.sensors[index] for index in log.sensor_index]
    return list(zip(log.stamps.tolist(), names, log.ranges.round(9).tolist(), strict=True))


SPELLINGS = {
    "clean": LONG,
    "no last newline": LONG.strip(),
    "tabs": LONG.replace(",", "\t"),
    "pipes": LONG.replace(",", " | "),
    "blanks": LONG.replace(",", "   "),
    "padded commas": LONG.replace(",", ", "),
    "commas and tabs": LONG.replace(",", ",\t"),
    "decimal commas": LONG.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": LONG.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'time,A1,A2\n"0,1","1,5","2,25"\n"0,2","1,75","2,5"\n',
    "letter case": LONG.swapcase(),
    "titles": "sep=,\nRun 7,,\nDate,2024-01-02,\nTime,10:00\n\n" + LONG + ",,\n\n",
    "trailing separators": LONG.replace("\n", ",\n"),
    "comments": "# kit 3\n# " + LONG + "# end\n",
    "repeated header": LONG.replace("0.2,A1", "time,sensor,range\n0.2,A1"),
    "unsorted": "time,sensor,range\n0.2,A1,1.75\n0.1,A1,1.5\n0.2,A2,2.5\n0.1,A2,2.25\n",
    "no header": ROWS,
    "no header under a title": "Run 7\n" + ROWS,
    "no header and numeric ids": ROWS.replace("A", ""),
    "no header and sensor first": "A1 0.1 1.5\nA2 0.1 2.25\nA1 0.2 1.75\nA2 0.2 2.5\n",
    "other words": ",Anchor ID,rssi,dist_cm,timeMs\n0,1,-80,150,100\n1,2,-80,225,100\n2,1,-80,175,200\n3,2,,250,200\n",
    "wide": "t,A1,A2\n" + WIDE_ROWS,
    "wide reordered": "A2,x,time,A1\n2.25,9,0.1,1.5\n2.5,8,0.2,1.75\n",
    "wide with no header": WIDE_ROWS,
    "wide with numbers for names": "time,1,2\n" + WIDE_ROWS,
    "wide counted from zero": "time,d0,d1\n" + WIDE_ROWS,
    "wide with prefixes": "time,range_A1,A2 distance\n" + WIDE_ROWS,
    "wide with unused slots": "time,dist1,dist2,dist3\n" + WIDE_ROWS.replace("\n", ",0\n"),
    "units in brackets": "time [ms]  A1 [mm]  A2 [cm]\n100 1500 225\n200 1750 250\n",
    "row of units": "time,A1,A2\nms,mm,mm\n100,1500,2250\n200,1750,2500\n",
    "grouped thousands": "time;A1 (mm);A2 (mm)\n0,1;1.500,0;2 250\n0,2;1.750,0;2 500\n",
    "exponents": "time,A1,A2\n1e-1,1.5E+00,2.25\n2.000000000000000111e-01,1.75,25e-1\n",
    "nooploop": "Local Time\tSystem Time\tPosition X\tDistance 1\tDistance 2\n"
    "100\t7\t4\t1.5\t2.25\n200\t107\t4\t1.75\t2.5\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_a_log_give_the_same_ranges(read, text):
    assert entries(read(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "hint", "stated"),
    [
        ("100\t0\t1500\t2250\n200\t0\t1750\t2500\n", "--time-unit ms", {"time_unit": "ms", "range_unit": "mm"}),
        ("t (ms);A1;A2\n100;1,500;2,250\n200;1,750;2,500\n", "--decimal-mark", {"decimal_mark": "comma"}),
        (
            "t (ms);A1;A2\n100;1,500;2,250\n200;1,750;2,500\n",
            "--decimal-mark",
            {"decimal_mark": "point", "range_unit": "mm"},
        ),
        ("Zeit,Anker,Abstand\n" + ROWS, "--columns", {"columns": "time,sensor,range"}),
        ("Zeit,A1,A2\n" + WIDE_ROWS, "--time-column", {"time_column": "zeit"}),
        ("0.1,7.5,2.25,1.5\n0.2,7.5,2.5,1.75\n", "3 range columns for 2.*--columns", {"columns": "time,-,A2,A1"}),
    ],
)
def test_ambiguous_log_names_the_flag_that_settles_it(read, text, hint, stated):
    with pytest.raises(InputError, match=hint):
        read(text)
    assert entries(read(text, **stated)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "0.3,A22,1\n", "line 6: sensor 'A22'.*Did you mean 'A2'"),
        ("time,A1,A2,A3\n0.1,1,2,3\n", "line 1: sensor 'A3'"),
        ("time,A1,garage\n0.1,1,2\n", "line 1: sensor 'garage'"),
        ("time,A1,A1\n0.1,1,2\n", "two columns"),
        ("\n\n" + LONG.replace("1.5", "about 2"), "line 4: in column 'range', 'about 2' is not a number"),
        (ROWS.replace("1.5", "x"), "line 1"),
        (LONG + "0.3,A1,1_0\n", "line 6.*not a number"),
        (LONG + "#DIV/0!,A1,1\n", "line 6.*not a number"),
        (LONG + ",A1,1\n", "line 6.*no time"),
        (LONG + "0.3,,1\n", "line 6.*no sensor"),
        (LONG + "0.3,A1,1,5\n", "line 6.*4 cells"),
        (LONG + '0.3,"A1,1\n', "line 6.*quote"),
        (LONG + "0.3,A\x1b1,1\n", r"line 6.*'A\\x1b1' is not a name"),
        (LONG.replace(",", ";") + "0.3;A1;1,500\n", "line 6.*decimal"),
        ("time A1 A2\n0.1 1 2\n0.2 1 2\n0.3 2\n0.4 1 2\n", "line 4.*2 cells"),
        (LONG.replace("range", "range (ft)"), "not in m, cm or mm"),
        (LONG.replace("range", "value"), "no range column"),
        ("time,range\n0.1,2\n", "no sensor column"),
        ("time,sensor,range\n0.1,A1,0\n", "every range"),
        ("time,sensor,range\n", "no row"),
        (" \n", "empty"),
        ("time,A1,A2\n" + "1,1.5,2.5\n" * 5, "repeat the time"),
        ("1," * 30_000, "line has over"),
        ("1," * 2000, "over the limit"),
    ],
    ids=lambda value: value[-25:],
)
def test_faults_are_named_with_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_unusable_ranges_are_counted_as_missing(read):
    log = read("time,A1,A2\n0.1,0,-1\n0.2,NaN,inf\n0.3,,n/a\n0.4,2\n")
    assert (entries(log), log.missing) == ([(400 * MS, "A1", 2.0)], 7)
    assert "line 5" in log.notes[0]


def test_line_numbers_hold_across_blocks(read):
    rows = "".join(f"{index / 10},A1,1.5\n" for index in range(20_000))
    assert len(read("time,sensor,range\n" + rows)) == 20_000
    with pytest.raises(InputError, match="line 20002:"):
        read("time,sensor,range\n" + rows + "9,A1,x\n")


def test_a_long_row_and_a_short_one_do_not_cancel(read):
    with pytest.raises(InputError, match="line 3"):
        read("time,A1,A2\n0.1,1,2\n0.2,1,2,3\n0.3,1\n")


def test_site_sets_the_order_of_the_sensors(read):
    log = read(LONG, site=["B", "A2", "A1"])
    assert (log.sensors, log.sensor_index.tolist()) == (("B", "A2", "A1"), [2, 1, 2, 1])
    assert (log.targets, log.target_index.tolist()) == ((), [0, 0, 0, 0])


def test_sensors_may_have_the_names_of_columns(read):
    assert entries(read("time,D,wall_s\n0.1,1,2\n", site=["D", "wall_s"])) == [
        (100 * MS, "D", 1),
        (100 * MS, "wall_s", 2),
    ]


def test_targets_are_merged_by_name_across_files(read):
    log = read("time,tag,A1\n0.2,cart,1\n0.3,drone,2\n", "time,sensor,range,target\n0.1,A2,3,drone\n")
    assert [log.targets[index] for index in log.target_index] == ["drone", "cart", "drone"]
    assert log.ranges.tolist() == [3, 1, 2]
    with pytest.raises(InputError, match="others do not"):
        read("time,tag,A1\n0.2,cart,1\n", LONG)


@pytest.mark.parametrize("stated", [{"column_targets": "a,b"}, {"columns": "time,A1@a,A1@b,A2@a,A2@b"}])
def test_wide_table_may_have_a_column_for_each_sensor_and_target(read, stated):
    text = "2024-03-15 9:30:05.25,1.1,1.2,2.1,2.2\n"
    with pytest.raises(InputError, match="--column-targets T0,T1"):
        read(text)
    log = read(text, **stated)
    assert (log.sensor_index.tolist(), log.target_index.tolist()) == ([0, 0, 1, 1], [0, 1, 0, 1])
    assert (log.ranges.tolist(), log.targets) == ([1.1, 1.2, 2.1, 2.2], ("a", "b"))


def test_rostopic_files_are_merged_with_their_positions(read):
    header = "%time,field.stamp,field.id,field.x,field.y,field.z,field.distanceFromTag,field.rssi\n"
    one = header + "1700000000900000000,1700000000000000003,3,2.5,-1,2,6.25,-80\n"
    two = header + "1700000000900000000,1700000000000000001,5,0,1,2,4.5,-80\n"
    log = read(one, two, site=None)
    assert entries(log) == [(1700000000000000001, "5", 4.5), (1700000000000000003, "3", 6.25)]
    assert log.positions == {"3": (2.5, -1, 2), "5": (0, 1, 2)}


def test_unstamped_range_messages_take_the_time_of_arrival(read):
    header = "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.max_range,field.range\n"
    assert entries(read(header + "5000,1,0,A2,40,1.5\n")) == [(5000, "A2", 1.5)]


def test_file_without_a_sensor_column_is_named_after_its_sensor(read):
    log = read("time,range\n0.2,1\n", "time,range\n0.1,2\n", site=["log0", "log1"])
    assert entries(log) == [(100 * MS, "log1", 2), (200 * MS, "log0", 1)]


def test_moving_coordinates_are_not_sensor_positions(read):
    assert read("time,sensor,range,x,y\n0.1,A1,1,0,0\n0.2,A1,1,0,1\n").positions == {}


def test_les_lines_carry_positions_and_are_timed_by_rate(read):
    text = "dwm> les\n" + LES + "1234[4.00,-3.00,2.00]=4.50 0A1F[0.00,0.00,2.00]=1.\n"
    log = read(text, site=None)
    assert entries(log) == [(0, "0A1F", 1.5), (0, "1234", 4.25), (100 * MS, "1234", 4.5)]
    assert log.positions == {"0A1F": (0, 0, 2), "1234": (4, -3, 2)}
    assert "damaged, in whole or in part, first on line 3" in log.notes[-1]
    assert "--row-rate" in log.notes[0]
    assert read(text, site=None, row_rate=2).stamps[-1] == 500 * MS


def test_les_lines_take_a_terminal_s_times(read):
    assert read("[1970-01-01 00:00:02.5] " + LES, site=None).stamps.tolist() == [2500 * MS] * 2


def test_les_sensor_that_moves_is_refused(read):
    with pytest.raises(InputError, match="line 2: sensor '1234' moves"):
        read(LES + LES.replace("4.00", "5.00"), site=None)


def test_assumptions_are_noted_and_a_clean_log_has_none(read):
    assert read(LONG).notes == ()
    assert "'A1' to 'A2', in order" in read(WIDE_ROWS).notes[0]
    assert "'battery'" in read("time,A1,A2,battery\n0.1,1,2,3\n").notes[0]
    assert "line 6" in read(LONG + "#0.3,A1,1\n").notes[0]


def test_too_many_ranges_are_refused(read, monkeypatch):
    monkeypatch.setattr(range_log, "MAX_RANGES", 3)
    with pytest.raises(InputError, match="over 3 ranges"):
        read(LONG)


def test_error_words_and_rows_with_no_measurement_are_counted_and_skipped(read):
    log = read(LONG + "0.3,A1,ranging-error\n0.3,A2,ERR 12\n,A1,\nRebooting\n")
    assert (entries(log), log.missing) == (EXPECTED, 2)
    assert "skipped 2 row(s) with neither a time nor a range, first on line 8" in " ".join(log.notes)
    assert "2 range(s) are words, such as 'ranging-error'" in " ".join(log.notes)


def test_of_two_ends_the_one_in_the_site_is_the_sensor(read):
    text = "time,from_id,to_id,range\n0.1,T,A1,1.5\n0.1,A2,T,2.25\n0.15,A1,A2,9\n0.2,T,A1,1.75\n0.2,T,A2,2.5\n"
    assert (entries(read(text)), read(text).targets) == (EXPECTED, ())
    assert read(text + "0.3,U,A1,1\n").targets == ("T", "U")
    with pytest.raises(InputError, match="line 7: sensor 'A9'"):
        read(text + "0.3,T,A9,1\n")
    with pytest.raises(InputError, match="either could be the sensor"):
        read(text, site=None)


def test_round_trip_times_in_a_unit_of_length_are_ranges(read):
    assert entries(read("time,A1 RSS(dBm),A1 RTT(mm),A2 RTT(mm)\n0.1,-60,1500,2250\n0.2,-61,1750,2500\n")) == EXPECTED


def test_an_empty_sensor_column_is_called_that(read):
    with pytest.raises(InputError, match=r"column 'sensor' is empty. Fill in"):
        read("time,sensor,range\n0.1,,1\n0.2,,2\n")
