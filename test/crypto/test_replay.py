import random

import pytest

from secure_tracking.crypto.frame import Payload
from secure_tracking.crypto.replay import WINDOW_FRAMES, Freshness

PAYLOAD = Payload((1,), 8)
LIVE = Freshness(max_age=100, max_lead=10, started=1000)


def test_no_frame_is_accepted_twice_in_any_order_across_sessions(make_sealer, make_opener, verdict):
    rng, sealers, opener = random.Random(6), [make_sealer() for _ in range(3)], make_opener()
    frames = [rng.choice(sealers).seal("cart", step // 5, PAYLOAD) for step in range(4 * WINDOW_FRAMES)]
    shuffled = sorted(enumerate(frames), key=lambda item: item[0] + rng.uniform(0, WINDOW_FRAMES / 2))
    for arrived, (_, frame) in enumerate(shuffled):
        assert verdict(opener, frame) == "accepted"
        assert verdict(opener, shuffled[rng.randint(0, arrived)][1]) in ("replay", "stale")
    assert [verdict(opener, frame) for frame in frames].count("replay") == WINDOW_FRAMES


def test_more_frames_than_the_window_may_share_a_stamp(make_sealer, make_opener, verdict):
    sealer, opener = make_sealer(), make_opener()
    frames = [sealer.seal("cart", 5, PAYLOAD) for _ in range(2 * WINDOW_FRAMES)]
    assert {verdict(opener, frame) for frame in frames} == {"accepted"}
    assert {verdict(opener, frame) for frame in frames} == {"replay", "stale"}


def test_a_busy_link_does_not_age_another(make_sealer, make_opener, verdict):
    north, opener = make_sealer(), make_opener()
    for stamp in range(1000, 1000 + 2 * WINDOW_FRAMES):
        opener.open(north.seal("cart", stamp, PAYLOAD))
    assert verdict(opener, north.seal("drone", 0, PAYLOAD)) == "accepted"
    assert verdict(opener, make_sealer(sensor="south").seal("cart", 0, PAYLOAD)) == "accepted"


@pytest.mark.parametrize(
    ("stamp", "now", "expected"),
    [
        (1899, 2000, "stale"),
        (1900, 2000, "accepted"),
        (2010, 2000, "accepted"),
        (2011, 2000, "future"),
        (1010, 1005, "startup"),
        (1011, 1005, "accepted"),
    ],
)
def test_a_live_stamp_must_be_near_the_clock(make_sealer, make_opener, verdict, stamp, now, expected):
    assert verdict(make_opener(freshness=LIVE), make_sealer().seal("cart", stamp, PAYLOAD), now) == expected


def test_a_clock_that_jumped_back_lets_a_bag_play_again(make_sealer, make_opener, verdict):
    opener, frame = make_opener(freshness=LIVE), make_sealer().seal("cart", 2000, PAYLOAD)
    assert [verdict(opener, frame, 2000) for _ in range(2)] == ["accepted", "replay"]
    opener.reset(500)
    assert verdict(opener, make_sealer().seal("cart", 600, PAYLOAD), 600) == "accepted"
    assert verdict(opener, frame, 2000) == "accepted"
