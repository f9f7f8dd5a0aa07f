import pytest

from secure_tracking.errors import InputError
from secure_tracking.site.link_settings import LinkSettings
from secure_tracking.site.site import Site

SITE = Site.from_positions({"north": (0, 5), "south": (0, -5), "east": (5, 0)})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"link.bitz": 4}, "link has no setting 'bitz'. Did you mean 'bits'"),
        ({"lnk.bits": 4}, "Did you mean 'link'"),
        ({"link.bits": 0}, "link.bits is 0, but must be at least 1"),
        ({"link.bits": 2.5}, "must be a whole number"),
        ({"link.bits": True}, "must be a whole number"),
        ({"link.dropout": float("nan")}, "must be a finite number"),
        ({"noise.sigma": float("inf")}, "must be a finite number"),
        ({"link.cipher": "rot13"}, "must be one of xor, paillier"),
        ({"link.emulate": "perhaps"}, "must be true or false"),
        ({"motion.process_noise": 3}, "must be a list"),
        ({"link.cipher": "paillier", "link.integrity": "tolerant"}, "one flip ruins"),
        ({"link.coding": "innovation", "link.bits": 17}, "at most 16"),
        ({"link.access": 4}, "only 3 sensors"),
        ({"link.censor_below": 5, "link.censor_above": 4}, "censor_above is only 4"),
        ({"noise.weights": [1, 1]}, "widths has 4"),
    ],
)
def test_a_bad_setting_is_refused_by_name(overrides, message):
    with pytest.raises(InputError, match=message):
        SITE.with_settings(overrides)


def test_whole_numbers_pass_for_reals_and_the_other_way():
    link = LinkSettings(max_age=10, bits=8.0)
    assert (type(link.max_age), type(link.bits)) == (float, int)


def test_a_sensor_overrides_the_link_for_itself_alone():
    site = Site.parse(
        {"sensors": {"a": {"position": [0, 0], "censor_below": 2}, "b": [1, 1]}, "link": {"censor_below": 1}}
    )
    assert [site.link_of(name).censor_below for name in "ab"] == [2, 1]


@pytest.mark.parametrize(
    ("heights", "extra", "expected"),
    [
        ((0, 0), {}, 0),
        ((2, 2), {}, None),
        ((0, 0), {"motion": {"dimensions": 3}}, None),
        ((1, 2), {"motion": {"dimensions": 2}}, 1.5),
        ((2, 3), {"targets": {"target": {"height": 0.3}}}, 0.3),
    ],
)
def test_the_plane_of_a_target_follows_from_the_site(heights, extra, expected):
    site = Site.parse({"sensors": {"a": [0, 0, heights[0]], "b": [5, 0, heights[1]]}, **extra})
    assert site.height_of("target") == expected


@pytest.mark.parametrize("name", ["", " a", "a\nb", "a\x1b[2J", "x" * 65])
def test_a_name_that_could_break_a_log_line_is_refused(name):
    with pytest.raises(InputError, match="printable"):
        Site.from_positions({name: (0, 0)})
