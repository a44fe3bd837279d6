"""An IMU as REP 145 has it, and those that cannot give gravity."""

import pytest
from sensor_msgs.msg import Imu

from tscvpsto_ros.ros.inputs.gravity import GravityInput
from tscvpsto_ros.ros.inputs.transforms import Frames


@pytest.mark.parametrize(
    ("upward", "covariance", "cause"),
    [(9.81, 0.0, ""), (0.0, -1.0, "it has no accelerometer"), (1.0, 0.0, "1.00 m/s²")],
    ids=["sound", "orientation alone", "in g, as a Livox"],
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
