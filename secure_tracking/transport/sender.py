"""The sensor's end of the link."""

import math
import operator
from collections import Counter

import numpy as np

from secure_tracking.crypto.frame import Payload, payload_bits
from secure_tracking.crypto.keys import Keys
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.errors import InputError
from secure_tracking.link.flips import flip_bits
from secure_tracking.link.schedule import RandomAccess, Sampler
from secure_tracking.site.site import Site
from secure_tracking.transport.coding import Coding, mode_of
from secure_tracking.transport.feedback import OpenedReference, ReferenceOpener
from secure_tracking.transport.reading import Bound


class Sender:
    """Resolves, censors, takes turns, quantizes and encrypts one sensor's ranges.

    `rng` drives the probabilistic quantizer and the emulated dropouts and flips. It has no part in the encryption.
    A live sender passes the time of its start as `started`, in ns, and then refuses stale references.
    `counts` holds `samples`, `no_signal`, `frames`, `dropped`, `payload_bits` and `wire_bytes`.
    Dropped frames count as sent.
    """

    def __init__(
        self, site: Site, sensor: str, keys: Keys, rng: np.random.Generator | None = None, started: int | None = None
    ) -> None:
        self._site, self._sensor, self._rng = site, sensor, rng or np.random.default_rng()
        self._coding = Coding(site, sensor)
        self._link = link = self._coding.link
        self._samplers: dict[str, Sampler] = {}
        self._access = RandomAccess(tuple(site.sensors), link.access, link.access_slot) if link.access else None
        self.sealer = Sealer(keys, sensor, mode_of(site), self._coding.fingerprint)
        self._feedback = ReferenceOpener(site, keys, {sensor: self._coding.fingerprint}, started)
        self._references: dict[str, OpenedReference] = {}
        self.counts: Counter[str] = Counter()

    def send(self, stamp: int, distance: float, target: str | None = None, bound: Bound = Bound.NONE) -> bytes | None:
        """Return the frame, or None if there is no signal, it is not this sensor's turn, or the channel lost it.

        `stamp` is in ns. With a `bound`, the range lay beyond `distance`, a limit of the sensor.
        An infinite distance lay beyond the site's `censor_below` or `censor_above`.
        """
        stamp, distance, target = operator.index(stamp), float(distance), self._site.target_name(target)
        if not 0 <= distance < math.inf:
            self._check_censored(distance)
        self.counts["samples"] += 1
        if self._link.no_signal and any(math.isclose(distance, v, rel_tol=1e-6) for v in self._link.no_signal):
            self.counts["no_signal"] += 1
            return None
        if not self._has_turn(target, stamp):
            return None
        payload = self._encode(target, stamp, distance, bound if type(bound) is Bound else Bound(bound))
        frame, counts = self.sealer.seal(target, stamp, payload), self.counts
        counts["frames"] += 1
        counts["payload_bits"] += payload.bits
        counts["wire_bytes"] += len(frame)
        return self._through_channel(frame) if self._link.emulate else frame

    def take_reference(self, frame: bytes, now: int | None = None) -> None:
        """Take a frame from the receiver's `refer`, or raise FrameRejected. One overtaken by a newer is ignored."""
        new = self._feedback.open(frame, now)
        held = self._references.get(new.reference.target)
        # A far-future reference under a key that has been replaced must not shut out those under the new one.
        if held is None or new.key_id != held.key_id or new.reference.stamp >= held.reference.stamp:
            self._references[new.reference.target] = new

    def use_keys(self, keys: Keys) -> None:
        """Change to this sensor's newest key. Unsuitable keys raise InputError and change nothing."""
        self.sealer.use_keys(keys)
        self._feedback.opener.use_keys(keys)

    def reset(self, now: int | None = None) -> None:
        """Forget references and turns, because the clock jumped back."""
        self._feedback.opener.reset(now)
        self._references.clear()
        self._samplers.clear()

    def _encode(self, target: str, stamp: int, distance: float, bound: Bound) -> Payload:
        """The header shows the bits and the reference, so neither may depend on the range or on its bound."""
        if target in self._references and self._link.coding == "innovation":
            number, reference, _ = self._references[target]
            if quantizer := reference.quantizer(stamp):
                code = self._coding.encode_innovation(distance, quantizer, self._rng, bound)
                return Payload((code,), quantizer.bits, int(bound), number)
        return Payload((self._coding.encode(distance),), self._coding.uniform.bits, int(bound))

    def _check_censored(self, distance: float) -> None:
        if not math.isinf(distance):
            raise InputError(f"Sensor {self._sensor} gave the range {distance}, but a range must be 0 or more.")
        name = "censor_below" if distance < 0 else "censor_above"
        if getattr(self._link, name) is None:
            raise InputError(f"Sensor {self._sensor} gave the range {distance}, but no limit. Set its {name}.")

    def _has_turn(self, target: str, stamp: int) -> bool:
        if target not in self._samplers:
            self._samplers[target] = Sampler(self._link.sample_every, self._site.sensors[self._sensor].rate)
        if not self._samplers[target].keeps(stamp):
            return False
        return self._access is None or self._access.allows(self._sensor, stamp)

    def _through_channel(self, frame: bytes) -> bytes | None:
        if self._link.dropout and self._rng.random() < self._link.dropout:
            self.counts["dropped"] += 1
            return None
        if self._link.flip_probability:
            return flip_bits(frame, payload_bits(frame), self._link.flip_probability, self._rng)
        return frame
