"""The two ends of the feedback link, over which references travel encrypted."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from secure_tracking.crypto.frame import Kind, Mode, Payload
from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.opening import Opener
from secure_tracking.crypto.replay import Freshness
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.site.site import Site
from secure_tracking.transport.reference import Reference

_IDS = 0xFFFF  # 0 means no reference
_REMEMBERED = 256


def freshness_of(site: Site, started: int | None) -> Freshness | None:
    if started is None:
        return None
    return Freshness(round((site.link.max_age + site.link.max_delay) * 1e9), round(site.link.max_lead * 1e9), started)


class OpenedReference(NamedTuple):
    number: int
    reference: Reference
    key_id: int


class ReferenceOpener:
    def __init__(
        self, site: Site, keys: Keys, links: dict[str, int], started: int | None, targets: Sequence[str] | None = None
    ) -> None:
        freshness, by_target = freshness_of(site, started), site.link.sender == "target"
        targets = targets or list(site.targets)
        self.opener = Opener(
            keys, Mode.XOR_STRICT, links, targets, Kind.REFERENCE, freshness=freshness, by_target=by_target
        )

    def open(self, frame: bytes, now: int | None) -> OpenedReference:
        """Return a reference, or raise FrameRejected."""
        opened = self.opener.open(frame, now)
        if opened.payload.bits != 8 or not opened.payload.reference:
            raise FrameRejected("malformed", "The frame does not hold a reference.")
        try:
            reference = Reference.unpack(opened.sensor, opened.target, opened.stamp, bytes(opened.payload.codes))
        except InputError as error:
            raise FrameRejected("malformed", str(error)) from None
        return OpenedReference(opened.payload.reference, reference, opened.key_id)


class ReferenceBook:
    """Seals references, and remembers the latest for the frames that will name them."""

    def __init__(self, keys: Keys, links: dict[str, int], by_target: bool) -> None:
        self._keys, self._links, self._by_target = keys, links, by_target
        self._sealers: dict[tuple[str, str, int | None], Sealer] = {}
        self._sent: defaultdict[tuple[str, str], dict[int, Reference]] = defaultdict(dict)
        # A restart must not hand out again the ids that sensors still hold.
        self._last_ids: defaultdict[tuple[str, str], int] = defaultdict(lambda: secrets.randbelow(_IDS))

    def seal(self, reference: Reference, key_id: int | None) -> bytes | None:
        """`key_id` is the key that the sensor last used for this target. A revoked sensor gets nothing."""
        sensor, target, stamp, payload = reference.sensor, reference.target, reference.stamp, reference.pack()
        holder = target if self._by_target else sensor
        if (sealer := self._sealers.get((sensor, holder, key_id))) is None:
            sealer = Sealer(self._keys, sensor, Mode.XOR_STRICT, self._links[sensor], Kind.REFERENCE, holder=holder)
            if key_id is not None:
                sealer.follow(key_id)
            self._sealers[sensor, holder, key_id] = sealer
        if sealer.revoked:
            return None
        number = self._last_ids[sensor, target] = self._last_ids[sensor, target] % _IDS + 1
        # Keep what the sensor will read, with the same rounding.
        self.remember(number, Reference.unpack(sensor, target, stamp, payload))
        return sealer.seal(target, stamp, Payload(tuple(payload), 8, reference=number))

    def remember(self, number: int, reference: Reference) -> None:
        sent = self._sent[reference.sensor, reference.target]
        sent.pop(number, None)
        sent[number] = reference
        if len(sent) > _REMEMBERED:
            del sent[next(iter(sent))]

    def find(self, sensor: str, target: str, number: int) -> Reference | None:
        return self._sent[sensor, target].get(number)

    def use_keys(self, keys: Keys) -> None:
        self._keys = keys
        self._sealers.clear()
