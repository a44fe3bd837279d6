"""Conversion between ROS messages and the package's own values."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Pose, Quaternion
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tscvpsto_msgs.msg import GrappleStatus, Payload
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.model import RosJoints
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.planning.trajectory import MAX_POINTS, Trajectory


def seconds(time: Time | Duration) -> float:
    """A stamp or a duration in seconds."""
    return time.sec + time.nanosec * 1e-9


def to_duration(span: float) -> Duration:
    """Seconds, rounded to whole nanoseconds."""
    sec, nanosec = divmod(round(span * 1e9), 10**9)
    return Duration(sec=sec, nanosec=nanosec)


def yaw_to_quaternion(yaw: float) -> Quaternion:
    """A turn about z."""
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def goal_to_pose(goal: Floats) -> Pose:
    """From x, y, z and yaw."""
    x, y, z, yaw = goal.tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=yaw_to_quaternion(yaw))


def goal_from_pose(pose: Pose) -> Floats:
    """x, y, z and yaw. Yaw is the heading of the pose's x axis: the grapple hangs, so tilt is ignored."""
    position = [pose.position.x, pose.position.y, pose.position.z]
    if not np.isfinite(position).all():
        raise InputError(f"the goal's position must be finite, got {position}", ErrorCode.INVALID_GOAL)
    parts = [pose.orientation.x, pose.orientation.y, pose.orientation.z, pose.orientation.w]
    norm = math.hypot(*parts)
    if not 1e-6 < norm < math.inf:
        raise InputError(f"the goal's quaternion {parts} is not a rotation", ErrorCode.INVALID_GOAL)
    x, y, z, w = (part / norm for part in parts)
    along_x, along_y = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z)
    # Nearer to vertical than this, rounding in the quaternion decides the heading.
    if math.hypot(along_x, along_y) < 0.05:
        raise InputError("the goal's x axis is vertical, so it gives no yaw", ErrorCode.INVALID_GOAL)
    return np.array([*position, math.atan2(along_y, along_x)])


def log_from_message(message: Payload) -> Log | None:
    """None for an empty grapple. Raises `InputError` for a log that cannot be."""
    if message.length == message.diameter == message.mass == 0:
        return None
    return Log(message.length, message.diameter, message.mass)


def log_to_message(log: Log | None) -> Payload:
    return Payload(length=log.length, diameter=log.diameter, mass=log.mass) if log else Payload()


def jaws_from_message(status: GrappleStatus) -> JawState:
    return JawState(status.state) if status.state <= max(JawState) else JawState.UNKNOWN


def joint_order(names: Sequence[str], ros_joints: RosJoints, what: str, code: ErrorCode) -> list[int]:
    """Where each of the crane's joints stands in `names`, which must hold those joints and no others."""
    if sorted(names) != sorted(ros_joints.names):
        listed = ", ".join(name[:40] for name in names[:12]) or "none"
        raise InputError(f"{what} must name the joints {', '.join(ros_joints.names)}, got {listed}", code)
    return [names.index(name) for name in ros_joints.names]


def named_values(
    names: Sequence[str], values: Sequence[float], ros_joints: RosJoints, others: Floats, what: str
) -> Floats:
    """(5,) in the crane's order, and as in `others` for a joint that is not named. Each value is a `what`."""
    if not names or len(set(names)) != len(names) or not set(names) <= set(ros_joints.names):
        listed = ", ".join(name[:40] for name in names[:12]) or "none"
        cause = f"expected some of the joints {', '.join(ros_joints.names)}, each once, got {listed}"
        raise InputError(cause, ErrorCode.INVALID_GOAL)
    if len(values) != len(names):
        cause = f"expected a {what} for each of the {len(names)} names, got {len(values)}"
        raise InputError(cause, ErrorCode.INVALID_GOAL)
    given = dict(zip(names, values, strict=True))
    return np.array([given.get(name, other) for name, other in zip(ros_joints.names, others, strict=True)])


def trajectory_to_message(trajectory: Trajectory, ros_joints: RosJoints) -> JointTrajectory:
    """Stamped 0, which means now. Accelerations jump at the points, so they are left out."""
    message = JointTrajectory(joint_names=list(ros_joints.names))
    positions = ros_joints.to_ros(trajectory.positions)
    for time, position, velocity in zip(
        trajectory.times.tolist(),
        positions.tolist(),
        (trajectory.velocities * ros_joints.scale).tolist(),
        strict=True,
    ):
        point = JointTrajectoryPoint(
            positions=position, velocities=velocity, time_from_start=to_duration(time)
        )
        message.points.append(point)
    return message


def trajectory_from_message(
    message: JointTrajectory, ros_joints: RosJoints, start: Floats | None = None
) -> Trajectory:
    """In model units. Raises `InputError` with the reason for a message that is no motion of this crane.

    As for ROS controllers, a first point later than time 0 is reached from `start`, shape (5,), if given.
    """
    code = ErrorCode.INVALID_TRAJECTORY
    order = joint_order(message.joint_names, ros_joints, "a trajectory", code)
    if not 0 < len(message.points) <= MAX_POINTS:
        raise InputError(f"a trajectory needs 1 to {MAX_POINTS} points, got {len(message.points)}", code)
    for index, point in enumerate(message.points):
        if not len(point.positions) == len(point.velocities) == len(order):
            raise InputError(
                f"point {index} of the trajectory needs five positions and five velocities", code
            )
    times = np.array([seconds(point.time_from_start) for point in message.points])
    positions = ros_joints.to_model(np.array([point.positions for point in message.points])[:, order])
    velocities = np.array([point.velocities for point in message.points])[:, order] / ros_joints.scale
    if times[0] > 0 and start is not None:
        return Trajectory(
            np.r_[0.0, times], np.vstack([start, positions]), np.vstack([0 * start, velocities])
        )
    return Trajectory(times, positions, velocities)


def trajectory_digest(message: JointTrajectory) -> str:
    """Names a trajectory on the side topics: the same in its sender and in every receiver."""
    digest = hashlib.sha256("\n".join(message.joint_names).encode())
    # One point past the limit is enough to tell an oversized trajectory from any that is followed.
    for point in message.points[: MAX_POINTS + 1]:
        digest.update(f"{point.time_from_start.sec}.{point.time_from_start.nanosec}".encode())
        digest.update(bytes(point.positions) + bytes(point.velocities))
    return digest.hexdigest()[:32]
