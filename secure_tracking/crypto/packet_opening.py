"""Turns packets back into bodies, or says why not."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from secure_tracking.crypto.keys import Keys, import_paillier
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


class OpenedPacket(NamedTuple):
    """Authentic, but not yet known to be new."""

    envelope: Envelope
    packet: bytes
    body: bytes
    tick: int  # the first, or in Paillier the last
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


class PacketOpener:
    """`contexts` maps each sender to the digest of its settings. `refresh` is as for `Opener`. Not for two threads."""

    def __init__(
        self,
        keys: Keys,
        contexts: Mapping[str, bytes],
        is_paillier: bool,
        freshness: Freshness | None = None,
        refresh: Callable[[], object] | None = None,
    ) -> None:
        self._contexts, self._is_paillier, self._refresh = dict(contexts), is_paillier, refresh
        self._is_live, self._guard, self._guesses = freshness is not None, ReplayGuard(freshness), GuessLimit()
        self._hints = set(map(hint_of, contexts))
        self.use_keys(keys)

    def use_keys(self, keys: Keys) -> None:
        """Change keys, and keep the replay windows. Unsuitable keys raise InputError and change nothing."""
        envelopes: defaultdict[tuple[int, int], list[Envelope]] = defaultdict(list)
        decryptors: dict[Any, Any] = {}
        for name, context in self._contexts.items():
            if self._is_paillier and not keys.is_revoked(name):
                keys.newest(name).need_paillier(name)
            for key in reversed(keys.of(name)):
                envelopes[hint_of(name), key.id & 3].append(Envelope(name, key, context, self._is_paillier))
                if self._is_paillier and key.paillier and key.paillier not in decryptors:
                    decryptors[key.paillier] = import_paillier().Decryptor(key.paillier)
        self._envelopes, self._decryptors = dict(envelopes), decryptors

    def reset(self, now: int | None = None) -> None:
        self._guard.reset(now)

    def open(self, packet: bytes, now: int) -> OpenedPacket:
        """`now` supplies the high bits of the packet's time. Hand the result to `admit` before its content is used."""
        packet, header = bytes(packet), read_packet_header(packet)
        if header.is_paillier != self._is_paillier:
            raise FrameRejected("mode", "The packet has another cipher. Use one site file at both ends.")
        # Of the epochs with these low bits, the one whose middle is nearest.
        nearest = (now // TICK + (EPOCHS - 1 << TICK_BITS - 1)) >> TICK_BITS
        epoch = nearest - (nearest - header.epoch) % EPOCHS
        envelope, content = self._authenticate(header, packet, epoch)
        opened = OpenedPacket(envelope, packet, content, epoch << TICK_BITS | int.from_bytes(content[:2], "big"))
        if not self._is_paillier:
            return opened
        decryptor, ciphertext = self._decryptors.get(envelope.key.paillier), int.from_bytes(content[2:], "big")
        if decryptor is None or not decryptor.is_ciphertext(ciphertext):
            raise FrameRejected("malformed", f"{envelope.name!r} sent no valid ciphertext. Copy its key file again.")
        self.admit(opened, opened.tick * TICK, now)
        plaintext = decryptor.decrypt_short(ciphertext)
        size, spare = divmod(plaintext.bit_length() - 1, 8)
        if plaintext < 0 or spare or size % BLOCK:
            raise FrameRejected("malformed", f"{envelope.name!r} sent an impossible plaintext. Check the sender.")
        return opened._replace(body=plaintext.to_bytes(size + 1, "big")[1:], is_admitted=True)

    def admit(self, opened: OpenedPacket, last_stamp: int, now: int) -> None:
        """Record the packet, or raise FrameRejected if it is not fresh and new."""
        if not opened.is_admitted:
            window = opened.envelope.name, opened.envelope.key.id
            self._guard.admit_entry(window, (last_stamp, opened.packet[-16:]), now if self._is_live else None)

    def _authenticate(self, header: PacketHeader, packet: bytes, epoch: int) -> tuple[Envelope, bytes]:
        if header.sender not in self._hints:
            raise FrameRejected("unknown_sensor", "The packet is from no sender of this site. Check link.sender.")
        ids = header.sender, header.key
        if self._refresh is not None and all(each.key.revoked for each in self._envelopes.get(ids, ())):
            self._refresh()
        if ids not in self._envelopes:
            raise FrameRejected("unknown_key", "The packet's key is not here. Give both ends keys from one folder.")
        for envelope in self._envelopes[ids]:
            content = (envelope.verify if self._is_paillier else envelope.unwrap)(epoch, packet)
            if content is None:
                self._guesses.count_failure()
            elif envelope.key.revoked:
                raise FrameRejected("revoked", f"Key {envelope.key.id:04x} of {envelope.name!r} is revoked.")
            else:
                return envelope, content
        raise FrameRejected(
            "authentication",
            f"A packet from {self._envelopes[ids][0].name!r} is damaged or forged. If all are, check that both ends "
            "have one site file and keys from one folder, and that their clocks agree within three minutes.",
        )
