import pytest

from secure_tracking.errors import InputError
from secure_tracking.io.sites.site_file import load_site, parse_site, save_site
from secure_tracking.io.sites.site_template import short_site, site_template
from secure_tracking.site.site import Site

TEXT = """version: 1
sensors:
  0x1A: &usual {position: [010, 1e3, 2], rate: 5}
  no: {<<: *usual, position: [500000.123, 5400000.456, 2]}
  süd: [1, 2, 3]
targets: [7, robot]
link: {cipher: Paillier, emulate: off, censor_below: null}
"""


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_names_and_numbers_are_read_as_written(tmp_path, encoding, newline):
    (tmp_path / "site.yaml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    site = load_site(tmp_path / "site.yaml")
    assert {name: (sensor.position, sensor.rate) for name, sensor in site.sensors.items()} == {
        "0x1A": ((10, 1000, 2), 5),
        "no": ((500000.123, 5400000.456, 2), 5),
        "süd": ((1, 2, 3), None),
    }
    assert (list(site.targets), site.link.cipher, site.link.emulate) == (["7", "robot"], "paillier", False)


def test_a_saved_site_reads_back_the_same(tmp_path):
    site = parse_site(TEXT).with_settings({"motion.process_noise": [1e-7, 2], "noise.learn": False})
    save_site(site, tmp_path / "site.yaml")
    assert load_site(tmp_path / "site.yaml") == site


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a site file"),
        ("time,sensor,range\n0,a,1", "not a site file"),
        ("sensors: {a: [0, 0]}", "version is missing"),
        ("version: 2\nsensors: {a: [0, 0]}", "reads version 1"),
        ("version: 1\nsensor: {a: [0, 0]}", "Did you mean 'sensors'"),
        ("version: 1\nsensors: {a: {rate: 1}}", "sensors.a.position is missing"),
        (
            "version: 1\nsensors: {a: [0, 0], b: [0, 0, 1]}",
            "sensors.a.position has 2 numbers, but other sensors have 3",
        ),
        ("version: 1\nsensors:\n  a: [0, 0]\n  a: [1, 1]", "line 4 repeats 'a'"),
        ("version: 1\nsensors:\n\ta: [0, 0]", "line 3 .* not tabs"),
        ("version: 1\nsensors: {a: [1,5, 2,5]}", "has 4 numbers"),
        ("version: 1\nsensors: {a: [0, 0]}\ntargets: [r, r]", "'r' twice"),
        ("version: 1\nsensors: {a: !!python/object/apply:os.getpid []}", "list of 1 to"),
        ("a: &a [*a]", "inside its own anchor"),
        ("a: " + "[" * 5000, "nests deeper"),
        (LAUGHS, "aliases expanded"),
        ("#" * 600_000, "at most"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_file_gets_one_line_that_names_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "site.yaml").write_text(text or " ")
    with pytest.raises(
        InputError, match=f"site.yaml.*({message}|empty)" if not text else f"site.yaml: .*{message}"
    ) as caught:
        load_site(tmp_path / "site.yaml")
    assert "\n" not in str(caught.value)


def test_no_break_spaces_count_as_blanks():
    text = "version: 1\nsensors:\n  a: {position: [0, 1]}\nlink:\n  bits: 12\n"
    assert parse_site(text.replace(" ", "\xa0")) == parse_site(text)


def test_a_shared_source_holds_for_each_sensor_that_says_nothing_else():
    sensors = {"a": [0, 0], "b": {"position": [1, 0], "source": {"unit": "m", "topic": "own"}}}
    site = Site.parse({"sensors": sensors, "source": {"serial": "/dev/kit", "unit": "mm", "baud": 9600}})
    found = [(s.source.serial, s.source.unit, s.source.baud) for s in site.sensors.values()]
    assert found == [("/dev/kit", "mm", 9600), (None, "m", 9600)]
    assert parse_site(short_site(site)) == parse_site(site_template(site)) == site
