"""An observation, and the model through which the filter, the batch fits and the smoother all see it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from secure_tracking.arrays import Array
from secure_tracking.link.evidence import Evidence


@dataclass(slots=True)
class Observation:
    """Nothing changes one. It is no named tuple, since the fields of those are three times as slow to read."""

    source: str  # a sensor of the site, or a user's sensor model
    stamp: int  # ns
    value: float
    evidence: Evidence  # what the link delivered
    step: float = 0.0  # the width of the quantizer's cell
    beyond: int = 0  # -1 or 1 if it is censored, and the true value lies below or above `value`
    dithered: bool = False
    is_held: bool = False  # a repeat from a kit that holds its output while the target rests
    yaw: float = 0.0  # the robot's, in the frame of the input that drives the motion
    reference: str | None = None  # the sensor whose range is taken off, if the value is a difference

    @property
    def stream(self) -> str:
        """A name that it shares with the observations which measure the same."""
        return self.source if self.reference is None else f"{self.source}\n{self.reference}"

    @property
    def ends(self) -> tuple[tuple[str, float], ...]:
        """Each source whose errors enter the value, with their sign."""
        return ((self.source, 1.0),) if self.reference is None else ((self.source, 1.0), (self.reference, -1.0))


class ObservationModel(ABC):
    """Predicts the values of one or more sources from a state."""

    @abstractmethod
    def linearize(
        self, sources: Sequence[str], values: Array, states: Array, terms: Array, yaws: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """The residuals of `values`, and the predictions' slopes in `terms`, with no source's bias or slow error.

        `values` has a row for each state and a column for each source. The slopes have a third axis for the terms.
        """
