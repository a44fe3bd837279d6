"""The `load_hang` output."""

from geometry_msgs.msg import Vector3

from tscvpsto_msgs.msg import LoadHang, Payload
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.hang import tilt_of
from tscvpsto_ros.ros.inputs.hang import TOPIC
from tscvpsto_ros.ros.runtime.node import RELIABLE, CraneNode


class HangOutput:
    def __init__(self, node: CraneNode) -> None:
        self._node, self._publisher = node, node.create_publisher(LoadHang, TOPIC, RELIABLE)

    def publish(self, tracker: Tracker) -> None:
        """Says nothing while the tracker is still finding out, so that a planner waits for it."""
        estimate = tracker.estimator
        if not estimate.knows_hang:
            return
        (x, y, z), offset = estimate.hang
        message = LoadHang(
            down=Vector3(x=x, y=y, z=z),
            down_is_learnt=estimate.given_gravity is None,
            tilt_doubt=estimate.tilt_doubt,
            grip_offset=offset,
        )
        if log := estimate.log:
            message.payload = Payload(length=log.length, diameter=log.diameter, mass=log.mass)
        message.header.stamp, message.header.frame_id = (
            self._node.get_clock().now().to_msg(),
            self._node.base_frame,
        )
        self._publisher.publish(message)


def hang_values(tracker: Tracker) -> dict[str, object]:
    """For the diagnostics."""
    return {"tilt (deg)": tilt_of(tracker.hang.down), "grip offset (m)": tracker.hang.grip_offset}
