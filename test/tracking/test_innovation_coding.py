import numpy as np
import pytest

from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.reading import Bound
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.reference import Reference

INNOVATION = {"link.coding": "innovation", "link.bits": 4}
SECOND = 10**9


def bits_a_range(test):
    counts = [sender.counts for sender in test.senders.values()]
    return sum(count["payload_bits"] for count in counts) / sum(count["frames"] for count in counts)


@pytest.mark.parametrize(("bits", "rmse"), [(1, 0.35), (2, 0.15), (4, 0.08), (16, 0.07)])
def test_a_few_noisy_bits_track_far_better_than_as_many_uniform_ones(rig, bits, rmse):
    test = rig(settings={**INNOVATION, "link.bits": bits, "link.integrity": "tolerant", "link.flip_probability": 0.01})
    test.run(5)
    assert test.rmse(25) < rmse
    assert bits <= bits_a_range(test) < bits + 0.4


def test_it_works_under_paillier(rig):
    test = rig(settings={**INNOVATION, "link.cipher": "paillier"})
    test.run(1)
    assert test.rmse(2) < 0.12
    assert {reading.bits for reading in test.readings()} == {4}


def test_a_sensor_codes_against_its_reference_only_while_that_holds(rig):
    test = rig(settings=INNOVATION)
    test.senders["a"].take_reference(test.receiver.refer(Reference("a", "target", SECOND, 10.0, 0.75, 4, rate=2.0)))
    during, after = (test.receiver.receive(test.senders["a"].send(round(t * SECOND), 11.25)) for t in (1.5, 2.1))
    assert (during.bits, during.low, during.high, during.code) == (4, 10.25, 11.75, 10)
    assert (after.bits, after.range) == (16, pytest.approx(11.25, abs=0.005))


def test_lost_late_reordered_and_repeated_references_do_no_harm(rig):
    test, rng, queue = rig(settings=INNOVATION), np.random.default_rng(0), []

    def unreliable():
        frames = [(reference.sensor, test.receiver.refer(reference)) for reference in test.tracker.references()]
        queue.extend((test.step + rng.integers(8), *entry) for entry in frames * 2 if rng.random() < 0.4)
        for entry in [entry for entry in queue if entry[0] <= test.step]:
            queue.remove(entry)
            try:
                test.senders[entry[1]].take_reference(entry[2])
            except FrameRejected as rejection:
                reasons.add(rejection.reason)

    test.feed_back, reasons = unreliable, set()
    assert test.rmse(30) < 0.12
    assert reasons == {"replay"}
    assert bits_a_range(test) < 5.5


def test_with_no_feedback_the_sensors_fall_back_to_whole_ranges(rig):
    test = rig(settings=INNOVATION)
    test.run(3)
    test.feed_back = lambda: None
    assert test.rmse(3) < 0.1
    assert {reading.bits for reading in test.readings()} == {16}


def test_a_restarted_estimator_takes_the_track_up_again(rig):
    test = rig(settings=INNOVATION)
    test.run(5)
    test.tracker = Tracker(test.site)
    test.run(1)
    assert test.rmse(3) < 0.1
    assert {reading.bits for reading in test.readings()} == {4}


def test_a_restarted_receiver_refuses_what_it_cannot_decode_until_it_recalls_the_reference(rig):
    test = rig(settings=INNOVATION)
    reference = test.receiver.refer(Reference("a", "target", 0, 10.0, 0.75, 4))
    test.senders["a"].take_reference(reference)
    restarted = Receiver(test.site, test.keys)
    with pytest.raises(FrameRejected, match="reference"):
        restarted.receive(test.senders["a"].send(1, 10.25))
    restarted.recall(reference)
    assert restarted.receive(test.senders["a"].send(2, 10.25)).range == pytest.approx(10.25)


@pytest.mark.parametrize(("bits", "seconds"), [(1, 5), (2, 3), (4, 2)])
def test_a_target_that_jumps_out_of_the_span_is_found_again(rig, bits, seconds):
    test = rig(settings={**INNOVATION, "link.bits": bits, "link.integrity": "tolerant", "link.flip_probability": 0.01})
    test.run(8)
    test.centre[0] += 10
    test.run(seconds)
    assert test.rmse(4) < 0.4
    assert {reading.bits for reading in test.readings()} == {bits}


def test_a_reference_is_for_one_sensor_and_no_frame_passes_for_one(rig):
    test = rig(settings=INNOVATION)
    frame = test.receiver.refer(Reference("a", "target", 0, 10.0, 0.75, 4))
    for sender, wrong in (("b", frame), ("a", test.senders["a"].send(0, 5.0))):
        with pytest.raises(FrameRejected):
            test.senders[sender].take_reference(wrong)
    with pytest.raises(FrameRejected, match="kind"):
        test.receiver.receive(frame)


@pytest.mark.parametrize("change", [{"centre": np.nan}, {"span": 0.0}, {"rate": np.inf}, {"bits": 17}, {"sensor": "z"}])
def test_an_unusable_reference_is_refused(rig, change):
    with pytest.raises(InputError):
        rig(settings=INNOVATION).receiver.refer(Reference("a", "target", 0, 10.0, 0.75, 4)._replace(**change))


def test_a_first_fix_on_the_mirror_solution_is_refuted_by_the_next_ranges(rig):
    # Three sensors in a row cannot tell y from -y, and one flip of 20.48 m makes the fourth agree with the mirror.
    sensors = {"a": (0, 0), "b": (15, 0), "c": (30, 0), "d": (14, 30)}
    test = rig(
        sensors, {**INNOVATION, "link.integrity": "tolerant", "link.flip_probability": 0.01, "link.emulate": False}
    )
    test.centre[1], test.lies["d"] = 10.24, 20.48
    assert test.run(0.1)[0, 1] == pytest.approx(-20.5, abs=1)
    test.lies.clear()
    test.run(2)
    assert test.rmse(2) < 0.3


def limit_drivers(test, low, high):
    """Let every driver report what lies outside its limits as too close or too far."""
    for sender in test.senders.values():

        def send(stamp, distance, send=sender.send):
            limited = min(max(distance, low), high)
            return send(stamp, limited, bound=Bound.NONE if limited == distance else Bound(1 + (distance > high)))

        sender.send = send


@pytest.mark.parametrize("bits", [2, 4, 8])
def test_a_drivers_limits_are_tracked_through_and_cause_no_fallback_frame(rig, bits):
    test, seen = rig(settings={**INNOVATION, "link.bits": bits}), []
    limit_drivers(test, 11.0, 24.0)
    test.run(3)
    readings = test.readings
    test.readings = lambda: seen.extend(batch := readings()) or batch
    assert test.rmse(30) < 0.15
    bounded = [reading for reading in seen if reading.bound]
    assert {reading.bound for reading in bounded} == {Bound.BELOW, Bound.ABOVE}
    assert len(bounded) > 0.15 * len(seen)
    assert np.mean([reading.dithered for reading in bounded]) > 0.99
    for reading in bounded:
        assert reading.range >= 11.0 if reading.bound is Bound.BELOW else reading.range <= 24.0


def test_a_drivers_limit_within_the_span_moves_the_track_as_a_whole_frame_would(rig):
    moved = []
    for settings in ({}, {**INNOVATION, "link.bits": 8}):
        test = rig(settings=settings)
        test.run(5)
        before = test.tracker.estimate(stamp=51 * 10**8).position
        frame = test.senders["a"].send(51 * 10**8, np.linalg.norm(before) - 0.1, bound=Bound.BELOW)
        reading = test.receiver.receive(frame)
        assert reading.dithered == bool(settings)
        moved.append(np.linalg.norm(before) - np.linalg.norm(test.tracker.add(reading).position))
    assert moved[0] > 0.01
    assert moved[1] == pytest.approx(moved[0], rel=0.3)
