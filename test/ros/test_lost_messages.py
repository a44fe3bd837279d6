"""Fast DDS repairs a lost message at the next heartbeat, which the bundled profile brings forward."""

from harness import ros_session
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.nodes.dds import PROFILE_VARIABLE


def test_heartbeats_come_sooner_than_by_default(ros):
    tracker = ros.start("tracker")
    brakes = ros.publisher(JointTrajectory, "joint_trajectory")
    # A reader acknowledges only in answer to a heartbeat, so without the profile each wait takes 3 s.
    for _ in range(3):
        brakes.publish(JointTrajectory())
        assert brakes.wait_for_all_acked(Duration(seconds=2.5))
    assert "heartbeatPeriod" not in tracker.output


def test_a_users_own_profile_is_kept_with_a_warning(tmp_path, monkeypatch):
    own = tmp_path / "own.xml"
    own.write_text('<profiles xmlns="http://www.eprosima.com"/>')
    with ros_session(tmp_path) as ros, monkeypatch.context() as patch:
        patch.setenv(PROFILE_VARIABLE, str(own))
        bridge = ros.start("valve_bridge", can_interface="virtual")
    assert f"{own}, which sets no heartbeatPeriod" in bridge.output
