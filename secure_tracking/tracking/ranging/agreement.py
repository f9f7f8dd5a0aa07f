"""How well the ranges agree with a track: a few that do not are suspect, and if most do not, the track is."""

import math

from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.tracking.estimate import SensorHealth
from secure_tracking.transport.reading import Bound, Reading

_GATE = 4.0  # sigmas
_FLIPPED = 0.005
_SENSOR_RATE, _TRACK_RATE = 0.15, 0.1
_DISAGREES = 0.5
# For a share of unexplained ranges: when to look for the target elsewhere, and when to call it lost.
DOUBTFUL, LOST = 0.2, 0.6


class Agreement:
    def __init__(self, flips: float) -> None:
        self._flips = flips
        self.misfit = 0.0  # the recent share of all ranges that the track does not explain
        self._sensors: dict[str, tuple[float, float]] = {}  # each one's last residual and its own misfit
        self._disagreeing: frozenset[str] = frozenset()
        self._off: frozenset[str] = frozenset()

    def copy(self) -> "Agreement":
        twin = shallow(self)
        twin._sensors = dict(self._sensors)
        return twin

    def add(self, reading: Reading, innovation: Innovation, sigma: float) -> None:
        sensor, residual = reading.sensor, reading.range - innovation.predicted
        beyond = reading.censored and (residual > 0 if reading.censored is Bound.BELOW else residual < 0)
        spread = math.sqrt(innovation.variance + sigma * sigma)
        missed = not beyond and abs(residual) > _GATE * spread and abs(residual) - reading.step > _GATE * spread
        if (missed and not reading.dithered) != (sensor in self._off):
            self._off ^= {sensor}
        last, own = self._sensors.get(sensor, (0.0, 0.0))
        if missed and self._flips and not abs(residual - last) < 0.25 * abs(residual):
            # It is no miss if it is about as likely as a reading that fitted until a bit flipped, and no repeat.
            missed = innovation.probability < _FLIPPED * self._flips * min(reading.step / spread, 1.0)
        self.misfit += _TRACK_RATE * (missed - self.misfit)
        own += _SENSOR_RATE * (missed - own)
        self._sensors[sensor] = math.nan if reading.censored and not missed else residual, own
        if (own > _DISAGREES) != (sensor in self._disagreeing):
            self._disagreeing ^= {sensor}

    def lie(self, sensor: str) -> float:
        """By how much a suspect sensor is off, in m. 0 for any other."""
        if not (self._disagreeing and self._is_suspect(sensor)) or math.isnan(residual := self._sensors[sensor][0]):
            return 0.0
        return abs(residual)

    def is_far_off(self, sensor: str) -> bool:
        """Whether most of this sensor's recent ranges missed the track, or its last whole one did, flipped or not."""
        return sensor in self._disagreeing or sensor in self._off

    def suspects(self) -> set[str]:
        return set(filter(self._is_suspect, self._disagreeing))

    def health(self) -> dict[str, SensorHealth]:
        return {name: SensorHealth(*entry, self._is_suspect(name)) for name, entry in self._sensors.items()}

    def _is_suspect(self, sensor: str) -> bool:
        return sensor in self._disagreeing and 2 * len(self._disagreeing) < len(self._sensors)
