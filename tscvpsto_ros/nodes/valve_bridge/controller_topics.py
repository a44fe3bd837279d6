"""The velocity drive's link: topics to someone else's controller, in place of a CAN bus."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tscvpsto_ros.drives.velocity_drive import ControllerReport, Rival, Speeds, Unsafe
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.nodes.valve_bridge.speed_scaling import SpeedScaling
from tscvpsto_ros.ros.conversion.messages import to_duration
from tscvpsto_ros.ros.runtime.drive_parameters import check_grapple, streamed_joints
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import PolledSubscription, publish_without_gil

# An old command must never be sent again.
_NEWEST_ONLY = QoSProfile(depth=1)
_ECHOES = 50
# Seconds. A controller whose clock is a little behind would otherwise steer for the first point.
_BACKDATED = 0.05


def _taken(subscription: PolledSubscription, message_type: type) -> Iterator[Any]:
    for _ in range(SENSOR.depth):
        if (data := subscription.take()) is None:
            return
        yield deserialize_message(data.tobytes(), message_type)


class _Outlet:
    """A publisher that also listens, to tell whether it is the only one."""

    def __init__(self, node: CraneNode, message_type: type, topic: str) -> None:
        self.topic, self._type = topic, message_type
        self._publisher = node.create_publisher(message_type, topic, _NEWEST_ONLY)
        self._echoes = PolledSubscription(node, message_type, topic, SENSOR)
        self._unheard: deque[Any] = deque(maxlen=_ECHOES)

    @property
    def has_listener(self) -> bool:
        return bool(self._publisher.get_subscription_count() > 1)

    def publish(self, message: Any) -> None:
        self._unheard.append(message)
        publish_without_gil(self._publisher, message)

    def has_rival(self) -> bool:
        found = False
        for message in _taken(self._echoes, self._type):
            if message in self._unheard:
                self._unheard.remove(message)
            else:
                found = True
        return found


class ControllerTopics:
    """Sends and receives like a `CanBus`, on the link's thread."""

    is_open = False  # nothing stays queued after a failure

    def __init__(self, node: CraneNode) -> None:
        check_grapple(node)
        self._node, self._scale, self._jaw_speed = (
            node,
            node.crane.ros_joints.scale,
            node.params.grapple_speed,
        )
        self._streamed = streamed_joints(node)
        self._positions = dict.fromkeys(self._streamed, math.nan)
        self._array = _Outlet(node, Float64MultiArray, "velocity_commands")
        self._stream = _Outlet(node, JointTrajectory, "velocity_trajectory")
        self._scaling = SpeedScaling(node, self._stream.topic)
        self._jaws = _Outlet(node, Float64MultiArray, "grapple_commands")
        self._reports = PolledSubscription(node, String, "controller_fault", SENSOR)
        self._states = PolledSubscription(node, JointState, "joint_states", SENSOR)

    def receive(self) -> list[ControllerReport | Rival | Unsafe]:
        """Raises `CraneError` while no controller can get the commands."""
        for state in _taken(self._states, JointState):
            for name, position in zip(state.name, state.position, strict=False):
                if name in self._positions and math.isfinite(position):
                    self._positions[name] = position
        if not (self._array.has_listener or self._stream.has_listener):
            raise _failure("nothing subscribes to velocity_commands or velocity_trajectory")
        rivals = [Rival(each.topic) for each in (self._array, self._stream, self._jaws) if each.has_rival()]
        reports = [ControllerReport(report.data[:200]) for report in _taken(self._reports, String)]
        if (jaws := self._node.params.grapple_joint) and math.isnan(self._positions[jaws]):
            raise _failure(f"no position for the grapple_joint {jaws} has come on joint_states")
        # No failure of the link, as such a controller needs the messages that ask for rest.
        unsafe = [Unsafe(cause)] if (cause := self._scaling.fault) else []
        return [*rivals, *unsafe, *reports]

    def send(self, messages: Iterable[Speeds]) -> None:
        for speeds in messages:
            velocities = np.column_stack([speeds.joints * self._scale, speeds.jaws * self._jaw_speed]) + 0.0
            self._array.publish(Float64MultiArray(data=velocities[0, :5].tolist()))
            self._jaws.publish(Float64MultiArray(data=velocities[0, 5:].tolist()))
            if self._stream.has_listener and not any(map(math.isnan, self._positions.values())):
                self._stream.publish(
                    self._trajectory(speeds.times, velocities[:, [*self._streamed.values()]])
                )

    def close(self) -> None:
        """The node destroys the topics."""

    def _trajectory(self, times: np.ndarray, velocities: np.ndarray) -> JointTrajectory:
        """Stamped, so that a controller refuses one that has been held up past its end."""
        now = self._node.now()
        start = max(now - _BACKDATED, 0.0)
        times = np.r_[0.0, times[1:] + now - start]
        steps = np.diff(times)[:, None] * (velocities[1:] + velocities[:-1]) / 2
        first = np.array(list(self._positions.values())) - (now - start) * velocities[0]
        message = JointTrajectory(joint_names=list(self._streamed))
        message.header.stamp = Time(seconds=start).to_msg()
        message.points = [
            JointTrajectoryPoint(
                positions=at.tolist(), velocities=speed.tolist(), time_from_start=to_duration(t)
            )
            for t, at, speed in zip(times, np.cumsum([first, *steps], axis=0), velocities, strict=True)
        ]
        return message


def _failure(cause: str) -> CraneError:
    return CraneError(ErrorCode.VALVE_FAULT, cause)
