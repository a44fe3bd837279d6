"""The empty grapple as a plumb line: a few samples a second of the joints, to check an IMU by."""

import math
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from tscvpsto_msgs.msg import LoadHang
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.ros.inputs import hang
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import NotForExecutors

# The passive joints may come from a publisher of their own.
_QUEUE = QoSProfile(depth=4, reliability=SENSOR.reliability)
_MAX_AGE = 0.5  # s


class PlumbLine:
    """No executor serves it: its owner calls `joints`."""

    def __init__(self, node: CraneNode) -> None:
        self._sensors, self._is_empty = node.crane.sensors, False
        self._readings = dict.fromkeys(self._sensors.names, (-math.inf, math.nan))
        self._states, self._hangs = (
            node.create_subscription(kind, topic, lambda _: None, _QUEUE, callback_group=NotForExecutors())
            for kind, topic in ((JointState, "joint_states"), (LoadHang, hang.TOPIC))
        )

    def joints(self, now: float) -> Floats | None:
        """All seven (7,), if they are measured and the tracker has no payload. `now` is in steady seconds."""
        for message in _taken(self._hangs):
            self._is_empty = not message.payload.length
        for message in _taken(self._states):
            for name, position in zip(message.name, message.position, strict=False):
                if name in self._readings and math.isfinite(position):
                    self._readings[name] = now, position
        times, positions = np.array(list(self._readings.values())).T
        return self._sensors.to_model(positions) if self._is_empty and now - times.min() < _MAX_AGE else None


def _taken(subscription: Any) -> list[Any]:
    with subscription.handle:
        taken = [subscription.handle.take_message(subscription.msg_type, False) for _ in range(_QUEUE.depth)]
    return [each[0] for each in taken if each]
