"""The messages of a pile's job."""

import array

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from rclpy.time import Time
from scipy.spatial.transform import Rotation

from tscvpsto_msgs.msg import Area, Returns
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.loading.pile.sight import Glimpse
from tscvpsto_ros.ros.conversion.messages import goal_from_pose, goal_to_pose, seconds
from tscvpsto_ros.world.scene import Box
from tscvpsto_ros.world.transform import Transform


def area_to_message(area: Box, frame: str = "") -> Area:
    message = Area(half_size=Vector3(**dict(zip("xyz", area.half_size.tolist(), strict=True))))
    message.center.header.frame_id, message.center.pose = (
        frame,
        goal_to_pose(np.append(area.center, area.yaw)),
    )
    return message


def area_from_message(message: Area, centre: Pose, name: str) -> Box:
    """`centre` is the message's own, in the base frame."""
    try:
        *middle, yaw = goal_from_pose(centre).tolist()
    except CraneError as error:
        raise CraneError(error.code, f"the {name}: {error}") from None
    size = message.half_size
    return Box(np.array(middle), np.array([size.x, size.y, size.z]), yaw, name)


def glimpse_to_message(glimpse: Glimpse, frame: str) -> Returns:
    message = Returns(points=array.array("f", glimpse.points.astype(np.float32).tobytes()))
    message.header.frame_id, message.header.stamp = frame, Time(seconds=max(glimpse.stamp, 0.0)).to_msg()
    turn = Rotation.from_matrix(glimpse.grip.rotation).as_quat().tolist()
    message.grip.position = Point(**dict(zip("xyz", glimpse.grip.translation.tolist(), strict=True)))
    message.grip.orientation = Quaternion(**dict(zip("xyzw", turn, strict=True)))
    return message


def glimpse_from_message(message: Returns) -> Glimpse | None:
    """None for a malformed one."""
    at, turn = message.grip.position, message.grip.orientation
    place, quaternion = np.array([at.x, at.y, at.z]), np.array([turn.x, turn.y, turn.z, turn.w])
    if len(message.points) % 3 or not (np.isfinite([*place, *quaternion]).all() and quaternion.any()):
        return None
    points = np.frombuffer(message.points, np.float32).reshape(-1, 3).astype(float)
    grip = Transform(Rotation.from_quat(quaternion).as_matrix(), place)
    return Glimpse(seconds(message.header.stamp), points[np.isfinite(points).all(axis=1)], grip)
