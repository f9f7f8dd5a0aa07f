"""`link.sender: target`: each robot holds one key, on every wire and in every coding."""

import pytest

from secure_tracking import Bound, FrameRejected, InputError, PacketReceiver, Receiver, Site, generate_keys
from secure_tracking.crypto.frame import Kind, Mode, Payload
from secure_tracking.crypto.key_files import key_path, load_sensor_keys, save_keys
from secure_tracking.crypto.keys import Keys, revoke_keys
from secure_tracking.crypto.opening import Opener
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reference import Reference
from secure_tracking.transport.sender import Sender
from secure_tracking.transport.uplink import Uplink

KEYS = generate_keys(["r1", "r2"])
LINKS = [
    {},
    {"integrity": "tolerant"},
    {"cipher": "paillier"},
    {"coding": "innovation", "bits": 6},
    {"wire": "compact"},
    {"wire": "compact", "cipher": "paillier"},
]


def site_of(link):
    return Site.parse(
        {"sensors": {"a": (0, 0), "b": (5, 0)}, "targets": ["r1", "r2"], "link": {"sender": "target", **link}}
    )


def say(site, robot, keys, stamp=0):
    uplink = Uplink(site, site.sensors, {robot: keys})
    (data,) = uplink.send("b", robot, stamp, 3.0, Bound.NONE) + uplink.flush()
    return data


def hear(site, keys, data):
    try:
        readings = (
            PacketReceiver(site, keys).receive(data, 0)
            if site.link.wire == "compact"
            else [Receiver(site, keys).receive(data)]
        )
    except FrameRejected as rejection:
        return rejection.reason
    return [(reading.sensor, reading.target, round(reading.range, 1)) for reading in readings]


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_a_stolen_robot_opens_and_forges_nothing_of_anothers_and_is_revoked_alone(link, tmp_path):
    site = site_of(link)
    save_keys(KEYS, tmp_path / "keys")
    loot, other = load_sensor_keys(tmp_path / "keys", "r1"), KEYS.newest("r2")
    text = key_path(tmp_path / "keys", "r1").read_text()
    assert not any(
        secret in text
        for secret in (other.range_secret.hex(), other.reference_secret.hex(), f"{other.paillier.primes[0]:x}")
    )

    # The thief knows the other's name and key id, which are in clear.
    own = loot.newest("r1")
    disguised = type(own)(other.id, own.range_secret, own.reference_secret, own.paillier)
    assert hear(site, KEYS, say(site, "r2", Keys({"r2": (disguised,)}))) == "authentication"
    others = say(site, "r2", KEYS.for_sensor("r2"))
    if site.link.cipher == "xor":
        assert hear(site, Keys({"r1": (own,), "r2": (disguised,)}), others) == "authentication"

    assert hear(site, KEYS, say(site, "r1", loot)) == [("b", "r1", 3.0)]
    revoked = revoke_keys(KEYS, ["r1"])
    assert (hear(site, revoked, say(site, "r1", loot)), hear(site, revoked, others)) == ("revoked", [("b", "r2", 3.0)])


def test_a_robot_cannot_name_another_under_its_own_key():
    site, loot = site_of({}), KEYS.for_sensor("r1")
    sealer = Sealer(loot, "b", Mode.XOR_STRICT, Coding(site, "b").fingerprint, holder="r1")
    assert hear(site, KEYS, sealer.seal("r2", 0, Payload((600,), 16))) in ("unknown_key", "authentication")
    with pytest.raises(InputError, match="cannot speak for the target 'r2'"):
        Sender(site, "b", loot).send(0, 3.0, "r2")


def test_references_go_under_each_robots_own_key():
    site = site_of({"coding": "innovation", "bits": 6})
    receiver, senders = Receiver(site, KEYS), {name: Sender(site, "a", KEYS.for_sensor(name)) for name in site.targets}
    frame = receiver.refer(Reference("a", "r2", 0, 3.0, 0.5, 6))
    senders["r2"].take_reference(frame)
    assert receiver.receive(senders["r2"].send(1, 3.1, "r2")).dithered
    with pytest.raises(FrameRejected, match="unknown_target"):
        senders["r1"].take_reference(frame)
    links = {"a": Coding(site, "a").fingerprint}
    thief = Opener(Keys({"r2": KEYS.of("r1")}), Mode.XOR_STRICT, links, ["r2"], Kind.REFERENCE, by_target=True)
    with pytest.raises(FrameRejected):
        thief.open(frame)
    receiver.use_keys(revoke_keys(KEYS, ["r1"]))
    assert [receiver.refer(Reference("a", name, 0, 3.0, 0.5, 6)) is None for name in site.targets] == [True, False]
