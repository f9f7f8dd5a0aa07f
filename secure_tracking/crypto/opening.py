"""Turns frames back into payloads, or says why not."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from secure_tracking.crypto.frame import (
    BOUND_BITS,
    Header,
    Kind,
    Mode,
    Payload,
    names_by_id,
    read_header,
    split_codes,
    split_header,
)
from secure_tracking.crypto.keys import OTHER_SITE, Keys, SensorKey, import_paillier
from secure_tracking.crypto.replay import Freshness, ReplayGuard
from secure_tracking.crypto.session import SessionCipher
from secure_tracking.errors import FrameRejected

if TYPE_CHECKING:
    from secure_tracking.crypto.paillier import Decryptor

_CACHED_SESSIONS, _CACHED_ROUTES = 256, 16384


@dataclass(frozen=True)
class Opened:
    """An accepted frame. `key_id` says which generation of the sensor's key sealed it."""

    sensor: str
    target: str
    stamp: int
    payload: Payload
    key_id: int = field(default=0, compare=False)
    against: str | None = None  # the reference sensor of a difference
    link: int = field(default=0, compare=False)  # the fingerprint


@dataclass(slots=True)
class Route:
    """What frames have in common whose length and header differ only in the sequence number and the stamp.

    It is made from one that was authentic and passed every check. The next still need their own tag, and must be new.
    """

    header: Header  # of the first
    sensor: str
    target: str
    against: str | None
    holder: str
    cipher: SessionCipher
    decryptor: "Decryptor | None"
    stream: tuple[int, int, int]  # names its replay window
    session: bytes
    header_size: int
    code_bits: int


# An accepted frame's route, stamp and bound, and its codes as `join_codes` gave them.
Unsealed = tuple[Route, int, int, int]


@dataclass
class _Author:
    """Whoever holds one generation of one key."""

    key: SensorKey
    decryptor: "Decryptor | None"
    sessions: dict[bytes, SessionCipher] = field(default_factory=dict)


class Opener:
    """Opens the frames of the sensors in `links`, which maps each name to its link fingerprint. Not for two threads.

    `refresh` is called when a frame names an unknown key, and may call `use_keys`. That saves the frames of a sensor
    that took up a rotation first. Anyone can trigger it, so it must be as cheap as `KeyWatcher.poll`.
    With `by_target`, a frame's key is its target's, and not its sensor's.
    `other_links` gives the further fingerprints that the caller can decode for a sensor.
    """

    def __init__(
        self,
        keys: Keys,
        mode: Mode,
        links: Mapping[str, int],
        targets: Sequence[str],
        kind: Kind = Kind.RANGE,
        *,
        freshness: Freshness | None = None,
        refresh: Callable[[], object] | None = None,
        by_target: bool = False,
        other_links: Callable[[str], Container[int]] = lambda _: (),
    ) -> None:
        self._kind, self._links, self._refresh = kind, dict(links), refresh
        self._mode = mode if kind is Kind.RANGE else Mode.XOR_STRICT
        self._is_paillier = self._mode is Mode.PAILLIER
        self._sensors, self._targets = names_by_id(links), names_by_id(targets)
        self._by_target, self._holders = by_target, self._targets if by_target else self._sensors
        self._guard, self._other_links = ReplayGuard(freshness), other_links
        self.use_keys(keys)

    def open(self, frame: bytes, now: int | None = None) -> Opened:
        """Return a frame's content, or raise FrameRejected."""
        return _opened(*self.unseal(frame, now))

    def open_many(self, frames: Iterable[bytes], now: int | None = None) -> list[Opened | FrameRejected]:
        """Open frames in order, decrypting each sensor's Paillier frames together."""
        return [own if isinstance(own, FrameRejected) else _opened(*own) for own in self.unseal_many(frames, now)]

    def unseal(self, frame: bytes, now: int | None = None) -> Unsealed:
        """`open`, with less to build."""
        route, stamp, body = self._admit(frame, now)
        if route.decryptor is None:
            return _checked(route, stamp, body[0], int.from_bytes(body[1:], "big"))
        return _from_paillier(route, stamp, route.decryptor.decrypt(int.from_bytes(body, "big")))

    def unseal_many(self, frames: Iterable[bytes], now: int | None = None) -> list[Unsealed | FrameRejected]:
        results: list[Any] = []
        # A batch has one author, so that an oversized plaintext can spoil only frames which its author could forge.
        batches: defaultdict[tuple[Any, str, int, int], list[tuple[int, Route, int, int]]] = defaultdict(list)
        for frame in frames:
            try:
                if not self._is_paillier:
                    results.append(self.unseal(frame, now))
                else:
                    route, stamp, body = self._admit(frame, now)
                    batch = batches[route.decryptor, route.holder, route.header.key_id, route.code_bits]
                    batch.append((len(results), route, stamp, int.from_bytes(body, "big")))
                    results.append(None)
            except FrameRejected as rejection:
                results.append(rejection.with_traceback(None))
        for (decryptor, _, _, code_bits), batch in batches.items():
            plaintexts = decryptor.decrypt_many([entry[-1] for entry in batch], BOUND_BITS + code_bits)
            for (index, route, stamp, _), plaintext in zip(batch, plaintexts, strict=True):
                try:
                    results[index] = _from_paillier(route, stamp, plaintext)
                except FrameRejected as rejection:
                    results[index] = rejection.with_traceback(None)
        return results

    def use_keys(self, keys: Keys) -> None:
        """Change keys, and keep the replay windows. Unsuitable keys raise InputError and change nothing."""
        held = {(number, key.id): key for number, name in self._holders.items() for key in keys.of(name)}
        decryptors = {}
        if self._is_paillier:
            for name in self._holders.values():
                if not keys.is_revoked(name):
                    keys.newest(name).need_paillier(name)
            pairs = {key.paillier for key in held.values()} - {None}
            decryptors = {pair: import_paillier().Decryptor(pair) for pair in pairs}
        self._authors = {ids: _Author(key, decryptors.get(key.paillier)) for ids, key in held.items()}
        # A key that was revoked or removed must leave no route behind.
        self._routes: dict[tuple[bytes, int], Route] = {}

    def reset(self, now: int | None = None) -> None:
        """Start afresh after the local clock jumped back to `now`. Frames accepted before can be accepted again."""
        self._guard.reset(now)

    def _admit(self, frame: bytes, now: int | None) -> tuple[Route, int, bytes]:
        """Pass a frame that is authentic and new, with its stamp and its body. In Paillier that is still encrypted."""
        frame = frame if type(frame) is bytes else bytes(memoryview(frame))
        name, sequence, stamp = split_header(frame)
        body: bytes | None
        if (route := self._routes.get(name)) is None:
            route, body = self._check(frame)
            # Innovation coding names a new reference every few frames, so those routes are not worth keeping.
            if not route.header.reference:
                if len(self._routes) >= _CACHED_ROUTES:
                    self._routes.clear()
                self._routes[name] = route
        elif (body := route.cipher.open(sequence, frame, route.header_size)) is None:
            raise _forged(route.holder)
        if self._is_paillier and not (route.decryptor and route.decryptor.is_ciphertext(int.from_bytes(body, "big"))):
            raise FrameRejected(
                "malformed", f"Sensor {route.sensor!r} sent no valid ciphertext. Copy its key file again."
            )
        self._guard.admit(route.stream, (stamp, route.session, sequence), now)
        return route, stamp, body

    def _check(self, frame: bytes) -> tuple[Route, bytes]:
        """The header and the tag of a frame whose route is not known."""
        header = read_header(frame)
        if header.kind is not self._kind:
            raise FrameRejected(
                "kind", f"A {header.kind.name} frame came in place of a {self._kind.name}. Check topics."
            )
        if header.mode is not self._mode:
            raise FrameRejected(
                "mode", f"The frame is {header.mode.name}, not {self._mode.name}. Use one site file at both ends."
            )
        sensor = self._sensors.get(header.sensor)
        if sensor is None:
            raise FrameRejected(
                "unknown_sensor", f"No sensor has id {header.sensor:08x}. Add it to the site file. {OTHER_SITE}"
            )
        if (holder := self._holders.get(self._holder_id(header))) is None:
            raise _unknown_target(header, sensor)
        author = self._author(header, holder)
        cipher, body = self._authenticate(header, frame, author, holder)
        if header.target not in self._targets:
            raise _unknown_target(header, sensor)
        if header.against is not None and self._sensors.get(header.against, sensor) == sensor:
            raise FrameRejected(
                "unknown_sensor",
                f"No other sensor has id {header.against:08x}, which {sensor!r} gives as its reference.",
            )
        if header.link != self._links[sensor] and header.link not in self._other_links(sensor):
            raise FrameRejected("link", f"Sensor {sensor!r} has other link settings. Use one site file at both ends.")
        names = sensor, self._targets[header.target], None if header.against is None else self._sensors[header.against]
        stream, sizes = (header.sensor, header.key_id, header.target), (header.size, header.code_bits)
        return Route(header, *names, holder, cipher, author.decryptor, stream, header.session, *sizes), body

    def _holder_id(self, header: Header) -> int:
        return header.target if self._by_target else header.sensor

    def _author(self, header: Header, holder: str) -> _Author:
        ids, who = (self._holder_id(header), header.key_id), "target" if self._by_target else "sensor"
        if ids not in self._authors and self._refresh is not None:
            self._refresh()
        author = self._authors.get(ids)
        if author is None:
            raise FrameRejected(
                "unknown_key",
                f"The {who} {holder!r} has no key {header.key_id:04x} here. Give both ends keys from the same folder, "
                f"and the same link.sender. {OTHER_SITE}",
            )
        if author.key.revoked:
            raise FrameRejected(
                "revoked", f"Key {header.key_id:04x} of {who} {holder!r} is revoked. Give it a new key."
            )
        return author

    def _authenticate(self, header: Header, frame: bytes, author: _Author, holder: str) -> tuple[SessionCipher, bytes]:
        cached = author.sessions.get(header.session)
        cipher = cached or SessionCipher(author.key, self._kind, self._mode, header.session)
        if (body := cipher.open(header.sequence, frame, header.size)) is None:
            raise _forged(holder)
        if cached is None:
            if len(author.sessions) >= _CACHED_SESSIONS:
                author.sessions.clear()
            author.sessions[header.session] = cipher
        return cipher, body


def _unknown_target(header: Header, sensor: str) -> FrameRejected:
    return FrameRejected(
        "unknown_target",
        f"Sensor {sensor!r} names a target with id {header.target:08x}. Add it to the site. {OTHER_SITE}",
    )


def _forged(holder: str) -> FrameRejected:
    return FrameRejected(
        "authentication", f"A frame from {holder!r} is damaged or forged. Check the link and its key file. {OTHER_SITE}"
    )


def _from_paillier(route: Route, stamp: int, plaintext: int) -> Unsealed:
    return _checked(route, stamp, *divmod(plaintext, 1 << route.code_bits))


def _checked(route: Route, stamp: int, bound: int, codes: int) -> Unsealed:
    if codes >> route.code_bits or not 0 <= bound <= 2:
        raise FrameRejected("malformed", "The plaintext does not fit the header. Check the sender and the link.")
    return route, stamp, bound, codes


def _opened(route: Route, stamp: int, bound: int, codes: int) -> Opened:
    header = route.header
    return Opened(
        route.sensor, route.target, stamp, split_codes(header, codes, bound), header.key_id, route.against, header.link
    )
