"""Ranges do not show where the origin is, which way the axes point, or which way round. This chooses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.survey.solver import State


@dataclass(frozen=True)
class Axes:
    """The user's choices: the sensor at the origin, the one on the x axis, and which of y and z to turn over."""

    origin: str | None = None
    x_axis: str | None = None
    mirrored: Sequence[str] = ()


def best_fit(points: Array, onto: Array, may_mirror: bool = True) -> tuple[Array, Array, float]:
    """The turn and shift for which points @ turn + shift is nearest to `onto`, and the scale that would help most."""
    own, other = points - points.mean(0), onto - onto.mean(0)
    left, values, right = np.linalg.svd(own.T @ other)
    if not may_mirror and np.linalg.det(left @ right) < 0:
        left[:, -1], values[-1] = -left[:, -1], -values[-1]
    turn = left @ right
    return turn, onto.mean(0) - points.mean(0) @ turn, float(values.sum() / ((own**2).sum() + 1e-12))


def misfits(points: Array, onto: Array, scaled: bool = False) -> Array:
    """How far each point is off after the best rigid fit, which may mirror, and may be `scaled`."""
    turn, _, scale = best_fit(points, onto)
    return np.linalg.norm((scale if scaled else 1.0) * (points - points.mean(0)) @ turn + onto.mean(0) - onto, axis=1)


def moved(state: State, turn: Array, shift: Array | float = 0.0) -> State:
    """The turn acts on as many axes as it has."""
    new, d = State(state.path.copy(), state.terms.copy()), len(turn)
    for points in new.path, new.sensors:
        points[:, :d] = points[:, :d] @ turn + shift
    return new


def levelled(state: State, walked: Array, heights: Mapping[int, float], is_flipped: bool) -> State:
    """For a 3-D survey. With too few heights, up is where sensors and walk spread least, and the walk is the lower."""
    places, known = state.sensors[:, :3], list(heights)
    spreads = [np.cov(points.T) for points in (places, walked)]
    up = np.linalg.eigh(spreads[0] / np.trace(spreads[0]) + spreads[1] / (np.trace(spreads[1]) + 1e-12) / 4)[1][:, 0]
    up *= -1 if ((places.mean(0) - walked.mean(0)) @ up < 0) != is_flipped else 1
    if len(known) > 1:
        own, wanted = places[known] - places[known].mean(0), np.array(list(heights.values()))
        wanted -= wanted.mean()
        # The guess settles what the heights leave open.
        options = [np.linalg.solve(own.T @ own + 0.3 * np.eye(3), own.T @ wanted + 0.3 * guess) for guess in (up, -up)]
        options = [option / np.linalg.norm(option) for option in options]
        errors = [np.linalg.norm(own @ option - wanted) for option in options]
        up = options[int(errors[1] < errors[0] - 0.3)]
    turn = np.roll(np.linalg.svd(up[None])[2], -1, 0).T
    turn[:, 2] = up
    rise = np.mean([height - places[at] @ up for at, height in heights.items()]) if known else -(places @ up).min()
    return moved(state, turn, np.array([0, 0, rise]))


def by_sensors(state: State, origin: int, x_axis: int) -> State:
    """Turned about the vertical, and shifted."""
    places = state.sensors[:, :2]
    x, y = (apart := places[x_axis] - places[origin]) / (np.linalg.norm(apart) + 1e-12)
    turn = np.array([[x, -y], [y, x]])
    return moved(state, turn, -places[origin] @ turn)


def mirrored(state: State) -> State:
    return moved(state, np.diag([1.0, -1.0]))


def agreeing(points: Array, places: Mapping[int, Sequence[float]], least: float) -> dict[int, Sequence[float]]:
    """The places that most others agree with, once the points are turned and scaled onto two of them."""
    own, wanted = points[list(places), :2] @ [1, 1j], np.array([complex(*place[:2]) for place in places.values()])
    one, other = np.triu_indices(len(own), 1)
    errors = [
        np.abs(
            wanted[one, None]
            + ((wanted[other] - wanted[one]) / (seen[other] - seen[one] + 1e-9))[:, None] * (seen - seen[one, None])
            - wanted
        )
        for seen in (own, own.conj())
    ]
    best = min(np.vstack(errors), key=lambda row: np.sort(row)[len(row) // 2])
    limit = 4 * max(np.sort(best)[len(best) // 2], least)
    return {at: place for (at, place), error in zip(places.items(), best, strict=True) if error < limit}


def onto_marks(state: State, places: Mapping[int, Sequence[float]]) -> tuple[State, bool]:
    """Fitted to these positions in the plane. Also whether they settle which way round the site is."""
    own, wanted = state.sensors[list(places), :2], np.array([place[:2] for place in places.values()], float)
    if len(places) == 1:
        return moved(state, np.eye(2), wanted[0] - own[0]), False
    spreads = np.linalg.svd(wanted - wanted.mean(0), compute_uv=False)
    is_settled = bool(spreads[1] > 0.05 * spreads[0])
    return moved(state, *best_fit(own, wanted, is_settled)[:2]), is_settled
