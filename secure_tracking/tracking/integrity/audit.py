"""When a track's rounds are searched for faults, and what the last search found."""

from typing import NamedTuple

from secure_tracking.blas import one_thread
from secure_tracking.track_warning import TrackWarning
from secure_tracking.tracking.batch.window import Table
from secure_tracking.tracking.integrity.fault_search import Explanation, FaultSearch
from secure_tracking.tracking.integrity.verdict import verdict
from secure_tracking.tracking.mixture import REFUTED
from secure_tracking.tracking.target_model import TargetModel

# In reviews: the longest waits for a search while explanations compete, and while they do not.
_UNSETTLED, _SETTLED = 6, 128
_CALM = 0.6  # the probability of an explanation that has no close rival
_FADING = 0.5  # of the errors that a poor fit left unexplained, at each later search


class Findings(NamedTuple):
    """What one search found under the model `sound`. There are no explanations if no fit converged."""

    sound: TargetModel
    explanations: list[Explanation]
    odds_on_other_sign: float


class Audit:
    """Its clock is the count of the track's reviews. All that it holds is immutable, so a shallow copy will do.

    `calm` counts the searches in a row that agreed, and `unexplained` is a length that no fit accounts for.
    """

    __slots__ = (
        "_due", "_searches", "_verdict", "calm", "explanations", "has_other_sign", "is_requested", "suspects",
        "unexplained",
    )  # fmt: skip

    def __init__(self) -> None:
        self.explanations: list[Explanation] = []
        self.suspects: set[str] = set()
        self.has_other_sign = self.is_requested = False
        self.unexplained, self.calm = 0.0, 0
        self._due = self._searches = 0
        self._verdict: tuple[list[Explanation], list[TrackWarning]] = [], []

    def is_due(self, reviews: int, suspects: set[str]) -> bool:
        """A new suspect makes a search due at once."""
        if not suspects <= self.suspects:
            self._due, self.calm = reviews, 0
        self.suspects = suspects
        return reviews >= self._due

    def request(self, reviews: int) -> None:
        """Ask for a search. It may have to wait, and meanwhile no other is due."""
        self.is_requested = True
        self._schedule(reviews)

    def postpone(self, reviews: int) -> None:
        self._due = reviews + min(reviews // 4, _SETTLED)

    def search(self, table: Table, sound: TargetModel) -> Findings:
        """This changes nothing. Give the result to `take`."""
        with one_thread():
            search = FaultSearch(table, sound, self.explanations)
            found = search.run(tries_height=self._searches % 4 == 3)
            return Findings(sound, found, search.odds_on_other_sign() if found and sound.floating else 0.0)

    def take(self, findings: Findings, reviews: int) -> None:
        (sound, found, odds), before = findings, self.explanations
        self._searches, self.is_requested = self._searches + 1, False
        if not found:
            self._due = reviews
            return
        if abs(odds) > REFUTED:
            self.has_other_sign = odds > 0
        self.explanations, (probability, best) = found, found[0]
        # With no account of the errors, those that look like a move may be as large as those that show.
        self.unexplained = max(
            _FADING * self.unexplained,
            2 * best.model.errors.total(0.0) * best.is_poor,
            sound.scales.size / 2 * self.has_other_sign,
        )
        self.calm = (self.calm + 1) * bool(probability > _CALM and before and before[0].fit.model.key == best.model.key)
        self._schedule(reviews)

    def warnings(self) -> list[TrackWarning]:
        if self._verdict[0] is not self.explanations:
            self._verdict = self.explanations, verdict(self.explanations) if self.explanations else []
        return self._verdict[1]

    def _schedule(self, reviews: int) -> None:
        self._due = reviews + min(1 + reviews // 4, _UNSETTLED * (1 + self.calm**2), _SETTLED)
