"""What a study found: its settings, its scores, and the claims that they support or not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from matplotlib.figure import Figure

from secure_tracking.arrays import Array
from secure_tracking.experiments.studies.statistics import ratio_of

# For each filter and each measure, one number a run.
Scores = dict[str, dict[str, Array]]

PAPER, CHOSEN, OURS = "paper", "chosen here", "added here"


class Value(NamedTuple):
    name: str
    value: str
    source: str  # PAPER, or CHOSEN where the paper gives none


class Claim(NamedTuple):
    text: str
    source: str  # PAPER, or OURS
    held: bool
    evidence: str

    @property
    def verdict(self) -> str:
        return "held" if self.held else "NOT HELD"


@dataclass
class Findings:
    title: str
    summary: str
    values: Sequence[Value]
    tables: dict[str, Scores] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    figures: list[tuple[Figure, str]] = field(default_factory=list)
    notes: Sequence[str] = ()


def beats(text: str, source: str, scores: Scores, first: str, second: str, measures: Sequence[str]) -> Claim:
    """Held if, on every measure, the whole confidence interval of first / second is below 1."""
    ratios = {measure: ratio_of(scores[first][measure], scores[second][measure]) for measure in measures}
    return Claim(text, source, all(ratio.high < 1 for ratio in ratios.values()), _evidence(ratios))


def within(
    text: str, source: str, scores: Scores, first: str, second: str, measures: Sequence[str], factor: float
) -> Claim:
    """Held if, on every measure, the mean of the first is at most `factor` times that of the second."""
    ratios = {measure: ratio_of(scores[first][measure], scores[second][measure]) for measure in measures}
    return Claim(text, source, all(ratio.value <= factor for ratio in ratios.values()), _evidence(ratios))


def _evidence(ratios: Mapping[str, object]) -> str:
    return "; ".join(f"{measure}: × {ratio}" for measure, ratio in ratios.items())
