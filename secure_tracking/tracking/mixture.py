"""Hypotheses that compete for the same observations, and the estimate that covers them all."""

import math
from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.copying import shallow
from secure_tracking.filters.base import Innovation
from secure_tracking.jit import kernel, scratch
from secure_tracking.tracking.hypothesis import Hypothesis
from secure_tracking.tracking.noise_level import NoiseLevel
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.sensor_states import DOUBTFUL

# Successive values share errors that no model holds, so each counts for this share, and one outlier cannot decide.
_TEMPER, _LARGEST_STEP = 0.5, 3.0
# Logarithms of odds: where a hypothesis is refuted, what the one shown has in hand, and so the usual side.
REFUTED, _INCUMBENT, _USUAL_SIDE = 9.0, 2.0, 4.0
_MOST = 24
# In crossing times. Between mirror images those same errors would add up to a verdict, unless evidence faded.
_MEMORY = 3.0
# Squared Mahalanobis distances: of two hypotheses that say the same, and of two that are rivals.
_ALIKE, RIVALS = 1.0, 9.0
# A rival with the first probability or more lies within the 95% band, which takes the second as its weight.
NOTABLE, _COVERING = 0.05, 0.4
_TURNED = 0.03  # rad
_OUTSIDE_STEP = 2.0


class Mixture:
    """The first hypothesis is the one shown."""

    __slots__ = ("hypotheses", "weights")

    def __init__(self, hypotheses: Sequence[Hypothesis]) -> None:
        self.hypotheses = list(hypotheses)
        self.rank()

    def copy(self) -> "Mixture":
        twin = shallow(self)
        twin.hypotheses = [hypothesis.copy() for hypothesis in self.hypotheses]
        return twin

    @property
    def shown(self) -> Hypothesis:
        return self.hypotheses[0]

    def update(self, observation: Observation, level: NoiseLevel, learns: bool, samples: bool = True) -> Innovation:
        """Return the innovation of the one shown, with the probability that all together gave the observation."""
        first = self.hypotheses[0].update(observation, level, learns, samples)
        if len(self.hypotheses) == 1:
            return first
        shown, total = self.hypotheses[0], self.weights[0] * first.probability
        # Between mirror images, ranges would mostly weigh the errors of the survey and of linearizing.
        flat = shown.flatness if observation.source not in shown.model.others else None
        between_images = _TEMPER * (1.0 if flat is None else 0.0 if flat.is_exact else 0.5)
        for weight, hypothesis in zip(self.weights[1:], self.hypotheses[1:], strict=True):
            probability = hypothesis.update(observation, level, False, samples).probability
            step = math.log(probability / first.probability)
            is_image = hypothesis.family is shown.family and hypothesis.sensors.misfit < DOUBTFUL
            hypothesis.evidence += (between_images if is_image else _TEMPER) * min(
                max(step, -_LARGEST_STEP), _LARGEST_STEP
            )
            total += weight * probability
        self.rank()
        return first._replace(probability=total)

    def add(self, hypothesis: Hypothesis, odds: float) -> None:
        """With this logarithm of its odds against the one shown."""
        hypothesis.prior, hypothesis.evidence = self.shown.prior + odds, self.shown.evidence
        self.hypotheses.append(hypothesis)
        self.rank()

    def review(self, dt: float) -> None:
        """Let evidence fade, weigh the area, and merge the hypotheses that say the same."""
        if len(self.hypotheses) == 1:
            return
        kept_share = 1.0 if self.shown.model.drive else math.exp(-dt / (_MEMORY * self.shown.model.scales.crossing))
        kept: list[tuple[Hypothesis, Array, Array]] = []
        for own in self.hypotheses:
            state, covariance = own.kinematics()
            own.evidence = kept_share * own.evidence - min(outside(own, state, covariance) ** 2 / 2, _OUTSIDE_STEP)
            own.evidence -= (1 - kept_share) * own.remoteness(state[:3])
            for other, *moments in kept:
                if other.model.key == own.model.key and _distance(other, own, state, *moments) < _ALIKE:
                    score = other.prior + other.evidence
                    other.prior += float(np.logaddexp(score, own.prior + own.evidence)) - score
                    break
            else:
                kept.append((own, state, covariance))
        self.hypotheses = [own for own, _, _ in kept]
        self.rank()

    def rank(self) -> None:
        """Choose the one to show, drop those that are refuted, and set `weights`."""
        first = self.hypotheses[0]
        if len(self.hypotheses) == 1:
            first.prior = first.evidence = 0.0
            self.weights = [1.0]
            return
        side, adapts = first.model.installation.usual_side, first.model.site.calibration.adapt

        def claim(own: Hypothesis) -> tuple[bool, float]:
            """Each fault must earn as much as a challenger."""
            bonus = _INCUMBENT * ((own is first) - len(own.model.key)) + _USUAL_SIDE * bool(
                side and side * own.filter.mean[2] > 0
            )
            return adapts or not own.model.key, own.prior + own.evidence + bonus

        shown, best = max(self.hypotheses, key=claim), max(own.prior + own.evidence for own in self.hypotheses)
        others = [own for own in self.hypotheses if own is not shown and own.prior + own.evidence > best - REFUTED]
        # Ranges alone never refute an exact image. It is proposed again.
        if len(others) + 1 < len(self.hypotheses) and (
            shown.model.others or not (shown.flatness and shown.flatness.is_exact)
        ):
            refuted = {own.family for own in self.hypotheses if own is not shown and own not in others}
            for own in shown, *others:
                own.exposure = math.inf if own.family in refuted else own.exposure
        if len(others) >= _MOST:
            others = sorted(others, key=claim, reverse=True)[: _MOST - 1]
        self.hypotheses = [shown, *others]
        weights = [math.exp(own.prior + own.evidence - best) for own in self.hypotheses]
        total = sum(weights)
        self.weights = [weight / total for weight in weights]


def outside(hypothesis: Hypothesis, state: Array, covariance: Array) -> float:
    """By how many standard deviations a position lies where the site says that the target does not go."""
    model = hypothesis.model
    if not (distance := model.installation.outside(state[:3])):
        return 0.0
    return distance / math.sqrt(min(float(np.trace(covariance[:3, :3])), (10 * model.error) ** 2) + model.error**2)


def _distance(one: Hypothesis, other: Hypothesis, state: Array, own_state: Array, covariance: Array) -> float:
    """The squared Mahalanobis distance of the other's position, and yaw if there is one, under the one's covariance."""
    distance = separation(state[:3] - own_state[:3], covariance)
    if (yaw := one.model.yaw) >= 0 and distance < _ALIKE:
        mean, P = one.filter.leading_moments(yaw + 1)
        distance += math.remainder(other.filter.mean[yaw] - mean[yaw], math.tau) ** 2 / (P[yaw, yaw] + 1e-12)
    return distance


@kernel
def separation(apart: Array, covariance: Array) -> float:
    """The squared Mahalanobis length of a difference of positions. It takes out one axis after the other."""
    xx, xy, xz = covariance[0, 0] + 1e-12, covariance[1, 0], covariance[2, 0]
    yy, yz = covariance[1, 1] + 1e-12 - xy * xy / xx, covariance[2, 1] - xy * xz / xx
    if not (xx > 0 and yy > 0):
        return math.inf
    x, zz = apart[0], covariance[2, 2] + 1e-12 - xz * xz / xx - yz * yz / yy
    y = apart[1] - x * xy / xx
    z = apart[2] - x * xz / xx - y * yz / yy
    return float(x * x / xx + y * y / yy + z * z / zz) if zz > 0 else math.inf


def rivals_of(weighted: Sequence[tuple[float, Hypothesis]]) -> list[tuple[Array, float]]:
    """The notable positions apart from the first, with the weight of the hypotheses at each."""
    places: list[tuple[Array, Array]] = []
    weights: list[float] = []
    for weight, hypothesis in weighted if len(weighted) > 1 else ():
        state, covariance = hypothesis.kinematics()
        for index, (position, spread) in enumerate(places):
            if separation(state[:3] - position, spread) < RIVALS:
                weights[index] += weight
                break
        else:
            places.append((state[:3], covariance))
            weights.append(weight)
    return [(place[0], weight) for place, weight in zip(places[1:], weights[1:], strict=True) if weight >= NOTABLE]


def combined(weighted: Sequence[tuple[float, Hypothesis]]) -> tuple[Array, Array, Array]:
    """The mean and covariance of position and velocity, and the part of the position's that covers rivals."""
    states, covariances = zip(*(hypothesis.kinematics() for _, hypothesis in weighted), strict=True)
    first = weighted[0][1]
    # Hypotheses that an input drives differ by degrees, as their yaws do.
    limits = np.array(
        [0.0 if own.family is first.family else math.inf if own.model.drive else RIVALS for _, own in weighted]
    )
    moments = np.zeros(6), np.zeros((6, 6)), np.zeros((6, 6))
    _combine(np.array([weight for weight, _ in weighted]), np.array(states), np.array(covariances), limits, *moments)
    return moments[0], moments[1], moments[2][:3, :3]


@kernel
def _combine(
    weights: Array, states: Array, covariances: Array, limits: Array, mean: Array, covariance: Array, inflation: Array
) -> None:
    """The mean is of the first and those near it, since one between rivals would fit no observation.

    The covariance is the second moment about that mean, with more weight on rivals, so that it holds each.
    """
    count = len(weights)
    apart, near, total, rivals = scratch(6), scratch(count), 1e-300, 1e-300
    for own in range(count):
        for i in range(len(mean)):
            apart[i] = states[own, i] - states[0, i]
        near[own] = (own == 0 or separation(apart, covariances[0]) < limits[own]) * (weights[own] + 1e-200)
        total, rivals = total + near[own], rivals + weights[own] * (near[own] == 0)
        for i in range(len(mean)):
            mean[i] += near[own] / total * (states[own, i] - mean[i])
    for own in range(count):
        share = 0.0 if near[own] else max(weights[own], _COVERING * weights[own] / max(NOTABLE, rivals))
        for i in range(len(mean)):
            apart[i] = states[own, i] - mean[i]
        # The rival rests on the same listed positions, whose errors turn it about them.
        turned = _TURNED**2 * (apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2)
        for i in range(len(mean)):
            for j in range(len(mean)):
                moment, spread = apart[i] * apart[j], covariances[own, i, j]
                added = share * (moment + spread / _COVERING + turned * (i == j and i < 2))
                covariance[i, j] += near[own] / total * (spread + moment) + added
                inflation[i, j] += added
