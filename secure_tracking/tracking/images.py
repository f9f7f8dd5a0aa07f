"""Proposes a track's mirror images, while the sensors in view lie in one plane, on one line or at one point."""

import math
from collections.abc import Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.batch.locate import locate
from secure_tracking.tracking.faults import DISPLACEMENT
from secure_tracking.tracking.hypothesis import IN_VIEW, Hypothesis
from secure_tracking.tracking.mixture import NOTABLE, REFUTED, RIVALS, Mixture, outside, separation
from secure_tracking.tracking.observation import Observation
from secure_tracking.tracking.ranging.flatness import Flatness

_TELLING = 30.0  # times its noise, over the size
_COVERED = 3.0  # the squared Mahalanobis distance within which a hypothesis holds its own image


def flatness_in_view(hypothesis: Hypothesis) -> Flatness | None:
    """That of the sensors in view, if they are flat. One that is misplaced or erratic cannot tell the sides apart."""
    model, weights = hypothesis.model, hypothesis.view[:, 3].tolist()
    heard = [name for name, slot in hypothesis.sensors.slots.items() if weights[slot] > IN_VIEW]
    for fault in model.faults:
        if fault.kind in ("misplaced", "erratic") and fault.sources[0] in heard:
            heard.remove(fault.sources[0])
    flat = model.flatness(tuple(sorted(heard))) if heard else None
    return flat if flat and flat.thin else None


def _tells_apart(hypothesis: Hypothesis, flat: Flatness, observation: Observation) -> bool:
    """Whether a source that is no sensor of the site reads differently across the sensors' plane."""
    model, mean, d = hypothesis.model, hypothesis.filter.mean, hypothesis.model.dimensions
    slopes = model.others[observation.source].linearize(
        [""], np.zeros((1, 1)), mean[None], np.arange(d), observation.yaw
    )[1]
    return flat.thin == 1 and abs(
        float(slopes[0, 0] @ flat.axes[0, :d])
    ) * model.scales.size > _TELLING * model.error_of(observation.source)


def propose_images(mixture: Mixture, newest: Sequence[Observation]) -> None:
    """An image is as likely as the track itself once was to be there. After that, the observations weigh it.

    So `exposure` is the least squared Mahalanobis distance that an image has had since one was last refuted.
    `newest` are the observations in view.
    """
    shown = mixture.shown
    model, flat = shown.model, flatness_in_view(shown)
    if flat and any(_tells_apart(shown, flat, each) for each in newest if each.source in model.others):
        flat = None
    alike = [own for own in mixture.hypotheses if own.model.key == model.key]
    for own in alike:
        own.flatness, own.exposure = flat, own.exposure if flat else math.inf
    if flat is None:
        return
    (state, covariance), origin = shown.kinematics(), model.installation.origin
    position, maps = state[:3], flat.symmetries(state[:3] - origin)
    points = [origin + flat.centre + matrix @ (position - origin - flat.centre) for matrix in maps]
    distances, astray = (
        [separation(point - position, covariance) for point in points],
        outside(shown, state, covariance) ** 2,
    )
    shown.exposure = 0.0 if astray > RIVALS else min(shown.exposure, *distances)
    side = model.installation.usual_side
    held = [own.kinematics()[0][:3] for own in alike] if shown.exposure < 2 * REFUTED else []
    for matrix, point, distance in zip(maps, points, distances, strict=True) if held else ():
        odds = min((astray - outside(shown, point, covariance) ** 2) / 2, REFUTED) - shown.exposure / 2
        odds += shown.remoteness(position) - shown.remoteness(point)
        is_preferred = odds > 1 or side * (point - origin)[2] > 0 > side * (position - origin)[2]
        is_held = any(math.dist(point, other) < math.dist(point, position) / 2 for other in held)
        if (
            (distance > _COVERED or is_preferred)
            and odds > math.log(NOTABLE)
            and not is_held
            and (image := _image(shown, matrix, flat))
        ):
            image.family = shown.family
            mixture.add(image, odds + shown.prior + shown.evidence - mixture.shown.prior - mixture.shown.evidence)


def has_images(mixture: Mixture) -> bool:
    """Whether an image is notable, or the target is so near the sensors' plane that it may be on either side."""
    shown = mixture.shown
    if (flat := shown.flatness) is None:
        return False
    (state, covariance), origin = shown.kinematics(), shown.model.installation.origin
    if flat.is_exact and shown.exposure < _COVERED:
        near = (origin + point for point in flat.images(state[:3] - origin))
        if any(
            separation(point - state[:3], covariance) < RIVALS and not outside(shown, point, covariance)
            for point in near
        ):
            return True
    rivals = (
        weight
        for weight, own in zip(mixture.weights, mixture.hypotheses, strict=True)
        if own.model.key == shown.model.key and separation(own.kinematics()[0][:3] - state[:3], covariance) >= RIVALS
    )
    return sum(rivals) > NOTABLE


def _image(hypothesis: Hypothesis, matrix: Array, flat: Flatness) -> Hypothesis | None:
    """None if the ranges have no second solution there, or if it would mirror a path that an input drives."""
    model, d = hypothesis.model, hypothesis.model.dimensions
    if model.drive and np.linalg.det(matrix[:2, :2]) < 0.9:
        return None
    (own, P), T = hypothesis.moments(), np.eye(model.layout.size)
    moved, share = [fault for fault in model.faults if fault.kind == "misplaced"], DISPLACEMENT[:d]
    T[:d, :d] = T[d : 2 * d, d : 2 * d] = matrix[:d, :d]
    for terms in (model.layout[fault.name] for fault in moved):
        T[terms, terms] = matrix[:d, :d] * share / share[:, None]
    T[:d, model.scale] = shift = (flat.centre - matrix @ flat.centre)[:d]
    mean = T @ own
    mean[:d] += model.nominal * shift
    for fault in moved:
        # A sensor that is not where it is listed has an image too.
        listed = model.ranges.places[fault.sources[0]] - flat.centre
        mean[model.layout[fault.name]] += (matrix @ listed - listed)[:d] / share
    if model.yaw >= 0:
        mean[model.yaw] += math.atan2(matrix[1, 0], matrix[0, 0])
    if not flat.is_exact:
        # The nearest position that has about the same ranges.
        axes, sigmas = np.arange(d), np.full(len(flat.sensors), 2 * model.errors.total(model.scales.noise))
        ranges = -model.linearize(flat.sensors, np.zeros((1, len(sigmas))), own[None], axes)[0]
        found = locate(
            model,
            flat.sensors,
            ranges,
            sigmas,
            mean[None],
            axes,
            (mean[:d], np.full(d, model.scales.size**-2)),
            [1e3] * 3,
        )
        if found.costs[0] > REFUTED or math.dist(found.states[0, :d], own[:d]) < math.dist(mean[:d], own[:d]) / 2:
            hypothesis.exposure = math.inf
            return None
        mean = found.states[0]
        # The biases were learned on the other side, and took in what speaks against that.
        for sensor, residual in (
            zip(flat.sensors, found.residuals[0] * sigmas, strict=True)
            if model.errors.bias and len(model.slots)
            else ()
        ):
            mean[model.slots[hypothesis.sensors.slots[sensor], 0]] += residual
    return hypothesis.variant(model, mean, T @ P @ T.T)
