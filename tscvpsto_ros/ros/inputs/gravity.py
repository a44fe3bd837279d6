"""Gravity's direction in the base frame: from `imu`, or else from a scene file."""

import time
from dataclasses import dataclass

import numpy as np
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Header

from tscvpsto_ros.arrays import Point
from tscvpsto_ros.control.estimation.gravity import MeanGravity
from tscvpsto_ros.crane.hang import tilt_of
from tscvpsto_ros.crane.imu_check import TELLING_TILT, MirrorCheck, check_upright
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.inputs.distance_field import MapParameters
from tscvpsto_ros.ros.inputs.plumb_line import PlumbLine
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode
from tscvpsto_ros.ros.runtime.parameters import parameter
from tscvpsto_ros.ros.runtime.without_gil import NotForExecutors
from tscvpsto_ros.world.scene import load_gravity

_TOPIC = "imu"
_POLL_PERIOD = 0.1  # s
# Of a faster IMU, each poll takes the latest samples, which is plenty for a mean.
_QUEUE = QoSProfile(depth=20, reliability=SENSOR.reliability)
_DISCOVERY = 3.0  # s


@dataclass(frozen=True)
class SiteParameters(MapParameters):
    """For the nodes that need to know which way is down."""

    scene: str = parameter("", "A scene file, for its keep-out zones, and its gravity while there is no IMU")


class GravityInput:
    """Safe to read from any thread. An IMU that cannot be used counts as none, and `warning` says why."""

    def __init__(self, node: CraneNode, frames: Frames, scene: str) -> None:
        self.warning = ""
        self._node, self._frames, self._mean = node, frames, MeanGravity()
        self._of_scene = load_gravity(scene) if scene else None
        self._of_imu: Point | None = None
        self._plumb_line: PlumbLine | None = None
        self._mirrors, self._started_at = MirrorCheck(), time.monotonic()
        # Waking the executor for each sample would cost more than reading it.
        self._queue = node.create_subscription(
            Imu, _TOPIC, lambda _: None, _QUEUE, callback_group=NotForExecutors()
        )
        node.create_steady_timer(_POLL_PERIOD, self._take_queued)

    @property
    def down(self) -> Point | None:
        """A unit vector, or None where nothing gives one."""
        return self._of_imu or self._of_scene

    @property
    def source(self) -> str:
        return "imu" if self._of_imu else "scene" if self._of_scene else "grapple"

    @property
    def is_awaited(self) -> bool:
        """Whether there is an IMU that may not have been heard for long enough yet."""
        is_young = time.monotonic() - self._started_at < _DISCOVERY
        return is_young and not (self._of_imu or self.warning) and self._node.is_published(_TOPIC)

    def _take_queued(self) -> None:
        with self._queue.handle:
            taken = [self._queue.handle.take_message(Imu, False) for _ in range(_QUEUE.depth)]
        now, messages = time.monotonic(), [each[0] for each in taken if each]
        try:
            self._add(now, messages)
            if down := self._mean.down(now):
                self._check(now, down)
            self._of_imu = down
            if messages and not self._of_imu and not any(map(_has_acceleration, messages)):
                raise ValueError("its linear_acceleration_covariance of -1 says that it has no accelerometer")
            self.warning = "" if self._of_imu else self.warning
        except (CraneError, ValueError) as error:
            self._of_imu, self.warning = None, f"imu is not used: {error}"
            self._node.get_logger().warning(self.warning, throttle_duration_sec=30.0)

    def _check(self, now: float, down: Point) -> None:
        check_upright(down)
        if tilt_of(down) > TELLING_TILT:
            self._plumb_line = self._plumb_line or PlumbLine(self._node)
            if (joints := self._plumb_line.joints(now)) is not None:
                self._mirrors.add(now, joints, down)
        self._mirrors.check()

    def _add(self, now: float, messages: list[Imu]) -> None:
        for frame in {message.header.frame_id for message in messages}:
            rotation = self._frames.lookup(Header(frame_id=frame), "IMU").rotation
            for message in messages:
                if message.header.frame_id == frame and _has_acceleration(message):
                    sample = message.linear_acceleration
                    self._mean.add(now, rotation @ np.clip([sample.x, sample.y, sample.z], -1e6, 1e6))


def _has_acceleration(message: Imu) -> bool:
    """REP 145 marks a quantity that is not reported so."""
    return bool(message.linear_acceleration_covariance[0] != -1)
