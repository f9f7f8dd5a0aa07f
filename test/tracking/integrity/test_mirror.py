import numpy as np
import pytest

from secure_tracking import InputError, Site

WALL = {"a": (0, 0), "b": (4, 0.02), "c": (8, -0.02), "d": (12, 0)}
LINE = {name: (*place, 2.5) for name, place in WALL.items()}
LEVEL = {"a": (0, 0, 1.5), "b": (12, 0, 1.55), "c": (12, 9, 1.45), "d": (0, 9, 1.5)}
SLOPE = {name: (x, y, 0.5 + 0.1 * x) for name, (x, y, _) in LEVEL.items()}


def shifted(track, side=1, height=0.0):
    return lambda times: track.loops(times) * (1, side, 0) + (0, 0, height)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("sensors", [WALL, {"a": (0, 0), "d": (12, 0)}], ids=["four", "two"])
def test_beside_a_line_both_sides_are_covered_until_an_area_settles_it(track, sensors, side):
    open_one = track(sensors, path=shifted(track, side))
    assert (open_one.honest, open_one.warned) == (True, {"mirror": "".join(sensors)})
    assert "--area" in open_one.text
    area = [0, 12, *sorted((0, 9 * side))]
    for where in {"settings": {"motion.area": area}}, {"target": {"area": area}}:
        settled = track(sensors, path=shifted(track, side), **where)
        assert (settled.honest, settled.warned) == (True, {})
        assert settled.rmse < 0.2
        assert settled.spread < 0.6


@pytest.mark.parametrize(("sensors", "height"), [(LINE, 1.0), (LEVEL, 0.2), (LEVEL, 3.0), (SLOPE, 3.5), (SLOPE, -1.5)])
def test_in_3_d_the_covariance_covers_the_image_or_the_circle(track, sensors, height):
    result = track(sensors, path=shifted(track, height=height))
    assert (result.honest, list(result.warned)) == (True, ["mirror"])


@pytest.mark.parametrize(
    ("sensors", "height", "side"), [(LEVEL, 4, "above"), (SLOPE, 4, "above"), (SLOPE, -2, "below")]
)
@pytest.mark.parametrize("by_area", [False, True])
def test_a_stated_side_settles_the_height(track, sensors, height, side, by_area):
    settings = {"motion.area": [0, 12, 0, 9, height - 1, height + 1]} if by_area else {"motion.side": side}
    result = track(sensors, path=shifted(track, height=height), settings=settings)
    assert (result.honest, result.warned) == (True, {})
    # The image is 5 m off or more.
    assert result.rmse < 0.8


@pytest.mark.parametrize("side", [1, -1])
def test_a_sensor_a_metre_off_the_line_settles_it_by_itself(track, side):
    result = track({**WALL, "b": (4, 1.2)}, path=shifted(track, side))
    assert (result.honest, result.warned) == (True, {})
    assert result.spread < 1


def test_a_side_that_was_known_is_kept_when_only_a_line_is_still_heard(track):
    def spoil(ranges, times, names):
        return np.where((names == "e") & (times > 10), 65.535, ranges)

    result = track({**WALL, "e": (6, 10)}, spoil=spoil)
    assert "mirror" not in result.warned
    assert result.rmse < 0.15


def test_the_smoother_covers_the_image_too(track):
    assert track(WALL, path=shifted(track, -1), smooth=True).honest


def test_a_target_outside_its_area_is_said_to_be(track):
    result = track(settings={"motion.area": [0, 4, 0, 9]})
    assert list(result.warned) == ["outside"]
    assert result.rmse < 0.1


@pytest.mark.parametrize("area", [[0, 1], [0, 1, 2, 3, 4], [1, 0, 0, 1]])
def test_an_area_that_is_no_box_is_refused(area):
    with pytest.raises(InputError, match="XMIN, XMAX"):
        Site.from_positions(WALL).with_settings({"motion.area": area})
