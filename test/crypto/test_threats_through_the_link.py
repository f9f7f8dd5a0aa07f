"""The table in docs/security.md again, through `Sender` and `Receiver`, for every cipher and coding."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from secure_tracking import Bound, FrameRejected, InputError, Receiver, Sender, Site
from secure_tracking.crypto.frame import HEADER_BYTES, Mode, payload_bits, read_header
from secure_tracking.crypto.keys import Keys, add_sensors, revoke_keys, rotate_keys
from secure_tracking.transport.reference import Reference

SECOND = 10**9
CIPHERS = {
    Mode.XOR_STRICT: {},
    Mode.XOR_TOLERANT: {"link.integrity": "tolerant"},
    Mode.PAILLIER: {"link.cipher": "paillier"},
}
# Inside and outside the reference's span, beyond the site's limits, and beyond a driver's.
READINGS = [
    *((distance, Bound.NONE) for distance in (10.0, 10.4, 3.0, 25.0, 0.0, 1e6, math.inf, -math.inf)),
    *((limit, bound) for limit in (0.2, 10.1, 80.0) for bound in (Bound.BELOW, Bound.ABOVE)),
]


def site_of(settings):
    site = Site.from_positions({"north": (0, 8), "south": (0, 0)}, ["cart", "drone"])
    return site.with_settings({"link.bits": 4, "link.censor_below": 1, "link.censor_above": 30, **settings})


def reference(target="cart", stamp=SECOND, centre=10.0):
    return Reference("north", target, stamp, centre, 1.0, 4, lifetime=100)


class Link:
    def __init__(self, keys, mode, coding):
        self.site = site_of({**CIPHERS[mode], "link.coding": "uniform" if coding == "uniform" else "innovation"})
        self.keys, self.coding, self.receiver = keys, coding, Receiver(self.site, keys)
        self.sender = self.sender_with(keys)

    def sender_with(self, keys, receiver=None):
        sender = Sender(self.site, "north", keys.for_sensor("north"))
        if self.coding == "innovation":
            sender.take_reference((receiver or self.receiver).refer(reference()))
        return sender

    def send(self, distance=10.0, bound=Bound.NONE, stamp=2 * SECOND):
        return self.sender.send(stamp, distance, "cart", bound)


@pytest.fixture(params=["uniform", "innovation", "fallback"])
def link(request, keys, mode):
    return Link(keys, mode, request.param)


def verdict(receiver, frame, now=None):
    (result,) = receiver.receive_many([frame], now)
    return result.reason if isinstance(result, FrameRejected) else "accepted"


def flipped(frame, bit):
    return (int.from_bytes(frame, "big") ^ 1 << 8 * len(frame) - 1 - bit).to_bytes(len(frame), "big")


def test_listener_sees_the_same_header_and_length_whatever_is_read(link):
    frames = [link.send(*reading) for reading in READINGS]
    assert len({(len(frame), read_header(frame)._replace(sequence=0)) for frame in frames}) == 1
    assert [read_header(frame).sequence for frame in frames] == list(range(len(frames)))
    received = link.receiver.receive_many(frames)
    assert [reading.bound for reading in received] == [bound for _, bound in READINGS]
    assert {reading.dithered for reading in received} == {link.coding == "innovation"}


def test_listener_cannot_tell_censored_bodies_from_others(link, mode):
    count = 40 if mode is Mode.PAILLIER else 2000
    kinds = ((10.0, Bound.NONE), (0.2, Bound.BELOW))
    bodies = [b"".join(link.send(*kind)[HEADER_BYTES:-16] for _ in range(count)) for kind in kinds]
    counts = np.array([np.bincount(np.frombuffer(body, np.uint8), minlength=256) for body in bodies])
    assert chi2_contingency(counts[:, counts.sum(0) > 0])[1] > 1e-9


def test_no_keystream_repeats_after_a_restart_or_a_fork(link, in_fork):
    frames = [link.send(), in_fork(link.send), in_fork(link.send), link.send()]
    link.sender = link.sender_with(link.keys)
    assert len({frame[17:31] for frame in (*frames, link.send())}) == 5


def test_injector_can_change_nothing_but_the_codes_of_a_tolerant_frame(link, mode):
    frame = link.send(10.1, Bound.BELOW)
    free = payload_bits(frame) if mode is Mode.XOR_TOLERANT else range(0)
    others = [flipped(frame, bit) for bit in range(8 * len(frame)) if bit not in free]
    assert "accepted" not in {verdict(link.receiver, other) for other in (*others, frame[:-1], frame + b"\0")}
    frame = link.send(10.1, Bound.BELOW)
    assert link.receiver.receive(flipped(frame, free[0]) if free else frame).bound is Bound.BELOW


def test_replayer_is_refused_even_after_a_restart(link):
    frame = link.send()
    assert [verdict(link.receiver, frame) for _ in range(2)] == ["accepted", "replay"]
    restarted = Receiver(link.site, link.keys, started=2 * SECOND)
    assert [verdict(restarted, frame, now * SECOND) for now in (2, 60)] == ["startup", "stale"]


def test_thief_cannot_speak_as_another_sensor_or_read_its_references(link):
    stolen = replace(link.keys.for_sensor("south").newest("south"), id=link.keys.newest("north").id)
    thief = Sender(link.site, "north", Keys({"north": (stolen,)}))
    assert verdict(link.receiver, thief.send(SECOND, 5.0, "cart")) == "authentication"
    with pytest.raises(FrameRejected, match="authentication"):
        thief.take_reference(link.receiver.refer(reference()))


def test_thief_is_shut_out_by_revocation_and_leaves_nothing_in_the_replacements_way(link, mode):
    # Only XOR is quick enough to fill a window here, and the window is the same for all.
    flood = [link.send(stamp=90 * SECOND + step) for step in range(3 if mode is Mode.PAILLIER else 300)]
    assert {verdict(link.receiver, frame) for frame in flood} == {"accepted"}
    link.receiver.use_keys(revoked := revoke_keys(link.keys, ["north"]))
    assert verdict(link.receiver, link.send()) == "revoked"
    assert link.receiver.refer(reference()) is None
    link.receiver.use_keys(replaced := add_sensors(revoked, ["north"]))
    link.sender = link.sender_with(replaced)
    assert verdict(link.receiver, link.send()) == "accepted"
    assert verdict(link.receiver, flood[0]) == "revoked"


def test_thief_holds_nothing_that_decrypts_paillier(keys):
    with pytest.raises(InputError, match="private key"):
        Receiver(site_of({"link.cipher": "paillier"}), Keys({n: keys.for_sensor(n).of(n) for n in keys.sensors}))


def test_forger_cannot_alter_a_reference_or_pass_a_range_as_one(link):
    frame = link.receiver.refer(reference())
    for forged in (link.send(), *(flipped(frame, bit) for bit in range(8 * len(frame)))):
        with pytest.raises(FrameRejected):
            link.sender.take_reference(forged)
    link.sender.take_reference(frame)


def test_a_far_future_reference_under_a_replaced_key_does_not_outlast_it(keys):
    link = Link(keys, Mode.XOR_STRICT, "innovation")
    link.sender.take_reference(link.receiver.refer(reference(stamp=10**6 * SECOND)))
    renewed = revoke_keys(rotate_keys(keys, ["north"]), ["north"], keep_newest=True)
    link.receiver.use_keys(renewed)
    link.sender.use_keys(renewed.for_sensor("north"))
    link.sender.take_reference(link.receiver.refer(reference()))
    assert link.receiver.receive(link.send()).dithered


def test_two_robots_get_references_each_under_the_key_that_it_holds(keys):
    site, rotated = site_of({"link.coding": "innovation"}), rotate_keys(keys, ["north"])
    robots = {
        name: Sender(site, "north", own.for_sensor("north")) for name, own in (("cart", keys), ("drone", rotated))
    }
    receiver = Receiver(site, rotated)
    for step in range(3):
        readings = [receiver.receive(robot.send(step * SECOND, 10.0, name)) for name, robot in robots.items()]
        assert [reading.dithered for reading in readings] == [step > 0] * 2
        for name, robot in robots.items():
            robot.take_reference(receiver.refer(reference(name, step * SECOND)))


@pytest.mark.parametrize(("started", "now"), [(None, None), (0, 2 * SECOND), (0, None), (None, 2 * SECOND)])
def test_half_of_freshness_warns_once_and_goes_on(keys, started, now):
    site = site_of({"link.coding": "innovation"})
    sender, receiver = Sender(site, "north", keys, started=started), Receiver(site, keys, started)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for step in range(2):
            receiver.receive(sender.send(SECOND + step, 10.0, "cart"), now)
            sender.take_reference(receiver.refer(reference(stamp=SECOND + step)), now)
    assert [(w.category, w.filename) for w in caught] == [(RuntimeWarning, __file__)] * 2 * (
        (started is None) != (now is None)
    )
    assert all("stale and future frames are accepted" in str(warning.message) for warning in caught)
