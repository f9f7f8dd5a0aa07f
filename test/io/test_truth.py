import numpy as np
import pytest

from secure_tracking.errors import InputError
from secure_tracking.io.tables.log_format import LogFormat
from secure_tracking.io.truth import Trajectory, read_truth


@pytest.fixture
def read(tmp_path):
    def read(text, **stated):
        (tmp_path / "truth.csv").write_text(text)
        paths = read_truth(tmp_path / "truth.csv", LogFormat(**stated))
        return {name: (path.stamps.tolist(), path.positions.tolist()) for name, path in paths.items()}

    return read


@pytest.mark.parametrize(
    ("text", "stated"),
    [
        ("time,x,y,z\n0.2,3,4,0\n0.15,NaN,,\n0.1,1,2,0\n", {}),
        ("Time (ms);X (cm);Y (cm)\n100;100;200\n200;300;400\n", {}),
        ("0.1 1 2 0 0 0 0 1\n0.2 3 4 0 0 0 0 1\n", {}),
        ("%time,field.pose.position.x,field.pose.position.y\n100000000,1,2\n200000000,3,4\n", {}),
        ("time,x,y\n100,1,2\n200,3,4\n", {"time_unit": "ms"}),
        ("time,x,y\n0.1,1,2\n0.2,3,4\n", {"time_unit": "ms", "range_unit": "mm", "columns": "time,A", "row_rate": 1}),
    ],
)
def test_spellings_of_a_truth_give_the_same_path(read, text, stated):
    assert read(text, **stated) == {None: ([10**8, 2 * 10**8], [[1, 2, 0], [3, 4, 0]])}


def test_each_target_has_its_own_path(read):
    assert read("time,x,y,z,target\n0,1,2,3,a\n0,4,5,6,b\n1,7,8,9,a\n") == {
        "a": ([0, 10**9], [[1, 2, 3], [7, 8, 9]]),
        "b": ([0], [[4, 5, 6]]),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n", "no time column"),
        ("time,x\n1,2\n", "no y column"),
        ("time,x,y\n1,,\n", "no row has a whole position"),
        ("time,x,y,target\n0,1,2,a\n1,1,2,\n", "line 3.*no target"),
        ("time,x,y\n" + "".join(f"{index // 2},{index},0\n" for index in range(8)), "two places"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_interpolation_is_exact_on_an_epoch_clock_and_holds_the_ends():
    start = 1_700_000_000_000_000_001
    path = Trajectory(np.array([start, start + 4]), np.array([[0.0, 0, 0], [4, 8, -4]]))
    assert path.at([start - 9, start + 1, start + 9]).tolist() == [[0, 0, 0], [1, 2, -1], [4, 8, -4]]


@pytest.mark.parametrize("unit", [None, "s", "ms"])
def test_stamps_in_bursts_are_read_as_the_seconds_that_they_are(tmp_path, unit):
    rows = "".join(f"{step / 10 + n / 1e6:.6f},{step},0\n" for step in range(50) for n in range(4))
    (tmp_path / "truth.csv").write_text("time,x,y\n" + rows)
    assert read_truth(tmp_path / "truth.csv", LogFormat(time_unit=unit))[None].stamps[-1] == 4_900_003_000
