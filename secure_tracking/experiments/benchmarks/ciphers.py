"""The cost of a frame, and of a PMU scan. `phe` gets the same key and the bare values; ours also makes the frames."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from secure_tracking.crypto.frame import Mode, Payload
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.crypto.opening import Opened, Opener
from secure_tracking.crypto.paillier import Decryptor, Encryptor
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.experiments.benchmarks.figures import (
    Figure,
    duration,
    is_installed,
    speed_up,
    take_turns,
    without_peer,
)
from secure_tracking.experiments.studies.pmu_scan import make_phe_scan, make_scan

_SENSOR, _TARGET, _BITS, _CODE = "sensor", "target", 16, 54_321
_PAYLOAD = Payload((_CODE,), _BITS)
_FRAMES, _PHE_VALUES = 64, 8
_Job = Callable[[], object]


class Phe:
    """`phe` under a 2048-bit key. It uses gmpy2, which this package requires."""

    def __init__(self, keys: Keys | None = None) -> None:
        from phe import PaillierPrivateKey, PaillierPublicKey

        pair = (keys or generate_keys([_SENSOR])).newest(_SENSOR).need_paillier(_SENSOR)
        self.public = PaillierPublicKey(pair.modulus)
        self.private = PaillierPrivateKey(self.public, *(pair.primes or ()))

    def encrypt(self, count: int) -> None:
        for _ in range(count):
            self.public.encrypt(_CODE)

    def decryption_of(self, ciphertext: int) -> _Job:
        from phe import EncryptedNumber

        return partial(self.private.decrypt, EncryptedNumber(self.public, ciphertext))

    def round_trips(self, count: int) -> None:
        for _ in range(count):
            self.private.decrypt(self.public.encrypt(_CODE))


def measure_frames(effort: float = 1.0) -> Iterator[Figure]:
    keys, rounds, stamps = generate_keys([_SENSOR]), max(round(15 * effort), 1), itertools.count()
    peer, sealer = Phe(keys) if is_installed("phe") else None, Sealer(keys, _SENSOR, Mode.PAILLIER, 0)

    def seal(count: int) -> list[bytes]:
        return [sealer.seal(_TARGET, next(stamps), _PAYLOAD) for _ in range(count)]

    work, encrypt = "Paillier, seal with nothing computed ahead", partial(peer.encrypt, _PHE_VALUES) if peer else None
    yield _compare(work, partial(seal, _FRAMES), encrypt, rounds, 10, (_FRAMES, _PHE_VALUES))

    opener, pair = Opener(keys, Mode.PAILLIER, {_SENSOR: 0}, [_TARGET]), keys.newest(_SENSOR).need_paillier(_SENSOR)
    ciphertext = Encryptor(pair).encrypt(_CODE)
    decrypt = peer.decryption_of(ciphertext) if peer else None
    yield _compare("Paillier, decrypt one value", partial(Decryptor(pair).decrypt, ciphertext), decrypt, 20 * rounds, 1)
    for size, goal, repeats in ((1, None, 20 * rounds), (8, None, rounds), (16, 5, rounds), (_FRAMES, 5, rounds)):
        batches, opened = [seal(size) for _ in range(repeats)], list[object]()
        work = "Paillier, open one frame" if size == 1 else f"Paillier, open {size} frames of one sensor together"
        figure = _compare(work, partial(_open_next, opener, iter(batches), opened), decrypt, repeats, goal, (size, 1))
        right = sum(isinstance(each, Opened) and each.payload == _PAYLOAD for each in opened)
        yield figure._replace(ours=f"{figure.ours}, {right} of {len(opened)} right")

    for mode, name in ((Mode.XOR_STRICT, "strict"), (Mode.XOR_TOLERANT, "tolerant")):
        seconds = take_turns({name: _xor_round_trips(keys, mode, 1000)}, rounds)[name]
        yield Figure(f"XOR {name}, seal and open", duration(seconds / 1000))


def measure_scan(effort: float = 1.0) -> Iterator[Figure]:
    keys = generate_keys([_SENSOR])
    peer, rounds = make_phe_scan(keys) if is_installed("phe") else None, max(round(100 * effort), 3)
    yield _compare("PMU scan: seal, open and filter with 200 particles", make_scan(keys), peer, rounds, 8)


def _compare(
    work: str, ours: _Job, phe: _Job | None, rounds: int, goal: float | None, counts: tuple[int, int] = (1, 1)
) -> Figure:
    """`counts` says how many values each of the two jobs does."""
    times = take_turns({"ours": ours} | ({"phe": phe} if phe else {}), rounds)
    own = times["ours"] / counts[0]
    return against_phe(work, duration(own), own, times["phe"] / counts[1] if phe else None, goal)


def against_phe(
    work: str, text: str, ours: float, phe: float | None, goal: float | None, peer: str = "`phe`"
) -> Figure:
    if phe is None:
        return without_peer(work, text, "`phe`")
    return speed_up(work, text, f"{peer}: {duration(phe)}", phe / ours, goal)


def _open_next(opener: Opener, batches: Iterator[list[bytes]], opened: list[object]) -> None:
    opened.extend(opener.open_many(next(batches)))


def _xor_round_trips(keys: Keys, mode: Mode, count: int) -> Callable[[], object]:
    sealer, opener = Sealer(keys, _SENSOR, mode, 0), Opener(keys, mode, {_SENSOR: 0}, [_TARGET])
    stamps = itertools.count()
    return lambda: [opener.open(sealer.seal(_TARGET, next(stamps), _PAYLOAD)) for _ in range(count)]
