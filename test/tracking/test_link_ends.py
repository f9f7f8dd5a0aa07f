import math

import numpy as np
import pytest

from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.transport.reading import Bound
from secure_tracking.transport.receiver import Receiver


@pytest.mark.parametrize("settings", [{}, {"link.integrity": "tolerant"}, {"link.cipher": "paillier"}])
def test_a_range_arrives_within_half_a_step_and_its_length_shows_nothing(rig, settings):
    test = rig(settings={**settings, "link.censor_below": 1.0, "link.censor_above": 40.0})
    frames = [test.senders["a"].send(np.int64(7), distance) for distance in (np.float32(12.345), 0.2, math.inf)]
    readings = test.receiver.receive_many(frames)
    assert [(r.sensor, r.stamp, r.censored) for r in readings] == [("a", 7, kind) for kind in Bound]
    assert [r.range for r in readings] == pytest.approx([12.345, 1, 40], abs=readings[0].step / 2)
    assert len({len(frame) for frame in frames}) == 1


def test_a_limit_reported_by_the_driver_is_only_a_bound(rig):
    free, bounded = rig(), rig()
    for test in (free, bounded):
        test.run(3)
    reading = bounded.receiver.receive(bounded.senders["a"].send(3 * 10**9, 4.0, bound=Bound.ABOVE))
    assert (reading.censored, round(reading.range, 2)) == (Bound.ABOVE, 4.0)
    np.testing.assert_allclose(bounded.tracker.add(reading).position, free.tracker.estimate().position, atol=1e-3)
    assert bounded.tracker.health().sensors["a"].misfit == 0


@pytest.mark.parametrize(
    ("distance", "message"), [(math.nan, "0 or more"), (-1, "0 or more"), (math.inf, "censor_above")]
)
def test_a_range_that_cannot_be_sent_is_refused(rig, distance, message):
    with pytest.raises(InputError, match=message):
        rig().senders["a"].send(0, distance)


@pytest.mark.parametrize(
    "other", [{"link.bits": 12}, {"link.censor_below": 1}, {"link.max_range": 50}, {"link.resolution": 0.1}]
)
def test_a_frame_coded_under_other_settings_is_refused(rig, other):
    test = rig()
    with pytest.raises(FrameRejected, match="link"):
        Receiver(test.site.with_settings(other), test.keys).receive(test.senders["a"].send(0, 5.0))


def test_flips_drop_strict_frames_at_the_rate_that_they_should(rig):
    test = rig(settings={"link.flip_probability": 0.02, "link.dropout": 0.3})
    frames = [frame for stamp in range(3000) if (frame := test.senders["a"].send(stamp, 5.0))]
    accepted = [r for r in test.receiver.receive_many(frames) if not isinstance(r, FrameRejected)]
    assert len(frames) / 3000 == pytest.approx(0.7, abs=0.03)
    assert len(accepted) / len(frames) == pytest.approx(0.98**16, abs=0.03)
    assert len({reading.code for reading in accepted}) == 1


def test_a_real_radios_faults_are_modelled_but_not_emulated(rig):
    test = rig(settings={"link.flip_probability": 0.5, "link.dropout": 1, "link.emulate": False})
    assert test.receiver.receive(test.senders["a"].send(0, 5.0)).range == pytest.approx(5, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "share", "rmse"),
    [
        ({"link.sample_every": 4}, 0.25, 0.2),
        ({"link.access": 2}, 1 / 3, 0.15),
        ({"link.dropout": 0.5}, 0.5, 0.12),
        ({"link.resolution": 0.5}, 1, 0.2),
        ({"link.bits": 6}, 1, 0.35),
        ({"link.censor_below": 12, "link.censor_above": 24}, 1, 0.12),
        ({"link.integrity": "tolerant", "link.flip_probability": 0.05}, 1, 0.12),
        ({"noise.model": "student-t"}, 1, 0.08),
        ({"noise.model": "truncated"}, 1, 0.08),
    ],
)
def test_tracking_holds_over_each_kind_of_link(rig, settings, share, rmse):
    test = rig(settings=settings)
    test.run(4)
    assert test.rmse(16) < rmse
    assert test.tracker.health().counts["readings"] / 1200 == pytest.approx(share, abs=0.04)
