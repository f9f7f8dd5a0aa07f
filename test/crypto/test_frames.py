"""The wire format, checked against docs/frames.md with code that shares nothing with the package."""

import hashlib
import hmac
import random

import numpy as np
import pytest
from Cryptodome.Cipher import ChaCha20, ChaCha20_Poly1305

from secure_tracking.crypto.frame import Kind, Mode, Payload, payload_bits
from secure_tracking.crypto.keys import generate_keys
from secure_tracking.crypto.opening import Opened, Opener
from secure_tracking.errors import InputError

phe = pytest.importorskip("phe", reason="phe is not installed")


def documented_frame(key, kind, mode, session, sequence, body):
    """Seals three 5-bit codes from north to cart, with link 7, reference 513 and stamp -2."""
    header = b"".join(
        [
            bytes([1, kind * 64 + mode * 16 + 2, 5]),
            key.id.to_bytes(2, "big"),
            hashlib.sha256(b"north").digest()[:4],
            hashlib.sha256(b"cart").digest()[:4],
            bytes([0, 7, 2, 1]),
            session,
            bytes([0, sequence]),
            b"\xff" * 7 + b"\xfe",
        ]
    )
    extracted = hmac.digest(session, key.range_secret if kind == 1 else key.reference_secret, "sha256")
    subkey = hmac.digest(extracted, b"secure_tracking frame" + bytes([1, kind, mode]) + b"\x01", "sha256")
    aead = ChaCha20_Poly1305.new(key=subkey, nonce=bytes(11) + bytes([sequence]))
    aead.update(header + body if mode == 3 else header)
    if mode == 1:
        body = aead.encrypt(body)
    if mode == 2:
        stream = ChaCha20.new(key=subkey, nonce=b"\0\0\0\1" + bytes(7) + bytes([sequence]))
        stream.seek(64)
        body = aead.encrypt(body[:1]) + stream.encrypt(body[1:])
    return header + body + aead.digest()


@pytest.mark.parametrize(("kind", "mode"), [(1, 1), (1, 2), (1, 3), (2, 1)])
def test_frames_are_as_documented(keys, make_sealer, kind, mode):
    sealer, key = make_sealer(Mode(mode), kind=Kind(kind)), keys.newest("north")
    frame = [sealer.seal("cart", -2, Payload((31, 0, 5), 5, bound=2, reference=513)) for _ in range(4)][-1]
    body = bytes([2, 0b0_11111_00, 0b000_00101])
    if mode == 3:
        body = frame[39:-16]
        private = phe.PaillierPrivateKey(phe.PaillierPublicKey(key.paillier.modulus), *key.paillier.primes)
        assert (len(body), private.raw_decrypt(int.from_bytes(body, "big"))) == (512, 0b10_11111_00000_00101)
    assert frame == documented_frame(key, kind, mode, frame[17:29], 3, body)


def test_an_authentic_frame_with_an_impossible_plaintext_is_malformed(keys, make_opener, verdict):
    key = keys.newest("north")
    n = key.paillier.modulus
    bodies = [(1, b"\3\0\0"), (1, b"\0\x80\0")]
    bodies += [(3, number.to_bytes(512, "big")) for number in (0, n, n * n, 1 + (3 << 15) * n, 1 + (n - 1) * n)]
    for mode, body in bodies:
        frame = documented_frame(key, 1, mode, bytes(12), 0, body)
        assert verdict(make_opener(Mode(mode)), frame) == "malformed"
        assert make_opener(Mode(mode)).open_many([frame])[0].reason == "malformed"


def test_every_shape_of_payload_opens_from_the_frame_and_the_keys_alone(mode, make_sealer, make_opener):
    rng, sealer = random.Random(4), make_sealer(mode)
    for count, bits, stamp in [(1, 1, 0), (1, 32, -(2**63)), (3, 7, 2**63 - 1), (16, 1, 5), (16, 32, 5)]:
        codes = (2**bits - 1, *(rng.getrandbits(bits) for _ in range(count - 1)))
        payload = Payload(codes, bits, rng.randrange(3), rng.getrandbits(16))
        assert make_opener(mode).open(sealer.seal("drone", stamp, payload)) == Opened("north", "drone", stamp, payload)


def test_numpy_integers_do_not_overflow(mode, make_sealer, make_opener):
    payload = Payload(tuple(np.full(4, 2**32 - 1, np.uint32)), np.int8(32), np.int8(2), np.uint16(9))
    frame = make_sealer(mode).seal("cart", np.int64(8), payload)
    assert make_opener(mode).open(frame).payload == Payload((2**32 - 1,) * 4, 32, 2, 9)


@pytest.mark.parametrize(
    ("stamp", "payload"),
    [
        (0, Payload((), 8)),
        (0, Payload((0,) * 17, 8)),
        (0, Payload((0,), 0)),
        (0, Payload((0,), 33)),
        (0, Payload((256,), 8)),
        (0, Payload((-1,), 8)),
        (0, Payload((0,), 8, bound=3)),
        (0, Payload((0,), 8, reference=65536)),
        (2**63, Payload((0,), 8)),
        (0.5, Payload((0,), 8)),
    ],
)
def test_what_a_frame_cannot_hold_is_refused(make_sealer, stamp, payload):
    with pytest.raises(InputError):
        make_sealer().seal("cart", stamp, payload)


def test_payload_bits_cover_the_codes_or_the_paillier_ciphertext(mode, make_sealer):
    frame = make_sealer(mode).seal("cart", 0, Payload((1, 2, 3), 3))
    assert payload_bits(frame) == (range(312, 312 + 4096) if mode is Mode.PAILLIER else range(327, 336))


def test_two_names_with_one_id_are_refused(keys):
    seen = {}
    for name in map(str, range(10**6)):
        other = seen.setdefault(hashlib.sha256(name.encode()).digest()[:4], name)
        if other != name:
            break
    with pytest.raises(InputError, match="Rename"):
        generate_keys([name, other], paillier_bits=None)
    with pytest.raises(InputError, match="Rename"):
        Opener(keys, Mode.XOR_STRICT, {"north": 7}, [name, other])


def test_each_mismatch_of_settings_has_its_own_reason(keys, make_sealer, make_opener, verdict):
    payload, opener = Payload((1,), 8), make_opener()
    good = make_sealer().seal("cart", 0, payload)
    stranger = generate_keys(["east"], paillier_bits=None)
    frames = {
        "malformed": b"hello",
        "version": b"\3" + good[1:],
        "kind": make_sealer(kind=Kind.REFERENCE).seal("cart", 0, payload),
        "mode": make_sealer(Mode.PAILLIER).seal("cart", 0, payload),
        "unknown_sensor": make_sealer(sensor="east", keys=stranger).seal("cart", 0, payload),
        "unknown_key": good[:3] + bytes([good[3] ^ 1]) + good[4:],
        "unknown_target": make_sealer().seal("bus", 0, payload),
        "link": make_sealer(link=8).seal("cart", 0, payload),
        "accepted": good,
    }
    assert [verdict(opener, frame) for frame in frames.values()] == list(frames)


def test_unsuitable_keys_are_refused_at_construction(keys, make_sealer, make_opener):
    xor_only = generate_keys(["north"], paillier_bits=None)
    for make in (make_sealer, make_opener):
        with pytest.raises(InputError, match="no Paillier pair"):
            make(Mode.PAILLIER, keys=xor_only)
    with pytest.raises(InputError, match="no key for 'east'"):
        Opener(keys, Mode.XOR_STRICT, {"east": 7}, ["cart"])


def test_many_frames_open_as_they_do_one_by_one(mode, make_sealer, make_opener):
    rng = random.Random(5)
    sealers = {name: make_sealer(mode, name) for name in ("north", "south")}
    expected = [
        Opened(rng.choice(list(sealers)), "cart", stamp, Payload((rng.getrandbits(4),), rng.choice([4, 16]), stamp % 3))
        for stamp in range(30)
    ]
    frames = [sealers[item.sensor].seal("cart", item.stamp, item.payload) for item in expected]
    results = make_opener(mode).open_many([*frames[:10], b"junk", frames[3], *frames[10:]])
    assert results[:10] + results[12:] == expected
    assert [result.reason for result in results[10:12]] == ["malformed", "replay"]


@pytest.mark.parametrize("against", [None, "south"])
def test_a_frame_gets_the_same_verdict_after_others_of_its_route_as_alone(
    mode, against, make_sealer, make_opener, verdict
):
    sealer, used = make_sealer(mode), make_opener(mode)
    first, frame = (sealer.seal("cart", stamp, Payload((5,), 8), against) for stamp in (1, 2))
    assert used.open(first).against == against
    flipped = [frame[:at] + bytes([frame[at] ^ bit]) + frame[at + 1 :] for at in range(44) for bit in (1, 2, 128)]
    tolerated = [own for own in flipped if verdict(make_opener(mode), own) == "accepted"]
    assert all(mode is Mode.XOR_TOLERANT and own[:40] == frame[:40] for own in tolerated)
    for damaged in [*set(flipped) - set(tolerated), frame[:-1], frame + b"\0", frame[:30]]:
        assert verdict(used, damaged) == verdict(make_opener(mode), damaged) != "accepted"
    assert [verdict(used, own) for own in (frame, frame, first)] == ["accepted", "replay", "replay"]
