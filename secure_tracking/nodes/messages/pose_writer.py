"""An estimate as a serialized pose, odometry or transform."""

import math
import struct
from collections.abc import Sequence
from functools import lru_cache

from transforms3d.euler import euler2mat, euler2quat

from secure_tracking.arrays import Array
from secure_tracking.nodes.messages.cdr import LITTLE_ENDIAN, Writer, stamped
from secure_tracking.nodes.messages.poses import Heading, rotation_about_z
from secure_tracking.tracking.estimate import UNKNOWN_VARIANCE, Attitude, Estimate

# Consumers invert the covariance, so a known height gets a tiny variance and not 0.
_LEAST_VARIANCE = 1e-9
# The bytes that `x` skips are 0. Here they are the angular velocity.
_POSE, _TWIST = struct.Struct("<7d"), struct.Struct("<3d24x")
# Of the 6 by 6 matrix, the upper left block and the rest of the diagonal.
_COVARIANCE = struct.Struct("<3d24x 3d24x 3d24x 24xd16x 32xd8x 40xd")
_ONE_TRANSFORM = struct.Struct("<4sIiI")


def to_pose_with_covariance(estimate: Estimate, heading: Heading | Attitude, frame: str) -> bytes:
    """A geometry_msgs/PoseWithCovarianceStamped."""
    return stamped(estimate.stamp, _frames(frame) + _uncertain_pose(estimate, heading))


def to_odometry(estimate: Estimate, heading: Heading | Attitude, frame: str, child_frame: str) -> bytes:
    """A nav_msgs/Odometry. The twist is in the child frame, as the message requires."""
    turn = euler2mat(*heading[:3]) if isinstance(heading, Attitude) else rotation_about_z(heading.yaw)
    twist = _TWIST.pack(*estimate.velocity.dot(turn).tolist())
    twist += _covariance(turn.T.dot(estimate.covariance[3:, 3:]).dot(turn), *[UNKNOWN_VARIANCE] * 3)
    return stamped(estimate.stamp, _frames(frame, child_frame) + _uncertain_pose(estimate, heading) + twist)


def to_transform(stamp: int, translation: Array, yaw: float | Attitude, frame: str, child_frame: str) -> bytes:
    """A tf2_msgs/TFMessage with one transform."""
    start = _ONE_TRANSFORM.pack(LITTLE_ENDIAN, 1, *divmod(stamp, 10**9))
    return start + _frames(frame, child_frame, shift=4) + _pose(translation.tolist(), yaw)


@lru_cache(maxsize=4096)
def _frames(*names: str, shift: int = 0) -> bytes:
    """The names that follow a stamp, padded for the numbers after them. `shift` bytes precede the stamp."""
    writer = Writer()
    writer.data += bytes(shift)
    for name in names:
        writer.text(name)
    return bytes(writer.align(8).data[shift:])


def _pose(position: Sequence[float], yaw: float | Attitude) -> bytes:
    if isinstance(yaw, Attitude):
        w, x, y, z = euler2quat(*yaw[:3])
        return _POSE.pack(*position, x, y, z, w)
    return _POSE.pack(*position, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def _uncertain_pose(estimate: Estimate, heading: Heading | Attitude) -> bytes:
    position, linear = estimate.position.tolist(), estimate.covariance[:3, :3]
    if isinstance(heading, Attitude):
        return _pose(position, heading) + _covariance(linear, *heading[3:])
    return _pose(position, heading.yaw) + _covariance(linear, UNKNOWN_VARIANCE, UNKNOWN_VARIANCE, heading.variance)


def _covariance(linear: Array, *angular: float) -> bytes:
    x, y, (zx, zy, zz) = linear.tolist()
    return _COVARIANCE.pack(*x, *y, zx, zy, max(zz, _LEAST_VARIANCE), *angular)
