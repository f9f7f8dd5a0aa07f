"""Searches for faults that wait until a node has time for them."""

import math

import numpy as np

from secure_tracking.site.site import Site
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Bound

HALL = {"a": (0, 0), "b": (30, 0), "c": (28, 20), "d": (0, 17), "e": (15, -2), "f": (12, 22)}
SITE = Site.from_positions(HALL, ["first", "second"])
EXCHANGED = HALL | {"a": HALL["e"], "e": HALL["a"]}


def place(step):
    return 10 + 4 * math.cos(step / 40), 10 + 4 * math.sin(step / 40)


def feed(tracker, steps, lag=0, slow=""):
    """The `slow` sensor's ranges come three rounds late."""
    for step in steps:
        errors = np.random.default_rng(step).normal(0, 0.05, len(HALL))
        for target in SITE.targets:
            for (name, at), error in zip(EXCHANGED.items(), errors, strict=True):
                coding, then = Coding(SITE, name), step - 3 * (name == slow)
                code = coding.encode(math.dist(place(then), at) + error)
                tracker.update(coding.decode(target, then * 10**8 - lag, code, Bound.NONE))


def named(tracker, target):
    return [warning.sensors for warning in tracker.warnings(target) if warning.code == "swapped"]


def waiting_tracker():
    tracker = Tracker(SITE)
    tracker.defer_searches()
    feed(tracker, range(1, 100))
    assert not named(tracker, "first")
    return tracker


def test_targets_are_searched_once_each_in_the_order_in_which_they_fell_due():
    tracker = waiting_tracker()
    tracker.search_next()
    assert (named(tracker, "first"), named(tracker, "second")) == ([("a", "e")], [])
    tracker.search_next()
    assert (named(tracker, "second"), tracker.unsearched) == ([("a", "e")], {})
    feed(tracker, range(100, 120))
    assert math.dist(tracker.estimate("second").position[:2], place(119)) < 0.2


def test_a_late_range_does_not_undo_a_search():
    tracker = waiting_tracker()
    tracker.search_next()
    feed(tracker, [99], lag=10**7)
    assert named(tracker, "first") == [("a", "e")]


def test_faults_are_found_where_one_sensor_is_always_late():
    tracker = Tracker(SITE)
    tracker.defer_searches()
    for step in range(4, 100):
        feed(tracker, [step], slow="c")
        shown = named(tracker, "first"), tracker.estimate("first")
        while tracker.unsearched:
            tracker.search_next()
    assert shown[0] == [("a", "e")]
    assert math.dist(shown[1].position[:2], place(99)) < 0.2


def test_a_track_that_was_reset_meanwhile_is_passed_over():
    tracker = waiting_tracker()
    tracker.reset("first")
    tracker.search_next()
    assert (tracker.estimate("first"), list(tracker.unsearched)) == (None, ["second"])
