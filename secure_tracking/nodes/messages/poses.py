"""Estimates as poses and odometry, and back."""

import math

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry
from std_msgs.msg import Header
from transforms3d.euler import euler2quat, quat2euler
from transforms3d.quaternions import quat2mat

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.nodes.messages.header import stamp_of
from secure_tracking.site.devices import FARTHEST
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Estimate, Heading, Status
from secure_tracking.view.rviz import local_frame

# A target at rest seems faster than this, in squared standard deviations, one time in a hundred.
_MOVING = 9.21
_UNIFORM_ANGLE = math.pi**2 / 3  # the variance of an angle of which nothing is known


def heading_of(estimate: Estimate, before: Heading, filtered: Estimate | None = None) -> Heading:
    """The direction of travel. While the velocity cannot be told from 0, the earlier yaw is held, and is unknown.

    For a prediction, give the estimate at the newest range as `filtered`, which then decides whether the target moves.
    A prediction allows for a rare sharp manoeuvre, so within tenths of a second its covariance hides any speed.
    """
    across, determinant = _velocity_spread(filtered or estimate)
    if across <= _MOVING * determinant:
        return Heading(before.yaw)
    if filtered:
        across, _ = _velocity_spread(estimate)
    vx, vy = estimate.velocity[:2].tolist()
    yaw, fourth_power = math.atan2(vy, vx), (vx * vx + vy * vy) ** 2
    return Heading(yaw, across / fourth_power) if across < _UNIFORM_ANGLE * fourth_power else Heading(yaw)


def _velocity_spread(estimate: Estimate) -> tuple[float, float]:
    """The variance across the velocity times the squared speed, and the determinant of P. Their ratio is vᵀP⁻¹v."""
    vx, vy = estimate.velocity[:2].tolist()
    (xx, xy), (_, yy) = estimate.covariance[3:5, 3:5].tolist()
    return vy * vy * xx - 2 * vx * vy * xy + vx * vx * yy, max(xx * yy - xy * xy, 0.0)


def to_point(position: Array) -> Point:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def to_quaternion(yaw: float) -> Quaternion:
    w, x, y, z = map(float, euler2quat(0.0, 0.0, yaw))
    return Quaternion(x=x, y=y, z=z, w=w)


def to_pose(position: Array, yaw: float) -> Pose:
    return Pose(position=to_point(position), orientation=to_quaternion(yaw))


def to_pose_stamped(header: Header, position: Array, yaw: float) -> PoseStamped:
    return PoseStamped(header=header, pose=to_pose(position, yaw))


def from_odometry(odometry: Odometry, target: str, status: Status) -> Estimate:
    """The message has no room for the covariance between position and velocity, so that is 0."""
    pose, linear = odometry.pose.pose, odometry.twist.twist.linear
    q = pose.orientation
    turn = quat2mat((q.w, q.x, q.y, q.z))
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = np.reshape(odometry.pose.covariance, (6, 6))[:3, :3]
    covariance[3:, 3:] = turn @ np.reshape(odometry.twist.covariance, (6, 6))[:3, :3] @ turn.T
    velocity = turn @ [linear.x, linear.y, linear.z]
    return Estimate(target, stamp_of(odometry.header), position_of(pose), velocity, covariance, status)


def position_of(pose: Pose) -> Array:
    return np.array([pose.position.x, pose.position.y, pose.position.z])


def from_initial_pose(message: PoseWithCovarianceStamped, site: Site) -> tuple[Array, Array]:
    """Return the position and its covariance. A variance of 0 is unset, as RViz leaves that of z, and becomes 1 m²."""
    frame, local = message.header.frame_id, local_frame(site)
    if frame.lstrip("/") not in ("", site.output.frame, local.name):
        raise InputError(f"An initial pose is in the frame {frame[:64]!r}. Give it in {site.output.frame!r}.")
    position, covariance = position_of(message.pose.pose), np.reshape(message.pose.covariance, (6, 6))[:3, :3]
    if frame.lstrip("/") == local.name:
        position += local.origin
    if not ((np.abs(position) <= FARTHEST).all() and (np.abs(covariance) <= FARTHEST).all()):
        raise InputError("An initial pose holds NaN, infinity or a huge number. Give a position in m.")
    covariance = (covariance + covariance.T) / 2 + np.diag(np.diag(covariance) == 0)
    if np.linalg.eigvalsh(covariance)[0] <= 0:
        raise InputError("An initial pose has a covariance that is not positive definite. Give positive variances.")
    return position, covariance


def initial_heading(message: PoseWithCovarianceStamped) -> Heading | None:
    """The yaw of an initial pose, if it comes with a variance below 1 rad², as it does from RViz."""
    q, variance = message.pose.pose.orientation, float(message.pose.covariance[35])
    norm = math.hypot(q.w, q.x, q.y, q.z)
    if not (math.isfinite(norm) and 0 <= variance < math.inf):
        raise InputError("An initial pose has an orientation or a yaw variance that is NaN, infinite or negative.")
    return Heading(quat2euler((q.w, q.x, q.y, q.z))[2], variance) if 0.9 < norm < 1.1 and 0 < variance < 1 else None


def rotation_about_z(yaw: float) -> Array:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def tilt_in(odometry: Odometry) -> tuple[float, ...]:
    """Roll, pitch and their variances. All are NaN where they are unknown."""
    q, variances = odometry.pose.pose.orientation, odometry.pose.covariance[[21, 28]].tolist()
    return (*quat2euler((q.w, q.x, q.y, q.z))[:2], *variances) if variances[1] < math.pi**2 else (math.nan,) * 4


def yaw_in(odometry: Odometry) -> tuple[float, float]:
    """The yaw and its variance. Both are NaN where the yaw is unknown."""
    q, variance = odometry.pose.pose.orientation, float(odometry.pose.covariance[35])
    return (quat2euler((q.w, q.x, q.y, q.z))[2], variance) if variance < math.pi**2 else (math.nan, math.nan)
