"""What one hypothesis holds of each source beside its state: a slot, and the probability that it is blocked."""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.link.moments import moments
from secure_tracking.models.noise import MixtureNoise, Noise
from secure_tracking.tracking.estimate import SensorHealth
from secure_tracking.tracking.observation import Observation

# The probabilities that a source's next value is blocked, if its last was sound and if that was blocked.
_ONSET, _PERSISTS = 0.003, 0.9
# The first of those for a source with a known fault, which may end. Otherwise its partner in a difference is blamed.
_FAULTY_ONSET = 0.1
_WIDTH, _ALIKE = 20.0, 2.0  # in usual errors: a blocked value's least error, and its change from the one before
_WILD = 0.01, 50.0  # the share of blocked values that are far wilder, and by what factor
_GATE = 3.0  # sigmas: a value within this leaves a sound source sound
_SOURCE_RATE, _TRACK_RATE = 0.15, 0.1
# For the recent share of values that were blocked: when to look for the target elsewhere, and when to call it lost.
DOUBTFUL, LOST = 0.2, 0.6
_LONG = 0.8  # the probability that a blocked path reads long, which tells the two sensors of a difference apart
_UNHEARD = 0.0, 0.0


class SensorStates:
    """Each source is a two-state Markov chain. A blocked one's values are off by far more than its noise."""

    __slots__ = ("_missed", "_recent", "blocked", "faulty", "misfit", "shelved", "slots")

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}  # from least to most recently heard
        self.shelved: dict[str, tuple[float, float]] = {}  # the bias of each sensor that gave up its slot
        self.blocked: dict[str, float] = {}  # where that is not negligible
        self.faulty: frozenset[str] = frozenset()
        self.misfit = 0.0
        self._recent: dict[str, tuple[float, float]] = {}  # each one's last residual and its own misfit
        self._missed: frozenset[str] = frozenset()

    def copy(self) -> "SensorStates":
        twin = shallow(self)
        twin.slots, twin.shelved = dict(self.slots), dict(self.shelved)
        twin.blocked, twin._recent = dict(self.blocked), dict(self._recent)
        return twin

    def afresh(self) -> "SensorStates":
        """With the same slots, for a state that these residuals say nothing of."""
        twin = SensorStates()
        twin.slots, twin.shelved, twin.faulty = dict(self.slots), dict(self.shelved), self.faulty
        return twin

    def noise(self, observation: Observation, sound: Noise, error: float) -> Noise:
        """That of the next value from a source that may be blocked."""
        share = 1 - math.prod([1 - self._prior(source) for source, _ in observation.ends])
        width, (weights, means, sigmas) = self._width(observation, error), sound.components.T.tolist()
        weights = [*[weight * (1 - share) for weight in weights], share, share * _WILD[0]]
        return MixtureNoise(weights, [*sigmas, width, width * _WILD[1]], [*means, 0.0, 0.0])

    def add(
        self, observation: Observation, innovation: Innovation, sound: Noise, sigma: float, error: float
    ) -> Innovation:
        """Return the innovation with the probability by which hypotheses are weighed."""
        probability, predicted, variance = innovation
        source, residual = observation.source, observation.value - predicted
        missed = abs(residual) - observation.step > _GATE * math.sqrt(variance + sigma * sigma) and (
            residual * observation.beyond >= 0
        )
        was_doubted = source in self.blocked or observation.reference in self.blocked
        if not (missed or was_doubted or source in self._missed or observation.beyond or observation.reference):
            # Nearly every value is such a sound range.
            self._recent[source] = residual, (own := self._recent.get(source, _UNHEARD)[1]) - _SOURCE_RATE * own
            self.misfit -= _TRACK_RATE * self.misfit
            return innovation
        ends = observation.ends
        chances = [0.0] * len(ends)
        if was_doubted or missed:
            chances, gain = self._blocked(observation, innovation, sound, error)
            probability *= gain if was_doubted else 1.0
        for (source, sign), blocked in zip(ends, chances, strict=True):
            # A miss that the other sensor explains says nothing of this one.
            is_excused = len(ends) > 1 and blocked < 0.5 < max(chances)
            if blocked >= _ONSET:
                self.blocked[source] = blocked
            elif self.blocked:
                self.blocked.pop(source, None)
            if (missed and not (observation.dithered or is_excused)) != (source in self._missed):
                self._missed ^= {source}
            own, last = self._recent.get(source, _UNHEARD)[1], 0.0 if is_excused else sign * residual
            self._recent[source] = (
                math.nan if observation.beyond and not missed else last,
                own + _SOURCE_RATE * (blocked - own),
            )
        self.misfit += _TRACK_RATE * (sum(chances) / len(ends) - self.misfit)
        return Innovation(probability, predicted, variance)

    def is_far_off(self, source: str) -> bool:
        """Whether most of its recent values were blocked, or its last whole one missed the track, flipped or not."""
        return source in self._missed or self._recent.get(source, (0.0, 0.0))[1] > 0.5

    def is_stray(self, source: str) -> bool:
        """Whether its last value missed the track, and yet it seems sound."""
        return source in self._missed and self._recent[source][1] < 0.5

    def suspects(self) -> set[str]:
        """The sources that are mostly blocked, if most others are not."""
        found = {source for source, (_, misfit) in self._recent.items() if misfit > 0.5}
        return found if 2 * len(found) < len(self._recent) else set()

    def health(self) -> dict[str, SensorHealth]:
        suspects = self.suspects() | self.faulty
        return {source: SensorHealth(*entry, source in suspects) for source, entry in self._recent.items()}

    def _blocked(
        self, observation: Observation, innovation: Innovation, sound: Noise, error: float
    ) -> tuple[list[float], float]:
        """The probability that each end is blocked, and by what factor the filter underrated the observation's."""
        (pieces, floor), (_, predicted, variance), ends = observation.evidence, innovation, observation.ends

        def likelihood(components: Array) -> float:
            return moments(pieces, floor, components, predicted, variance)[0]

        wide = likelihood(np.array((1.0, 0.0, self._width(observation, error)), ndmin=2))
        priors, alone = [self._prior(source) for source, _ in ends], []
        neither = math.prod(1 - prior for prior in priors)
        for (source, sign), prior in zip(ends, priors, strict=True):
            last = sign * self._recent.get(source, _UNHEARD)[0]
            own = wide * (
                1.0 if len(ends) == 1 else 2 * (_LONG if sign * (observation.value - predicted) > 0 else 1 - _LONG)
            )
            if abs(last) > _GATE * _ALIKE * error:
                # A blocked value is mostly off as the last one was. The filter must not take that for news.
                own += _PERSISTS * (likelihood(np.array((1.0, last, _ALIKE * error), ndmin=2)) - own)
            alone.append(neither * prior / (1 - prior) * own)
        if_sound, both = neither * likelihood(sound.components), (len(ends) - 1) * math.prod(priors) * wide
        total = if_sound + sum(alone) + both
        return [(own + both) / total for own in alone], total / ((1 - neither) * wide + if_sound)

    def _prior(self, source: str) -> float:
        onset = _FAULTY_ONSET if source in self.faulty else _ONSET
        return onset + (_PERSISTS - onset) * self.blocked.get(source, 0.0)

    def _width(self, observation: Observation, error: float) -> float:
        return max(_WIDTH * error, *(abs(self._recent.get(source, _UNHEARD)[0]) for source, _ in observation.ends))
