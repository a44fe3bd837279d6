"""What a crane's own drivers would publish, sent from the test's node."""

import array

import numpy as np
from geometry_msgs.msg import Point
from sensor_msgs.msg import JointState

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.ros.runtime.node import SENSOR

PARKED = (0.0, 0.9, 1.6, 0.5, 0.0)
GROUND_Z = -1.2


class Driver:
    """Publishes `messages`, a list of JointState fields, 50 times a second; stamps are `skew` seconds off."""

    def __init__(self, ros, positions=PARKED, qos=SENSOR):
        self._ros, self.skew, self.rounds = ros, 0.0, 0
        self.set(positions)
        self._publisher = ros.node.create_publisher(JointState, "joint_states", qos)
        ros.node.create_timer(0.02, self._publish)

    def set(self, positions):
        self.messages = [{"name": list(JOINTS), "position": list(map(float, positions))}]

    def flush(self):
        """Wait until ten more rounds have gone out."""
        target = self.rounds + 10
        self._ros.wait_for(lambda: self.rounds >= target and self._publisher.get_subscription_count())

    def _publish(self):
        for fields in self.messages:
            message = JointState(**fields)
            stamp = self._ros.node.get_clock().now().nanoseconds + round(self.skew * 1e9)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
            self._publisher.publish(message)
        self.rounds += 1


def map_message(balls=(), voxel_size=0.4, half_width=13.0, frame="crane_base", edit=None):
    """The ground and some balls (x, y, z, radius), measured here and not by the package."""
    side, up = np.arange(-half_width, half_width, voxel_size), np.arange(-2.0, 14.0, voxel_size)
    x, y, z = np.meshgrid(side, side, up, indexing="ij", sparse=True)
    values = np.broadcast_to(z - GROUND_Z, (len(side), len(side), len(up))).astype(np.float32)
    for bx, by, bz, radius in balls:
        np.minimum(values, np.sqrt((x - bx) ** 2 + (y - by) ** 2 + (z - bz) ** 2) - radius, out=values)
    if edit:
        edit(values, x, y, z)
    message = DistanceField(
        origin=Point(x=-half_width, y=-half_width, z=-2.0),
        voxel_size=voxel_size,
        shape=list(values.shape),
        distances=array.array("f", values.tobytes()),
        exact=True,
    )
    message.header.frame_id = frame
    return message
