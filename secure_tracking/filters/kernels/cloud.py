"""The twin of `BootstrapParticleFilter.predict` and its moments, for `ConstantVelocity` and `ConstantTurn`.

A cloud is float32, with a column for each particle. Its rows are the terms of the state less those of a float64
`origin`, then the root of each particle's process noise density, and last the weights. `work` is two spare rows.
"""

import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.kernels.vector_maths import f32, fill_normal, uniform
from secure_tracking.jit import compiled
from secure_tracking.models.kinematics import axis_terms

# A pivot below this share of its variance is float32's rounding.
_LEAST_PIVOT = 1e-5


@compiled
def weighted_sum(weights: Array, row: Array) -> float:
    total = f32(0)
    for i in range(len(row)):
        total += weights[i] * row[i]
    return float(total)


@compiled
def fill_mean(cloud: Array, origin: Array, mean: Array) -> None:
    for k in range(len(mean)):
        mean[k] = origin[k] + weighted_sum(cloud[-1], cloud[k])


@compiled
def fill_moments(cloud: Array, centre: Array, covariance: Array) -> None:
    """The mean about the origin and the covariance, of as many leading terms as `centre` has."""
    weights = cloud[-1]
    for j in range(len(centre)):
        centre[j] = weighted_sum(weights, cloud[j])
        for k in range(j + 1):
            left, right, a, b, total = cloud[j], cloud[k], f32(centre[j]), f32(centre[k]), f32(0)
            for i in range(len(weights)):
                total += weights[i] * (left[i] - a) * (right[i] - b)
            covariance[j, k] = covariance[k, j] = total


@compiled
def resample(cloud: Array, work: Array, chosen: np.ndarray, stream: np.ndarray, rows: int) -> None:
    """Systematic resampling of the leading rows, with no branch on a weight. `chosen` has one entry to spare."""
    weights, spare, count = cloud[-1], work[0], cloud.shape[1]
    total = 0.0
    for i in range(count):
        total += weights[i]
        chosen[i] = 0
    # The running sum has 32 bits of fraction, since an integer sum does not wait four cycles for each addition.
    reached, stretch = np.int64(uniform(stream) * 2.0**32), count / total * 2.0**32
    # Count the particles whose copies end at each place. The running count is then the particle to put there.
    for i in range(count - 1):
        reached += np.int64(weights[i] * stretch)
        chosen[np.uint32(min(reached >> 32, np.int64(count)))] += 1
    ended = chosen[0]
    for i in range(1, count):
        ended += chosen[i]
        chosen[i] = ended
    for k in range(rows):
        row = cloud[k]
        for i in range(count):
            spare[i] = row[chosen[i]]
        for i in range(count):
            row[i] = spare[i]
    for i in range(count):
        weights[i] = 1 / count


@compiled
def roughen(cloud: Array, work: Array, stream: np.ndarray, centre: Array, spread: Array, share: float) -> None:
    """Shrink the particles towards `centre`, and jitter them by a share of the covariance `spread`, which is spoilt."""
    size, kept = len(centre), math.sqrt(1 - share * share)
    for j in range(size):
        row, shrink, pull = cloud[j], f32(kept), f32((1 - kept) * centre[j])
        for i in range(len(row)):
            row[i] = shrink * row[i] + pull
    for k in range(size):
        if k % 2 == 0:
            fill_normal(stream, work[0], work[1])
        # One column of the Cholesky factor. A term that is fixed, or follows from the others, has none.
        pivot, noise = spread[k, k], work[k % 2]
        for earlier in range(k):
            pivot -= spread[k, earlier] ** 2
        inverse = 1 / math.sqrt(pivot) if pivot > _LEAST_PIVOT * spread[k, k] else 0.0
        for j in range(k, size):
            for earlier in range(k):
                spread[j, k] -= spread[j, earlier] * spread[k, earlier]
            spread[j, k] *= inverse
            row, gain = cloud[j], f32(share * spread[j, k])
            for i in range(len(row)):
                row[i] += gain * noise[i]


@compiled
def turn(cloud: Array, d: int, dt: float, damping: float, turn_rate: float) -> None:
    """Move the horizontal position and velocity along each particle's own turn, without noise."""
    kept = math.exp(-damping * dt)
    for i in range(cloud.shape[1]):
        angle = (turn_rate + cloud[2 * d, i]) * dt
        z, turned = complex(-damping * dt, angle), complex(kept * math.cos(angle), kept * math.sin(angle))
        squared = z.real * z.real + angle * angle
        reach = 1 + 0.5 * z if squared < 1e-8 else (turned - 1) * z.conjugate() * (1 / squared)
        velocity = complex(cloud[d, i], cloud[d + 1, i])
        step, velocity = dt * reach * velocity, turned * velocity
        cloud[0, i] += step.real
        cloud[1, i] += step.imag
        cloud[d, i], cloud[d + 1, i] = velocity.real, velocity.imag


@compiled
def switch_modes(cloud: Array, stream: np.ndarray, probability: float, densities: Array) -> None:
    """Draw the gaps between the particles that switch, since those are few."""
    strengths, rate = cloud[-2], -math.log1p(-probability)
    place = -math.log1p(-uniform(stream)) / rate
    while place < len(strengths):
        strengths[int(place)] = math.sqrt(densities[int(uniform(stream) * len(densities))])
        place = int(place) + 1 - math.log1p(-uniform(stream)) / rate


@compiled
def move(
    cloud: Array,
    origin: Array,
    work: Array,
    stream: np.ndarray,
    dt: float,
    d: int,
    turned_axes: int,
    shares: Array,
    damping: float,
    drift_variances: Array,
    drift_rates: Array,
) -> None:
    """Move and add noise in one pass for each axis. The first `turned_axes` have been moved, and get only noise."""
    reach, kept, pp, pv, vv = axis_terms(dt, damping)
    first, second, strengths = work[0], work[1], cloud[-2]
    shared = pv / math.sqrt(vv) if vv > 0 else 0.0
    for axis in range(d):
        position, velocity, root = cloud[axis], cloud[d + axis], math.sqrt(shares[axis])
        a, b, c = f32(root * math.sqrt(vv)), f32(root * shared), f32(root * math.sqrt(max(pp - shared * shared, 0.0)))
        ahead, decay = (f32(0), f32(1)) if axis < turned_axes else (f32(reach), f32(kept))
        # The origin follows the cloud, so that float32 is as fine in UTM coordinates as in a room.
        shift = f32(weighted_sum(cloud[-1], position))
        origin[axis] += shift
        fill_normal(stream, first, second)
        for i in range(len(position)):
            position[i] += ahead * velocity[i] + strengths[i] * (b * first[i] + c * second[i]) - shift
            velocity[i] = decay * velocity[i] + strengths[i] * a * first[i]
    for k in range(len(drift_rates)):
        if k % 2 == 0:
            fill_normal(stream, first, second)
        row, noise, lost = cloud[2 * d + k], work[k % 2], f32(math.expm1(-dt * drift_rates[k]))
        gain = f32(math.sqrt(-drift_variances[k] * math.expm1(-2 * dt * drift_rates[k])))
        for i in range(len(row)):
            row[i] += lost * row[i] + gain * noise[i]
