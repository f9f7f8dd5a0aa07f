"""The Monte Carlo likelihood of Qu, Wang, Shen, Dong and Zhang, for noise whose CDF is not at hand."""

from dataclasses import dataclass, field

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.link.likelihood import Likelihood


@dataclass(frozen=True)
class SampledLikelihood(Likelihood):
    """The share of simulated readings that give the received code. A miss counts as `miss`, the paper's β.

    Decryption is exact, so only the quantizer is simulated. All particles share the draws of the noise: each one's
    estimate is as good as with its own, and their ratios are steadier.
    """

    draws: Array = field(default_factory=lambda: np.zeros(1))  # of the noise, sorted
    miss: float = 0.0

    @classmethod
    def of(cls, exact: Likelihood, rng: np.random.Generator, samples: int, miss: float) -> "SampledLikelihood":
        draws = np.sort(exact.noise.sample(rng, samples))
        return cls(exact.evidence, exact.noise, exact.value, exact.rounding, draws, miss)

    def __call__(self, predicted: Array) -> Array:
        # Counting sorted draws in each piece gives the same sum as trying them all, at a fraction of the cost.
        low, high, at_low, at_high = self.evidence.pieces.T
        h = np.asarray(predicted)[..., None]
        first, last = np.searchsorted(self.draws, low - h), np.searchsorted(self.draws, high - h)
        sums, count = np.append(0.0, np.cumsum(self.draws)), last - first
        beyond_low = sums[last] - sums[first] + count * (h - low)
        total = (at_low * count + (at_high - at_low) / (high - low) * beyond_low).sum(-1)
        hits = self.evidence.floor + total / len(self.draws)
        return hits + self.miss * (1 - hits)
