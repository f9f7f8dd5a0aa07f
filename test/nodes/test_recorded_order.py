from types import SimpleNamespace

from secure_tracking.nodes.parts.recorded_order import RecordedOrder
from secure_tracking.site.site import Site

SITE = Site.parse({"sensors": {"a": (0, 0)}, "link": {"max_age": 4}, "filter": {"late_window": 1}})


def header(reference):
    return SimpleNamespace(sensor=1, target=2, reference=reference, stamp=0)


def holding(*references):
    passed = []
    order = RecordedOrder(SITE, lambda frame: passed.append(frame[1]))
    for number, reference in enumerate(references):
        order.add((header(reference), number), 0)
    return order, passed


def test_a_reference_that_the_bag_lacks_costs_only_its_own_frames():
    order, passed = holding(0, 7, 8, 0)
    order.release(round(0.4e9))
    assert passed == [0]
    order.release(round(0.6e9))
    order.recall(header(8), round(0.6e9))
    assert passed == [0, 3, 2]
    order.release(round(2.1e9))
    assert passed == [0, 3, 2, 1]


def test_no_frame_stays_behind_at_the_end_or_vanishes_in_a_flood():
    order, passed = holding(7, 0)
    order.release(0, is_last=True)
    assert passed == [1]
    order, passed = holding(*[7] * 5000)
    order.recall(header(7), 0)
    assert passed == list(range(5000))
