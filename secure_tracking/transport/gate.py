"""What happens to a sensor's range before it is coded, and to its frame or packet afterwards."""

import math
from collections import Counter

import numpy as np

from secure_tracking.errors import InputError
from secure_tracking.link.flips import flip_bits
from secure_tracking.link.schedule import RandomAccess, Sampler
from secure_tracking.site.link_settings import LinkSettings
from secure_tracking.site.site import Site


class Gate:
    """Lets one sensor's ranges pass if they are ranges and it is their turn. It counts `samples` and `no_signal`."""

    def __init__(self, site: Site, sensor: str) -> None:
        self._sensor, self._rate, self._link = sensor, site.sensor(sensor).rate, site.link_of(sensor)
        link = self._link
        self._site, self._samplers = site, dict[tuple[str, str | None], Sampler]()
        self._access = RandomAccess(tuple(site.sensors), link.access, link.access_slot) if link.access else None
        self.counts: Counter[str] = Counter()

    def passes(self, target: str, stamp: int, distance: float, reference: str | None = None) -> bool:
        """A distance that can be neither sent nor censored raises InputError. With a `reference` it is a difference."""
        if reference is not None:
            self._site.check_reference(self._sensor, reference)
            if not math.isfinite(distance):
                raise InputError(f"Sensor {self._sensor} gave the difference {distance}. It must be finite.")
        elif not 0 <= distance < math.inf:
            self._check_censored(distance)
        self.counts["samples"] += 1
        if self._link.no_signal and any(math.isclose(distance, v, rel_tol=1e-6) for v in self._link.no_signal):
            self.counts["no_signal"] += 1
            return False
        if self._rate or self._link.sample_every > 1:
            if (sampler := self._samplers.get((target, reference))) is None:
                sampler = self._samplers[target, reference] = Sampler(self._link.sample_every, self._rate)
            if not sampler.keeps(stamp):
                return False
        return self._access is None or self._access.allows(self._sensor, stamp)

    def reset(self) -> None:
        self._samplers.clear()

    def _check_censored(self, distance: float) -> None:
        if not math.isinf(distance):
            raise InputError(f"Sensor {self._sensor} gave the range {distance}, but a range must be 0 or more.")
        name = "censor_below" if distance < 0 else "censor_above"
        if getattr(self._link, name) is None:
            raise InputError(f"Sensor {self._sensor} gave the range {distance}, but no limit. Set its {name}.")


def through_channel(link: LinkSettings, data: bytes, exposed: range, rng: np.random.Generator) -> bytes | None:
    """The emulated channel. `exposed` are the bits that may flip."""
    if link.dropout and rng.random() < link.dropout:
        return None
    return flip_bits(data, exposed, link.flip_probability, rng) if link.flip_probability else data
