"""A site's senders and receiver, joined for a study that brings its own filter."""

import numpy as np

from secure_tracking.crypto.keys import Keys
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.noise import Noise
from secure_tracking.site.site import Site
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Reading
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.reference import reference_for
from secure_tracking.transport.sender import Sender


class RangeLink:
    """`assumed` is the site as the filter believes it to be, where that differs."""

    def __init__(
        self, site: Site, keys: Keys, noise: Noise, rng: np.random.Generator, assumed: Site | None = None
    ) -> None:
        self._site, self._noise, self.receiver = site, noise, Receiver(site, keys)
        self._senders = {name: Sender(site, name, keys, rng) for name in site.sensors}
        self._codings = {name: Coding(assumed or site, name) for name in site.sensors}

    def refer(self, sensor: str, stamp: int, predicted: float, spread: float) -> None:
        """Feed a reference back to the sensor, encrypted."""
        site = self._site
        frame = self.receiver.refer(
            reference_for(sensor, site.target_name(None), stamp, predicted, spread, site.link.bits)
        )
        assert frame is not None
        self._senders[sensor].take_reference(frame)

    def send(self, sensor: str, stamp: int, distance: float) -> bytes | None:
        # Noise can take a short range below 0, which no sensor reports.
        return self._senders[sensor].send(stamp, max(distance, 0.0))

    def likelihood(self, reading: Reading) -> Likelihood:
        rounding = reading.step**2 / (6 if reading.dithered else 12)
        return Likelihood(self._codings[reading.sensor].evidence(reading), self._noise, reading.range, rounding)
