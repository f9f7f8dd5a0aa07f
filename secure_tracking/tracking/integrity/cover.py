"""How far a covariance must reach towards a rival position."""

# With this share of the squared distance as its variance, a 95% band holds the rival.
_HOLDS = 0.35
_NEGLIGIBLE = 0.05


def cover(weight: float) -> float:
    """The share for a rival of this probability. The mixture's own would leave one of 20% outside the band."""
    return max(weight, _HOLDS * min(weight / _NEGLIGIBLE, 1.0))
