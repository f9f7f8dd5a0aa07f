import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

from secure_tracking import Site
from secure_tracking.cli.main import main
from secure_tracking.tracking.integrity.geometry_check import expected_errors, range_error, site_warnings

ROOM = {"a": (0, 0), "b": (10, 0), "c": (10, 8), "d": (0, 8)}
WALL = {"a": (0, 0), "b": (3, 0), "c": (6, 0.02), "d": (9, 0)}
CEILING = {name: (*place, 3) for name, place in {**ROOM, "e": (5, 4)}.items()}


def cli(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_the_expected_error_is_that_of_least_squares_on_simulated_rounds():
    site, point, rng = Site.from_positions(ROOM), np.array([13.0, 2, 0]), np.random.default_rng(0)
    places = np.array(list(ROOM.values()))
    rounds = np.linalg.norm(point[:2] - places, axis=1) + rng.normal(0, range_error(site), (400, 4))
    fixes = [least_squares(lambda x, r=r: np.linalg.norm(x - places, axis=1) - r, point[:2]).x for r in rounds]
    rmse = np.sqrt(((fixes - point[:2]) ** 2).sum(1).mean())
    assert expected_errors(site, "target", point[None])[0][0] == pytest.approx(rmse, rel=0.1)


@pytest.mark.parametrize(
    ("sensors", "settings", "codes"),
    [
        (ROOM, {}, []),
        (WALL, {}, ["mirror"]),
        (WALL, {"motion.area": [0, 9, 0, 6]}, []),
        (WALL, {"motion.area": [0, 9, -6, 6]}, ["mirror"]),
        (CEILING, {}, ["mirror"]),
        (CEILING, {"motion.side": "below"}, []),
        (CEILING, {"motion.area": [0, 10, 0, 8, 0, 2.5]}, []),
        ({name: ROOM[name] for name in "abc"}, {}, ["few_sensors"]),
        (ROOM, {"motion.area": [200, 210, 0, 10]}, ["weak_geometry"]),
        ({**ROOM, "e": (0, 0)}, {}, ["misplaced"]),
        ({"a": (0, 0)}, {}, ["mirror", "few_sensors"]),
    ],
)
def test_the_geometrys_warnings(sensors, settings, codes):
    assert [warning.code for warning in site_warnings(Site.from_positions(sensors).with_settings(settings))] == codes


def test_check_and_init_give_the_same_warning_and_check_draws_a_map(tmp_path):
    table, site = tmp_path / "sensors.csv", tmp_path / "site.yaml"
    table.write_text("sensor,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in WALL.items()))
    (warning,) = [line for line in cli("init", table, "--out", site).splitlines() if line.startswith("Warning")]
    assert warning.startswith("Warning (mirror)")
    for source in table, site:
        assert warning in cli("check", source, "--out", tmp_path)
    assert "data:image/png" in (tmp_path / "check.html").read_text()
    assert "Warning" not in cli("check", site, "--out", tmp_path, "--area", "0,9,0,6")
    assert "Warning" not in (tmp_path / "check.html").read_text()
