"""The `modelled_swing` topic: a tracker without swing sensors gives its model's passive joints there."""

from collections.abc import Callable

import numpy as np
from sensor_msgs.msg import JointState

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode

TOPIC = "modelled_swing"


def is_swing_modelled(node: CraneNode) -> bool:
    """Whether the tracker that is running has no swing sensors."""
    return node.is_published(TOPIC)


def listen_to_modelled_swing(node: CraneNode, on_swing: Callable[[float, Floats], None]) -> None:
    """`on_swing(stamp, angles)` gets the two passive joints (2,) in model units."""
    sensors = node.crane.sensors

    def receive(message: JointState) -> None:
        if list(message.name) == list(sensors.names[5:]) and len(message.position) == 2:
            angles = sensors.to_model(np.append(np.zeros(5), message.position))[5:]
            on_swing(seconds(message.header.stamp), angles)

    node.create_subscription(JointState, TOPIC, receive, SENSOR)
