"""An IMU as REP 145 has it, and those that cannot give gravity."""

import math

import pytest
from geometry_msgs.msg import Vector3
from sensor_msgs.msg import Imu, JointState

from tscvpsto_msgs.msg import LoadHang
from tscvpsto_ros.ros.inputs.gravity import GravityInput
from tscvpsto_ros.ros.inputs.transforms import Frames


@pytest.mark.parametrize(
    ("upward", "covariance", "cause"),
    [
        (9.81, 0.0, ""),
        (0.0, -1.0, "it has no accelerometer"),
        (1.0, 0.0, "1.00 m/s²"),
        (-9.81, 0.0, "imu is not used: it has the base upside down"),
    ],
    ids=["sound", "orientation alone", "in g, as a Livox", "gravity for its reaction"],
)
def test_an_imu_gives_gravity_or_a_warning_with_the_cause(ros, upward, covariance, cause):
    ros.node.create_steady_timer = ros.node.create_timer
    frames, message = Frames(ros.node, "crane_base"), Imu()
    message.linear_acceleration.z, message.linear_acceleration_covariance[0] = upward, covariance
    gravity, publisher = GravityInput(ros.node, frames, ""), ros.node.create_publisher(Imu, "imu", 5)
    ros.node.create_timer(0.02, lambda: publisher.publish(message))
    try:
        ros.wait_for(lambda: gravity.down or gravity.warning, "gravity or a warning")
    finally:
        frames.close()
    assert cause in gravity.warning and gravity.down == (None if cause else (0, 0, -1))


def test_an_imu_with_a_mirrored_axis_is_named_by_how_the_grapple_hangs(ros, crane):
    node, tilt = ros.node, math.radians(4)
    node.create_steady_timer, node.crane = node.create_timer, crane
    # The base leans to its left, which is where the grapple hangs and where the IMU should read less.
    messages = {
        "imu": Imu(linear_acceleration=Vector3(y=9.81 * math.sin(tilt), z=9.81 * math.cos(tilt))),
        "joint_states": JointState(
            name=crane.sensors.names, position=[0, 0.5, 1.5, 0, 0, math.pi / 2 - 2, tilt]
        ),
        "load_hang": LoadHang(),
    }
    publishers = {topic: node.create_publisher(type(each), topic, 5) for topic, each in messages.items()}
    frames = Frames(node, "crane_base")
    gravity = GravityInput(node, frames, "")
    node.create_timer(0.03, lambda: [publishers[topic].publish(each) for topic, each in messages.items()])
    try:
        ros.wait_for(lambda: gravity.warning, "a warning")
    finally:
        frames.close()
    assert "imu is not used" in gravity.warning and "y axis were mirrored" in gravity.warning
    assert (gravity.down, gravity.source) == (None, "grapple")
