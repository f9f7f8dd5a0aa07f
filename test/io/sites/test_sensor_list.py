import pytest

from secure_tracking.errors import InputError
from secure_tracking.io.sites.sensor_list import read_sensors


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "sensors.csv").write_text(text)
        return read_sensors(tmp_path / "sensors.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "sensor,x,y,z\nB,500123.251,5400321.5,2\n007,500100,5400300,-1\n",
        "B 500123.251 5400321.5 2\n007 500100 5400300 -1\n",
        "Survey;;;\n\nName;Northing;Easting;Height (cm)\nB;5400321,5;500.123,251;200\n007;5400300;500100;-100\n",
        "Punkt,X [m],Y [m],Z [m],note\nB,500123.251,5400321.5,2,roof\n007,500100,5400300,-1\n",
    ],
)
def test_utm_positions_keep_their_millimetres_and_their_order(read, text):
    assert list(read(text).items()) == [("B", (500123.251, 5400321.5, 2)), ("007", (500100, 5400300, -1))]


@pytest.mark.parametrize("text", ["id,x,y\nA,1,2\n", "A,1,2\n", "sensor,x,y,z\nA,1,2,\n"])
def test_list_without_heights_is_flat(read, text):
    assert read(text) == {"A": (1, 2)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensor,x,y\nA,1,2\nA,3,4\n", "line 3: sensor 'A' is listed twice"),
        ("sensor,x,y,z\nA,1,2,3\nB,3,4\n", "line 3: sensor 'B' has no z"),
        ("sensor,x,y\nA,inf,2\nB,1,2\n", "line 2: sensor 'A' has no x"),
        ("sensor,x,y\nA,1,2\n,3,4\n", "line 3.*no name"),
        ("sensor,x,y\nA,1,2\nTotal,1,2\n", "line 3.*summary"),
        ("sensor,lat,lon\nA,48.1,11.5\n", "UTM"),
        ("sensor,x,y,hoehe\nA,1,2,3\n", "'hoehe' holds numbers"),
        ("x,y,z\n1,2,3\n", "no sensor column"),
        ("1,2,3\n2,5,6\n", "no header"),
        ("A,one,2\nB,3,4\nC,5,6\n", "line 1"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
