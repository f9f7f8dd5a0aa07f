"""Looks for a target in the ranges alone: before there is a track, and when the ranges no longer fit it."""

import math
from collections.abc import Callable

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.tracking.ranging.agreement import DOUBTFUL, LOST
from secure_tracking.tracking.ranging.fix import Fix, Spheres
from secure_tracking.tracking.ranging.model import RangeModel
from secure_tracking.transport.reading import Reading

# How long a first fix waits for more sensors to settle a mirror solution, and how often it tries, in s.
_PATIENCE, _FIRST_RETRY = 2.0, 0.25
_DOUBTFUL_RETRY, _LOST_RETRY = 2.0, 0.3
_FRESH = 2.0  # s
_BORNE_OUT_SEARCHES = 4
_MOST_HEARD, _FIRST_ROUND = 32, 8

SpheresOf = Callable[[list[Reading]], Spheres]


class Initiator:
    """Keeps each sensor's newest reading. Its methods speak of the moment of the last one heard.

    `first_round` holds while each reading since the first fix has come from one more sensor.
    """

    def __init__(self, model: RangeModel) -> None:
        self._model = model
        self._heard: dict[str, Reading] = {}  # from oldest to newest
        self._stamp, self._is_new, self._waiting_since = 0, False, 0
        self._searched: int | None = None
        self._outdone = 0  # how many searches in a row explained more than the track
        self._confirming = self.first_round = False

    @property
    def readings(self) -> list[Reading]:
        return list(self._heard.values())

    def copy(self) -> "Initiator":
        twin = shallow(self)
        twin._heard = dict(self._heard)
        return twin

    def hear(self, reading: Reading, after_silence: bool) -> None:
        heard, self._stamp = self._heard, reading.stamp
        if after_silence:
            heard.clear()
            self._waiting_since = reading.stamp
        self._is_new = heard.pop(reading.sensor, None) is None
        heard[reading.sensor] = reading
        if len(heard) > _MOST_HEARD:
            del heard[next(iter(heard))]
            self._is_new = False
        if self.first_round:
            self.first_round = self._is_new and len(heard) <= _FIRST_ROUND

    def first_fix(self, spheres_of: SpheresOf) -> Fix | None:
        model = self._model
        # Where bits flip, one range more than the least may show a spoilt one.
        enough = min(model.dimensions + 1 + bool(model.site.link.flips), len(model.sensors))
        impatient = self._stamp - self._waiting_since >= _PATIENCE * 1e9
        if len(self._heard) < (min(2, enough) if impatient else enough):
            return None
        if not (self._is_new or self._is_due(_FIRST_RETRY)):
            return None
        spheres = spheres_of(self.readings)
        self._searched, fix = self._stamp, spheres.fix()
        # With one range to spare, a fix that leaves one out may have left out a sound one.
        may_hear_more = len(self._heard) <= enough < len(model.sensors) and self._is_new
        is_doubtful = fix.ambiguous or (may_hear_more and spheres.explained(fix.state) < len(self._heard))
        self.first_round = impatient or not is_doubtful
        return fix if self.first_round else None

    def doubts(self, misfit: float, young: bool) -> bool:
        """Whether it is time for `better_fix`, given the share of ranges that the track does not explain."""
        if misfit <= (DOUBTFUL / 2 if young else DOUBTFUL):
            self.trust()
            return False
        return self._is_due(_LOST_RETRY if misfit > LOST or young or self._confirming else _DOUBTFUL_RETRY)

    def better_fix(self, spheres_of: SpheresOf, tracked: Array, misfit: float) -> Fix | None:
        """Where the ranges alone put the target, if that keeps explaining more than the `tracked` state does."""
        d, heard = self._model.dimensions, self.readings
        since = self._searched if self._confirming and self._searched is not None else -math.inf
        fresh = [reading for reading in heard if self._stamp - reading.stamp <= _FRESH * 1e9]
        # With no range to spare a fix explains anything, so only a track that is lost gives way to one.
        needed = min(d + 1, max(len(heard), 1)) if misfit > LOST else d + 1
        if sum(reading.stamp > since for reading in heard) < needed:
            return None
        self._searched = self._stamp
        spheres = spheres_of(fresh if len(fresh) >= needed else heard[-needed:])
        fix = spheres.fix()
        by_fix, by_track = spheres.explained(fix.state), spheres.explained(tracked)
        # Blocked paths can mimic a move. A track that most ranges still bear out waits for such a burst to pass.
        borne_out = by_track >= max(d + 2, len(spheres.centres) // 2 + 1)
        self._outdone = self._outdone + 1 if by_fix >= needed and by_fix > by_track else 0
        self._confirming = bool(self._outdone) and not borne_out
        return fix if self._outdone >= (_BORNE_OUT_SEARCHES if borne_out else 2) else None

    def trust(self) -> None:
        """Forget the searches that spoke against the track."""
        self._outdone, self._confirming = 0, False

    def _is_due(self, interval: float) -> bool:
        return self._searched is None or self._stamp - self._searched >= interval * 1e9
