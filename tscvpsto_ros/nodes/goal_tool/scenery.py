"""What RViz shows whatever the goal: obstacles, the reach, the carried log and the path being driven."""

import contextlib
import math
import time

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.crane.urdf import link_prefix
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.nodes.goal_tool import preview
from tscvpsto_ros.nodes.goal_tool.shading import cloud_message
from tscvpsto_ros.nodes.goal_tool.surfaces import surface_below, surface_points
from tscvpsto_ros.ros.conversion.messages import trajectory_digest, trajectory_from_message
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE, SENSOR, CraneNode
from tscvpsto_ros.world.field import DistanceField

# In seconds. RViz's Reset erases what it has received, so even a static map is sent again.
_PERIOD, _MAP_PERIOD = 1.0, 5.0
_TRACKER_SILENCE = 1.0
_ABOVE_BOXES = 0.25  # m
_DRIVEN = ColorRGBA(r=0.25, g=0.65, b=1.0, a=1.0)
_REACH = ColorRGBA(r=0.75, g=0.75, b=0.55, a=1.0)
_BARK = ColorRGBA(r=0.8, g=0.58, b=0.3, a=1.0)


class Scenery:
    """Serves `~/obstacles` and `~/scene`, and draws nothing while nobody looks."""

    def __init__(self, node: CraneNode, maps: MapInput, payload: PayloadInput, hang: HangInput) -> None:
        self._node, self._maps, self._payload, self._hang = node, maps, payload, hang
        self._cloud: tuple[DistanceField, PointCloud2] | None = None
        self._reach: tuple[DistanceField, list[Marker]] | None = None
        self._driven: tuple[str, Marker] | None = None
        self._cloud_sent_at = self._driven_until = -math.inf
        self._obstacles = node.create_publisher(PointCloud2, "~/obstacles", LATCHED)
        self._scene = node.create_publisher(MarkerArray, "~/scene", LATCHED)
        node.create_subscription(JointTrajectory, "joint_trajectory", self._hear_trajectory, RELIABLE)
        node.create_subscription(TrackerStatus, "tracker_status", self._hear_tracker, SENSOR)
        node.create_steady_timer(_PERIOD, self._draw_obstacles)
        node.create_steady_timer(_PERIOD, self._draw_scene)

    def _hear_trajectory(self, message: JointTrajectory) -> None:
        self._driven, crane = None, self._node.crane
        if message.points and self._scene.get_subscription_count():
            # The tracker says what is wrong with it.
            with contextlib.suppress(CraneError):
                trajectory = trajectory_from_message(message, crane.ros_joints)
                line = preview.line_marker("driven", preview.tip_path(crane, trajectory), 0.1, _DRIVEN)
                self._driven = trajectory_digest(message), line
                self._driven_until = time.monotonic() + trajectory.duration
        self._draw_scene()

    def _hear_tracker(self, status: TrackerStatus) -> None:
        """A tracker knows better than the trajectory's duration when the move ends."""
        if self._driven and status.trajectory == self._driven[0]:
            is_following = status.state in (TrackerStatus.MOVING, TrackerStatus.SETTLING)
            self._driven_until = time.monotonic() + _TRACKER_SILENCE if is_following else -math.inf

    def _draw_obstacles(self) -> None:
        if not self._obstacles.get_subscription_count():
            return
        header = Header(frame_id=self._node.base_frame)
        try:
            field = self._maps.field()
        except CraneError:
            self._cloud = None
            self._obstacles.publish(cloud_message(np.empty((0, 3)), header))
            return
        if self._cloud is None or self._cloud[0] is not field:
            self._cloud, self._cloud_sent_at = (
                (field, cloud_message(surface_points(field), header)),
                -math.inf,
            )
        if time.monotonic() - self._cloud_sent_at > _MAP_PERIOD:
            self._cloud_sent_at = time.monotonic()
            self._obstacles.publish(self._cloud[1])

    def _draw_scene(self) -> None:
        if not self._scene.get_subscription_count():
            return
        markers = [self._driven[1]] if self._driven and time.monotonic() < self._driven_until else []
        with contextlib.suppress(CraneError):
            field = self._maps.field()
            if self._reach is None or self._reach[0] is not field:
                outline = reach_outline(self._node.crane, field)
                self._reach = (
                    field,
                    [] if outline is None else [preview.line_marker("reach", outline, 0.04, _REACH)],
                )
            markers += self._reach[1]
        with contextlib.suppress(CraneError):
            markers += self._carried_log()
        self._scene.publish(preview.marker_array(markers, self._node.base_frame))

    def _carried_log(self) -> list[Marker]:
        """In the grapple's frame, so that RViz swings it with the crane."""
        if (log := self._payload.log()) is None:
            return []
        crane, half = self._node.crane, math.sqrt(0.5)
        middle = Point(
            x=float(self._hang.hang().rounded().grip_offset),
            z=float(crane.dynamics.hanging.link_length - crane.body.log_drop),
        )
        return [
            Marker(
                header=Header(frame_id=f"{link_prefix(self._node.base_frame)}grapple"),
                ns="log",
                type=Marker.CYLINDER,
                pose=Pose(position=middle, orientation=Quaternion(y=half, w=half)),
                scale=Vector3(x=log.diameter, y=log.diameter, z=log.length),
                color=_BARK,
            )
        ]


def reach_outline(crane: Crane, field: DistanceField) -> Floats | None:
    """The arc (n, 3) within which the joints' limits let the grapple reach the ground, if that is mapped."""
    lower, upper = crane.limits.position
    joints = np.stack(np.meshgrid(0.0, *np.linspace(lower[1:4], upper[1:4], 24).T, 0.0), axis=-1)
    radii, _, heights, _ = tip_pose(crane.geometry, joints.reshape(-1, 5)).T
    slews = np.linspace(lower[0], min(upper[0], lower[0] + math.tau), 73)
    headings = np.column_stack([np.cos(slews), np.sin(slews)])
    above = [np.append(0.8 * radii.max() * heading, crane.geometry.pivot_height) for heading in headings[::6]]
    found = [place[2] for point in above if (place := surface_below(field, point, LEVEL)) is not None]
    if not found or not (is_low := heights <= np.median(found) + crane.body.log_drop).any():
        return None
    return np.column_stack(
        [radii[is_low].max() * headings, np.full(len(slews), np.median(found) + _ABOVE_BOXES)]
    )
