"""The tests behind the table in docs/security.md."""

import copy
import random
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from secure_tracking.crypto import sealing
from secure_tracking.crypto.frame import Kind, Mode, Payload, payload_bits, read_header
from secure_tracking.crypto.keys import Keys, revoke_keys
from secure_tracking.crypto.paillier import Decryptor, Encryptor
from secure_tracking.crypto.replay import WINDOW_FRAMES, Freshness
from secure_tracking.errors import InputError

PAYLOAD = Payload((5, 2), 3, bound=1)
ZEROS = Payload((0,) * 4, 32)


def flipped(frame, bit):
    changed = bytearray(frame)
    changed[bit // 8] ^= 0x80 >> bit % 8
    return bytes(changed)


def mutated(frame, rng):
    start, end = sorted(rng.randrange(len(frame) + 1) for _ in range(2))
    return rng.choice(
        [
            rng.randbytes(rng.randrange(1200)),
            frame[:start] + rng.randbytes(end - start) + frame[end:],
            frame[:start] + rng.randbytes(rng.randrange(4)) + frame[end:],
            frame[:17] + rng.randbytes(12) + frame[29:],
        ]
    )


def test_listener_cannot_tell_a_still_target_from_a_moving_one(mode, make_sealer):
    sealer, count = make_sealer(mode), 100 if mode is Mode.PAILLIER else 3000
    still = [sealer.seal("cart", step, Payload((0,), 16, bound=1)) for step in range(count)]
    moving = [sealer.seal("cart", step, Payload((step * 21,), 16)) for step in range(count)]
    assert len({len(frame) for frame in still + moving}) == 1
    bodies = [np.frombuffer(b"".join(frame[39:-16] for frame in frames), np.uint8) for frames in (still, moving)]
    # The ciphers take no seed, so the level is set for a false alarm to be out of the question.
    assert chi2_contingency([np.bincount(body, minlength=256) for body in bodies])[1] > 1e-9


def test_no_keystream_repeats_after_a_restart_a_fork_or_the_last_sequence(mode, make_sealer, in_fork, monkeypatch):
    monkeypatch.setattr(sealing, "SESSION_FRAMES", 4)
    sealer = make_sealer(mode)
    sealer.prepare()
    frames = [in_fork(lambda: sealer.seal("cart", 0, ZEROS)) for _ in range(2)]
    frames += [sealer.seal("cart", 0, ZEROS) for _ in range(10)]
    frames += [make_sealer(mode, kind=kind).seal("cart", 0, ZEROS) for kind in Kind for _ in range(2)]
    assert len({frame[39:-16] for frame in frames}) == len({frame[17:31] for frame in frames}) == len(frames)
    assert max(read_header(frame).sequence for frame in frames) == 3


def test_a_sealer_cannot_be_duplicated(make_sealer):
    with pytest.raises(TypeError, match="keystream"):
        copy.deepcopy(make_sealer())


@pytest.mark.parametrize("mode", [Mode.XOR_STRICT, Mode.PAILLIER])
def test_injector_cannot_change_any_bit(mode, make_sealer, make_opener, verdict):
    frame, opener = make_sealer(mode).seal("cart", 1, PAYLOAD), make_opener(mode)
    assert "accepted" not in {verdict(opener, flipped(frame, bit)) for bit in range(8 * len(frame))}
    assert verdict(opener, frame) == "accepted"


def test_injector_can_change_only_the_codes_of_a_tolerant_frame(make_sealer, make_opener, verdict):
    frame = make_sealer(Mode.XOR_TOLERANT).seal("cart", 1, PAYLOAD)
    passed = [
        bit
        for bit in range(8 * len(frame))
        if verdict(make_opener(Mode.XOR_TOLERANT), flipped(frame, bit)) == "accepted"
    ]
    assert passed == list(payload_bits(frame))
    payloads = [make_opener(Mode.XOR_TOLERANT).open(flipped(frame, bit)).payload for bit in passed]
    assert payloads == [replace(PAYLOAD, codes=codes) for codes in [(1, 2), (7, 2), (4, 2), (5, 6), (5, 0), (5, 3)]]


def test_injector_cannot_cut_or_extend_a_frame(mode, make_sealer, make_opener, verdict):
    frame, opener = make_sealer(mode).seal("cart", 1, PAYLOAD), make_opener(mode)
    others = [*(frame[:size] for size in range(len(frame))), frame + b"\0", frame + bytes(256), frame + bytes(10**6)]
    assert "accepted" not in {verdict(opener, other) for other in others}


def test_injector_cannot_pass_a_tolerant_frame_at_a_strict_site(make_sealer, make_opener, verdict):
    frame = make_sealer(Mode.XOR_TOLERANT).seal("cart", 1, PAYLOAD)
    assert verdict(make_opener(), frame) == "mode"
    assert verdict(make_opener(), flipped(flipped(frame, 10), 11)) == "authentication"


def test_injector_costs_no_decryption_and_no_memory(mode, make_sealer, make_opener, verdict, monkeypatch):
    rng, frame, opener = random.Random(7), make_sealer(mode).seal("cart", 1, PAYLOAD), make_opener(mode)
    monkeypatch.delattr(Decryptor, "decrypt")
    forged = [mutated(frame, rng) for _ in range(4000)]
    # A tolerant frame whose codes alone differ is valid by design.
    forged = [other for other in forged if other[:40] + other[41:] != frame[:40] + frame[41:]]
    tracemalloc.start()
    verdicts = {verdict(opener, other) for other in forged}
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert "accepted" not in verdicts
    assert kept < 30_000


def test_injector_cannot_move_the_replay_window(mode, make_sealer, make_opener, verdict):
    frame, opener = make_sealer(mode).seal("cart", 1, PAYLOAD), make_opener(mode)
    for stamp in range(2, 2 * WINDOW_FRAMES):
        assert verdict(opener, frame[:31] + stamp.to_bytes(8, "big") + frame[39:]) == "authentication"
    assert verdict(opener, frame) == "accepted"


@pytest.mark.parametrize("kind", list(Kind))
def test_replayer_is_refused_even_after_a_restart(mode, kind, make_sealer, make_opener, verdict):
    frame = make_sealer(mode, kind=kind).seal("cart", 1010, PAYLOAD)
    opener = make_opener(mode, kind, freshness=Freshness(max_age=100, max_lead=10, started=0))
    assert [verdict(opener, frame, 1000) for _ in range(2)] == ["accepted", "replay"]
    restarted = make_opener(mode, kind, freshness=Freshness(max_age=100, max_lead=10, started=1000))
    assert {verdict(restarted, frame, now) for now in range(1000, 1200)} == {"startup", "stale"}


def test_thief_cannot_speak_or_listen_as_another_sensor(mode, keys, make_sealer, make_opener, verdict):
    stolen = replace(keys.for_sensor("north").newest("north"), id=keys.newest("south").id)
    frame = make_sealer(mode, "south", keys=Keys({"south": (stolen,)})).seal("cart", 1, PAYLOAD)
    assert verdict(make_opener(mode), frame) == "authentication"
    listener = make_opener(mode, keys=Keys({"south": (replace(stolen, paillier=keys.newest("south").paillier),)}))
    assert verdict(listener, make_sealer(mode, "south").seal("cart", 1, PAYLOAD)) == "authentication"


def test_thief_holds_nothing_that_decrypts_paillier(keys, make_opener):
    assert keys.for_sensor("north").newest("north").paillier.primes is None
    with pytest.raises(InputError, match="private key"):
        make_opener(Mode.PAILLIER, keys=keys.for_sensor("north"))


@pytest.mark.parametrize("oversized", [1 << 8, 1 << 20, -1, 1 << 2000], ids=["a bit", "a slot", "negative", "huge"])
def test_thief_cannot_spoil_another_sensors_slot_in_a_batch(make_sealer, make_opener, monkeypatch, oversized):
    north, south = make_sealer(Mode.PAILLIER), make_sealer(Mode.PAILLIER, "south")
    honest, encrypt = [south.seal("cart", stamp, PAYLOAD) for stamp in range(4)], Encryptor.encrypt
    monkeypatch.setattr(Encryptor, "encrypt", lambda self, _: encrypt(self, oversized))
    frames = [frame for good in honest for frame in (good, north.seal("cart", 0, PAYLOAD))]
    assert [result.payload for result in make_opener(Mode.PAILLIER).open_many(frames)[::2]] == [PAYLOAD] * 4


def test_thief_is_shut_out_by_revocation_while_the_others_go_on(mode, keys, make_sealer, make_opener, verdict):
    north, opener, references = make_sealer(mode), make_opener(mode), make_sealer(mode, kind=Kind.REFERENCE)
    assert verdict(opener, north.seal("cart", 1, PAYLOAD)) == "accepted"
    opener.use_keys(revoke_keys(keys, ["north"]))
    references.use_keys(revoke_keys(keys, ["north"]))
    assert verdict(opener, north.seal("cart", 2, PAYLOAD)) == "revoked"
    assert verdict(opener, make_sealer(mode, "south").seal("cart", 2, PAYLOAD)) == "accepted"
    with pytest.raises(InputError, match="revoked"):
        references.seal("cart", 2, PAYLOAD)


def test_forger_cannot_alter_a_reference_or_make_one_from_a_range(mode, keys, make_sealer, make_opener, verdict):
    sensor = make_opener(mode, Kind.REFERENCE, keys=keys.for_sensor("north"))
    reference = make_sealer(mode, kind=Kind.REFERENCE).seal("cart", 1, PAYLOAD)
    assert "accepted" not in {verdict(sensor, flipped(reference, bit)) for bit in range(8 * len(reference))}
    ranging = make_sealer().seal("cart", 1, PAYLOAD)
    assert verdict(sensor, ranging) == "kind"
    assert verdict(sensor, flipped(flipped(ranging, 8), 9)) == "authentication"
    assert verdict(make_opener(), flipped(flipped(reference, 8), 9)) == "authentication"
    assert sensor.open(reference).payload == PAYLOAD
