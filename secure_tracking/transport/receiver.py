"""The trusted end of the link."""

from collections.abc import Callable, Iterable

from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.opening import Opener, Unsealed
from secure_tracking.errors import FrameRejected
from secure_tracking.site.site import Site
from secure_tracking.transport.coding import Coding, mode_of
from secure_tracking.transport.feedback import ReferenceBook, ReferenceOpener, freshness_of
from secure_tracking.transport.keyed_site import keyed_site
from secure_tracking.transport.reading import BOUNDS, Reading
from secure_tracking.transport.reference import Reference


class Receiver:
    """Authenticates, refuses replays, decrypts and decodes. With innovation coding, it also seals references.

    A live receiver passes the time of its start as `started`, and the present time to each `receive`, both in ns.
    It then also refuses frames that are stale, from the future, or that an earlier run could have accepted.
    One of the two without the other gives a RuntimeWarning.
    `refresh` is called when a frame names an unknown key, and may call `use_keys`.
    """

    def __init__(
        self, site: Site, keys: Keys, started: int | None = None, refresh: Callable[[], object] | None = None
    ) -> None:
        self._site = site = keyed_site(site, keys.sensors.__contains__)
        self._codings = {name: Coding(site, name) for name in site.sensors}
        links = {name: coding.fingerprint for name, coding in self._codings.items()}
        freshness, by_target = freshness_of(site, started), site.link.sender == "target"
        self.opener = Opener(
            keys,
            mode_of(site),
            links,
            list(site.targets),
            freshness=freshness,
            refresh=refresh,
            by_target=by_target,
            other_links=lambda sensor: self._codings[sensor].as_site_grows,
        )
        self._book, self._recorded = ReferenceBook(keys, links, by_target), ReferenceOpener(site, keys, links, None)
        # By sensor and target: robots that each encrypt their own ranges take up a rotation at different times.
        self._key_ids: dict[tuple[str, str], int] = {}

    def receive(self, frame: bytes, now: int | None = None) -> Reading:
        """Return the reading, or raise FrameRejected."""
        return self._decode(self.opener.unseal(frame, now))

    def receive_many(self, frames: Iterable[bytes], now: int | None = None) -> list[Reading | FrameRejected]:
        """Receive frames that have queued up. Paillier frames are decrypted together, which is far quicker."""
        results: list[Reading | FrameRejected] = []
        for own in self.opener.unseal_many(frames, now):
            try:
                results.append(self._decode(own) if isinstance(own, tuple) else own)
            except FrameRejected as rejection:
                results.append(rejection)
        return results

    def refer(self, reference: Reference) -> bytes | None:
        """Return the frame for the sensor's `take_reference`, or None if the sensor is revoked.

        An unusable reference raises InputError.
        """
        self._site.sensor(reference.sensor)
        self._site.target_name(reference.target)
        return self._book.seal(reference, self._key_ids.get((reference.sensor, reference.target)))

    def recall(self, frame: bytes) -> None:
        """Take a recorded reference, so that the recorded frames that name it can be decoded. Raises FrameRejected."""
        number, reference, _ = self._recorded.open(frame, None)
        self._book.remember(number, reference)

    def use_keys(self, keys: Keys) -> None:
        """Change keys, and keep the replay windows. Unsuitable keys raise InputError and change nothing."""
        self.opener.use_keys(keys)
        self._recorded.opener.use_keys(keys)
        self._book.use_keys(keys)

    def reset(self, now: int | None = None) -> None:
        """Forget all frames, because the clock jumped back."""
        self.opener.reset(now)
        self._recorded.opener.reset(now)

    def _decode(self, unsealed: Unsealed) -> Reading:
        route, stamp, bound, code = unsealed
        _, _, count, bits, key_id, _, _, link, number, _, _, _, _ = route.header
        sensor, target, coding, quantizer = route.sensor, route.target, self._codings[route.sensor], None
        if link != coding.fingerprint:
            coding = coding.as_site_grows[link]
        self._key_ids[sensor, target] = key_id
        if number:
            reference = self._book.find(sensor, target, number)
            quantizer = reference.quantizer(stamp) if reference else None
            if quantizer is None:
                raise FrameRejected(
                    "reference", f"Sensor {sensor!r} used a reference from before a restart. That passes by itself."
                )
        if bits != (wanted := (quantizer or coding.uniform).bits) or count != 1:
            raise FrameRejected(
                "link", f"Sensor {sensor!r} did not send one range of {wanted} bits. Use one site file."
            )
        if route.against is None:
            return coding.decode(target, stamp, code, BOUNDS[bound], quantizer)
        if quantizer:
            raise FrameRejected("link", f"Sensor {sensor!r} sent a difference as an innovation. Send it whole.")
        return coding.decode_difference(target, stamp, code, BOUNDS[bound], route.against)
