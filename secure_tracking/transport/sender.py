"""The sensor's end of the link."""

import operator

import numpy as np

from secure_tracking.crypto.frame import payload_bits
from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.errors import InputError
from secure_tracking.link.quantizers import ProbabilisticQuantizer
from secure_tracking.site.site import Site
from secure_tracking.transport.coding import Coding, mode_of
from secure_tracking.transport.feedback import OpenedReference, ReferenceOpener
from secure_tracking.transport.gate import Gate, through_channel
from secure_tracking.transport.keyed_site import keyed_site
from secure_tracking.transport.reading import Bound


class Sender:
    """Resolves, censors, takes turns, quantizes and encrypts one sensor's ranges.

    `rng` drives the probabilistic quantizer and the emulated dropouts and flips. It has no part in the encryption.
    A live sender passes the time of its start as `started`, in ns, and then refuses stale references.
    `counts` holds `samples`, `no_signal`, `frames`, `dropped`, `payload_bits` and `wire_bytes`.
    Dropped frames count as sent. With `link.sender: target`, it speaks for the targets whose keys it is given.
    """

    def __init__(
        self, site: Site, sensor: str, keys: Keys, rng: np.random.Generator | None = None, started: int | None = None
    ) -> None:
        site = keyed_site(site, keys.sensors.__contains__)
        self._site, self._sensor, self._rng = site, sensor, rng or np.random.default_rng()
        self._coding, self._gate = Coding(site, sensor), Gate(site, sensor)
        self._link, link = self._coding.link, self._coding.fingerprint
        self._by_target, holders = site.link.sender == "target", [sensor]
        if self._by_target:
            holders = [name for name in site.targets if name in keys.generations and not keys.is_revoked(name)]
            holders = holders or list(site.targets)
        self.sealers = {name: Sealer(keys, sensor, mode_of(site), link, holder=name) for name in holders}
        self.sealer = self.sealers[holders[0]]
        self._feedback = ReferenceOpener(site, keys, {sensor: link}, started, holders if self._by_target else None)
        self._references: dict[str, OpenedReference] = {}
        self.counts = self._gate.counts

    def send(
        self,
        stamp: int,
        distance: float,
        target: str | None = None,
        bound: Bound = Bound.NONE,
        reference: str | None = None,
    ) -> bytes | None:
        """Return the frame, or None if there is no signal, it is not this sensor's turn, or the channel lost it.

        `stamp` is in ns. With a `bound`, the range lay beyond `distance`, a limit of the sensor.
        An infinite distance lay beyond the site's `censor_below` or `censor_above`.
        With a `reference`, `distance` is a difference: that to this sensor, less that to the reference sensor.
        """
        stamp, distance, target = operator.index(stamp), float(distance), self._site.target_name(target)
        if (sealer := self.sealers.get(target) if self._by_target else self.sealer) is None:
            raise InputError(f"These keys cannot speak for the target {target!r}. Load its own key file.")
        if not self._gate.passes(target, stamp, distance, reference):
            return None
        bound = bound if type(bound) is Bound else Bound(bound)
        # The header shows the bits and the reference's number, so neither may depend on the range or on its bound.
        if self._references and reference is None and (held := self._innovation(target, stamp)):
            number, quantizer = held
            code, bits = self._coding.encode_innovation(distance, quantizer, self._rng, bound), quantizer.bits
        else:
            number, code, bits = 0, self._coding.encode(distance, reference is not None), self._coding.uniform.bits
        frame, counts = sealer.seal_joined(target, stamp, code, 1, bits, bound, number, reference), self.counts
        counts["frames"] += 1
        counts["payload_bits"] += bits
        counts["wire_bytes"] += len(frame)
        link = self._link
        if not (link.emulate and (link.dropout or link.flip_probability)):
            return frame
        if (arrived := through_channel(link, frame, payload_bits(frame), self._rng)) is None:
            counts["dropped"] += 1
        return arrived

    def take_reference(self, frame: bytes, now: int | None = None) -> None:
        """Take a frame from the receiver's `refer`, or raise FrameRejected. One overtaken by a newer is ignored."""
        new = self._feedback.open(frame, now)
        held = self._references.get(new.reference.target)
        # A far-future reference under a key that has been replaced must not shut out those under the new one.
        if held is None or new.key_id != held.key_id or new.reference.stamp >= held.reference.stamp:
            self._references[new.reference.target] = new

    def use_keys(self, keys: Keys) -> None:
        """Change to this sensor's newest key. Unsuitable keys raise InputError and change nothing."""
        for sealer in self.sealers.values():
            sealer.use_keys(keys)
        self._feedback.opener.use_keys(keys)

    def reset(self, now: int | None = None) -> None:
        """Forget references and turns, because the clock jumped back."""
        self._feedback.opener.reset(now)
        self._references.clear()
        self._gate.reset()

    def _innovation(self, target: str, stamp: int) -> tuple[int, ProbabilisticQuantizer] | None:
        """The number and the quantizer of a reference that holds at this stamp."""
        if target in self._references and self._link.coding == "innovation":
            number, reference, _ = self._references[target]
            if quantizer := reference.quantizer(stamp):
                return number, quantizer
        return None
