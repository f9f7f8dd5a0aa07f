"""The trusted end of the link."""

from collections.abc import Callable, Iterable

from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.opening import Opened, Opener
from secure_tracking.crypto.replay import Freshness
from secure_tracking.errors import FrameRejected
from secure_tracking.site.site import Site
from secure_tracking.tracking.coding import Coding, mode_of
from secure_tracking.tracking.reading import Bound, Reading


class Receiver:
    """Authenticates, refuses replays, decrypts and decodes.

    A live receiver passes the time of its start as `started`, and the present time to each `receive`, both in ns.
    It then also refuses frames that are stale, from the future, or that an earlier run could have accepted.
    `refresh` is called when a frame names an unknown key, and may give `opener` newer keys.
    """

    def __init__(
        self, site: Site, keys: Keys, started: int | None = None, refresh: Callable[[], object] | None = None
    ) -> None:
        self._codings = {name: Coding(site, name) for name in site.sensors}
        links = {name: coding.fingerprint for name, coding in self._codings.items()}
        ages = round(site.link.max_age * 1e9), round(site.link.max_lead * 1e9)
        freshness = None if started is None else Freshness(*ages, started)
        self.opener = Opener(keys, mode_of(site), links, list(site.targets), freshness=freshness, refresh=refresh)

    def receive(self, frame: bytes, now: int | None = None) -> Reading:
        """Return the reading, or raise FrameRejected."""
        return self._decode(self.opener.open(frame, now))

    def receive_many(self, frames: Iterable[bytes], now: int | None = None) -> list[Reading | FrameRejected]:
        """Receive frames that have queued up. Paillier frames are decrypted together, which is far quicker."""
        results: list[Reading | FrameRejected] = []
        for opened in self.opener.open_many(frames, now):
            try:
                results.append(opened if isinstance(opened, FrameRejected) else self._decode(opened))
            except FrameRejected as rejection:
                results.append(rejection)
        return results

    def reset(self, now: int | None = None) -> None:
        """Forget all frames, because the clock jumped back."""
        self.opener.reset(now)

    def _decode(self, opened: Opened) -> Reading:
        coding, payload = self._codings[opened.sensor], opened.payload
        if len(payload.codes) != 1 or payload.bits != coding.link.bits or payload.reference:
            raise FrameRejected("link", f"sensor {opened.sensor} did not send one range of {coding.link.bits} bits.")
        return coding.decode(opened.target, opened.stamp, payload.codes[0], Bound(payload.bound))
