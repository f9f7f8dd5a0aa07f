"""Turns packets back into bodies, or says why not."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from secure_tracking.crypto.keys import OTHER_SITE, Keys, import_paillier
from secure_tracking.crypto.packet import (
    BLOCK,
    EPOCHS,
    TICK,
    TICK_BITS,
    Envelope,
    PacketHeader,
    hint_of,
    read_packet_header,
)
from secure_tracking.crypto.replay import Freshness, ReplayGuard
from secure_tracking.errors import FrameRejected

MOST_GUESSES = 20_000  # a second
# Of the counts of peers: how many that opened are remembered, and how many of the likeliest every packet may try.
_REMEMBERED, _LIKELIEST = 2, 5
_SAVED_SEARCHES = 2
_Job = tuple[Any, int]  # a Paillier decryptor, and a ciphertext for it


class Contexts(Protocol):
    """One sender's. Its subkey depends on how many peers its own site file lists, which no packet says."""

    def counts(self, version: int) -> Sequence[int]:
        """Those for which the receiver can work out the context, the likeliest first."""

    def context(self, version: int, count: int) -> bytes: ...


class OpenedPacket(NamedTuple):
    """Authentic, but not yet known to be new."""

    envelope: Envelope
    packet: bytes
    body: bytes
    tick: int  # the first, or in Paillier the last
    version: int
    peers: int  # in the site file of its sender
    is_admitted: bool = False


class GuessLimit:
    """Bounds how fast anyone can guess at a tag, on any machine. It refuses nothing: a guess beyond the rate waits."""

    def __init__(
        self, clock: Callable[[], float] = time.monotonic, sleep: Callable[[float], None] = time.sleep
    ) -> None:
        self._clock, self._sleep, self._paid_until = clock, sleep, -float("inf")

    def count_failure(self) -> None:
        now = self._clock()
        self._paid_until = max(self._paid_until, now - 1.0) + 1 / MOST_GUESSES
        if self._paid_until > now:
            self._sleep(self._paid_until - now)


class _CountSearch:
    """Which counts of peers a sender's packet is tried under.

    Each packet earns one try of the unlikely counts. They are searched all or none, and only a vain search is paid
    for. So junk costs a bounded number of tries on average.
    """

    def __init__(self, counts: Sequence[int]) -> None:
        self._likely, self._unlikely = counts[:_LIKELIEST], counts[_LIKELIEST:]
        self._opened: list[int] = []
        self._credit = self._most_credit = _SAVED_SEARCHES * len(self._unlikely)

    def candidates(self) -> list[int]:
        self._credit = min(self._credit + 1, self._most_credit)
        unlikely = self._unlikely if self._credit >= len(self._unlikely) else ()
        return list(dict.fromkeys([*self._opened, *self._likely, *unlikely]))

    def note_success(self, count: int) -> None:
        self._opened = list(dict.fromkeys([count, *self._opened]))[:_REMEMBERED]

    def note_failure(self) -> None:
        if self._credit >= len(self._unlikely):
            self._credit -= len(self._unlikely)


class PacketOpener:
    """`contexts` are by sender. `refresh` is as for `Opener`. Not for two threads."""

    def __init__(
        self,
        keys: Keys,
        contexts: Mapping[str, Contexts],
        is_paillier: bool,
        freshness: Freshness | None = None,
        refresh: Callable[[], object] | None = None,
    ) -> None:
        self._contexts, self._is_paillier, self._refresh = dict(contexts), is_paillier, refresh
        self._is_live, self._guard, self._guesses = freshness is not None, ReplayGuard(freshness), GuessLimit()
        self._hints = set(map(hint_of, contexts))
        self._searches: dict[tuple[str, int], _CountSearch] = {}
        self.use_keys(keys)

    def use_keys(self, keys: Keys) -> None:
        """Change keys, and keep the replay windows. Unsuitable keys raise InputError and change nothing."""
        envelopes: defaultdict[tuple[int, int], list[Envelope]] = defaultdict(list)
        decryptors: dict[Any, Any] = {}
        for name in self._contexts:
            if self._is_paillier and not keys.is_revoked(name):
                keys.newest(name).need_paillier(name)
            for key in reversed(keys.of(name)):
                envelopes[hint_of(name), key.id & 3].append(Envelope(name, key, self._is_paillier))
                if self._is_paillier and key.paillier and key.paillier not in decryptors:
                    decryptors[key.paillier] = import_paillier().Decryptor(key.paillier)
        self._envelopes, self._decryptors = dict(envelopes), decryptors

    def reset(self, now: int | None = None) -> None:
        self._guard.reset(now)

    def open(self, packet: bytes, now: int) -> OpenedPacket:
        """`now` supplies the high bits of the packet's time. Hand the result to `admit` before its content is used."""
        opened, job = self._check(packet, now)
        return opened if job is None else _with_plaintext(opened, job[0].decrypt_short(job[1]))

    def open_many(self, packets: Iterable[bytes], now: int) -> Iterator[OpenedPacket | FrameRejected]:
        """As `open` for each, in order. Paillier's packets are all checked first, and then decrypted on two cores."""
        checked: list[tuple[OpenedPacket | FrameRejected, _Job | None]] = []
        for packet in packets:
            try:
                checked.append(self._check(packet, now))
            except FrameRejected as rejection:
                checked.append((rejection.with_traceback(None), None))
        jobs = [job for _, job in checked if job]
        plaintexts = import_paillier().decrypt_side_by_side(jobs) if jobs else iter(())
        for result, job in checked:
            if job and isinstance(result, OpenedPacket):
                try:
                    result = _with_plaintext(result, next(plaintexts))
                except FrameRejected as rejection:
                    result = rejection.with_traceback(None)
            yield result

    def _check(self, packet: bytes, now: int) -> tuple[OpenedPacket, _Job | None]:
        """All but Paillier's decryption, which only a packet that is authentic and new is worth."""
        packet, header = bytes(packet), read_packet_header(packet)
        if header.is_paillier != self._is_paillier:
            raise FrameRejected("mode", "The packet has another cipher. Use one site file at both ends.")
        # Of the epochs with these low bits, the one whose middle is nearest.
        nearest = (now // TICK + (EPOCHS - 1 << TICK_BITS - 1)) >> TICK_BITS
        epoch = nearest - (nearest - header.epoch) % EPOCHS
        envelope, peers, content = self._authenticate(header, packet, epoch)
        if envelope.key.revoked:
            raise FrameRejected("revoked", f"Key {envelope.key.id:04x} of {envelope.name!r} is revoked.")
        tick = epoch << TICK_BITS | int.from_bytes(content[:2], "big")
        opened = OpenedPacket(envelope, packet, content, tick, header.version, peers)
        if not self._is_paillier:
            return opened, None
        decryptor, ciphertext = self._decryptors.get(envelope.key.paillier), int.from_bytes(content[2:], "big")
        if decryptor is None or not decryptor.is_ciphertext(ciphertext):
            raise FrameRejected("malformed", f"{envelope.name!r} sent no valid ciphertext. Copy its key file again.")
        self.admit(opened, opened.tick * TICK, now)
        return opened, (decryptor, ciphertext)

    def admit(self, opened: OpenedPacket, last_stamp: int, now: int) -> None:
        """Record the packet, or raise FrameRejected if it is not fresh and new."""
        if not opened.is_admitted:
            window = opened.envelope.name, opened.envelope.key.id
            self._guard.admit(window, (last_stamp, opened.packet[-16:]), now if self._is_live else None)

    def _authenticate(self, header: PacketHeader, packet: bytes, epoch: int) -> tuple[Envelope, int, bytes]:
        if header.sender not in self._hints:
            raise FrameRejected(
                "unknown_sensor",
                f"The packet is from no sender of this site. Add it to the site, or check link.sender. {OTHER_SITE}",
            )
        ids = header.sender, header.key
        held = self._envelopes.get(ids, [])
        if found := self._try(held, header, packet, epoch):
            return found
        # Two bits cannot tell a new key from the fourth before it, so any failure may mean that the key file changed.
        if self._refresh is not None:
            self._refresh()
        tried, held = {each.key for each in held}, self._envelopes.get(ids, [])
        if found := self._try([each for each in held if each.key not in tried], header, packet, epoch):
            return found
        if not held:
            raise FrameRejected(
                "unknown_key", f"The packet's key is not here. Give both ends keys from one folder. {OTHER_SITE}"
            )
        growth = (
            "Only the end of a list may differ, and the sender may be at most two devices ahead"
            if header.version > 1
            else "This sender writes version 1, so it cannot be ahead"
        )
        raise FrameRejected(
            "authentication",
            f"A packet from {held[0].name!r} is damaged or forged. If all are, check that both ends have one site "
            f"file: the same sensors and targets in one order, and the same limits and max_delay. {growth}. Check too "
            f"that the keys are from one folder, and that the clocks agree within three minutes. {OTHER_SITE}",
        )

    def _try(
        self, envelopes: Sequence[Envelope], header: PacketHeader, packet: bytes, epoch: int
    ) -> tuple[Envelope, int, bytes] | None:
        """Each pair of a key and a context is one chance for a forger, and counts as one guess."""
        for name in dict.fromkeys(each.name for each in envelopes):
            search, own = self._search(name, header.version), [each for each in envelopes if each.name == name]
            for count in search.candidates():
                context = self._contexts[name].context(header.version, count)
                for envelope in own:
                    content = (envelope.verify if self._is_paillier else envelope.unwrap)(epoch, context, packet)
                    if content is not None:
                        if not envelope.key.revoked:
                            search.note_success(count)
                        return envelope, count, content
                    self._guesses.count_failure()
            search.note_failure()
        return None

    def _search(self, name: str, version: int) -> _CountSearch:
        if (name, version) not in self._searches:
            self._searches[name, version] = _CountSearch(self._contexts[name].counts(version))
        return self._searches[name, version]


def _with_plaintext(opened: OpenedPacket, plaintext: int) -> OpenedPacket:
    size, spare = divmod(plaintext.bit_length() - 1, 8)
    if plaintext < 0 or spare or size % BLOCK:
        raise FrameRejected("malformed", f"{opened.envelope.name!r} sent an impossible plaintext. Check the sender.")
    return opened._replace(body=plaintext.to_bytes(size + 1, "big")[1:], is_admitted=True)
