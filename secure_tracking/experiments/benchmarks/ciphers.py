"""The cost of a frame, and of a PMU scan. `phe` gets the same key and the bare values; ours also makes the frames."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from secure_tracking.crypto.frame import Mode, Payload
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.crypto.opening import Opened, Opener
from secure_tracking.crypto.paillier import Decryptor
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.experiments.benchmarks.figures import Figure, duration, speed_up, take_turns
from secure_tracking.experiments.studies.pmu_scan import make_phe_scan, make_scan

_SENSOR, _TARGET, _BITS, _CODE = "sensor", "target", 16, 54_321
_PAYLOAD = Payload((_CODE,), _BITS)
_FRAMES = 64


class Phe:
    """`phe` under a 2048-bit key. It uses gmpy2, which this package requires."""

    def __init__(self, keys: Keys | None = None) -> None:
        from phe import PaillierPrivateKey, PaillierPublicKey

        pair = (keys or generate_keys([_SENSOR])).newest(_SENSOR).need_paillier(_SENSOR)
        self.public = PaillierPublicKey(pair.modulus)
        self.private = PaillierPrivateKey(self.public, *(pair.primes or ()))

    def round_trips(self, count: int) -> None:
        for _ in range(count):
            self.private.decrypt(self.public.encrypt(_CODE))


def measure_frames(effort: float = 1.0) -> Iterator[Figure]:
    keys, rounds, stamps = generate_keys([_SENSOR]), max(round(15 * effort), 1), itertools.count()
    peer, sealer = Phe(keys), Sealer(keys, _SENSOR, Mode.PAILLIER, 0)

    def seal(count: int) -> list[bytes]:
        return [sealer.seal(_TARGET, next(stamps), _PAYLOAD) for _ in range(count)]

    jobs: dict[str, Callable[[], object]]
    jobs = {"ours": partial(seal, _FRAMES), "phe": lambda: [peer.public.encrypt(_CODE) for _ in range(8)]}
    times = take_turns(jobs, rounds)
    yield _against_phe("Paillier, seal with nothing computed ahead", times["ours"] / _FRAMES, times["phe"] / 8, 10)

    opener, number = Opener(keys, Mode.PAILLIER, {_SENSOR: 0}, [_TARGET]), peer.public.encrypt(_CODE)
    decrypt = partial(Decryptor(keys.newest(_SENSOR).need_paillier(_SENSOR)).decrypt, number.ciphertext())
    times = take_turns({"ours": decrypt, "phe": partial(peer.private.decrypt, number)}, 20 * rounds)
    yield _against_phe("Paillier, decrypt one value", times["ours"], times["phe"], 1)
    for size, goal, repeats in ((1, None, 20 * rounds), (8, None, rounds), (16, 5, rounds), (_FRAMES, 5, rounds)):
        batches, opened = [seal(size) for _ in range(repeats)], list[object]()
        jobs = {
            "ours": partial(_open_next, opener, iter(batches), opened),
            "phe": partial(peer.private.decrypt, number),
        }
        times = take_turns(jobs, repeats)
        right = sum(isinstance(each, Opened) and each.payload == _PAYLOAD for each in opened)
        work = "Paillier, open one frame" if size == 1 else f"Paillier, open {size} frames of one sensor together"
        figure = _against_phe(work, times["ours"] / size, times["phe"], goal)
        yield figure._replace(ours=f"{figure.ours}, {right} of {len(opened)} right")

    for mode, name in ((Mode.XOR_STRICT, "strict"), (Mode.XOR_TOLERANT, "tolerant")):
        seconds = take_turns({name: _xor_round_trips(keys, mode, 1000)}, rounds)[name]
        yield Figure(f"XOR {name}, seal and open", duration(seconds / 1000))


def measure_scan(effort: float = 1.0) -> Iterator[Figure]:
    keys = generate_keys([_SENSOR])
    times = take_turns({"ours": make_scan(keys), "phe": make_phe_scan(keys)}, max(round(100 * effort), 3))
    yield _against_phe("PMU scan: seal, open and filter with 200 particles", times["ours"], times["phe"], 8)


def _against_phe(work: str, ours: float, phe: float, goal: float | None) -> Figure:
    return speed_up(work, duration(ours), f"`phe`: {duration(phe)}", phe / ours, goal)


def _open_next(opener: Opener, batches: Iterator[list[bytes]], opened: list[object]) -> None:
    opened.extend(opener.open_many(next(batches)))


def _xor_round_trips(keys: Keys, mode: Mode, count: int) -> Callable[[], object]:
    sealer, opener = Sealer(keys, _SENSOR, mode, 0), Opener(keys, mode, {_SENSOR: 0}, [_TARGET])
    stamps = itertools.count()
    return lambda: [opener.open(sealer.seal(_TARGET, next(stamps), _PAYLOAD)) for _ in range(count)]
