"""Goals and maps in other frames, through tf2_ros into the planner's own process."""

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from harness import goal_message, ros_session
from rclpy.duration import Duration
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from tscvpsto_msgs import msg
from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.ros.conversion.field_message import field_to_message
from tscvpsto_ros.ros.conversion.messages import yaw_to_quaternion
from tscvpsto_ros.ros.runtime.node import LATCHED
from tscvpsto_ros.world.field import DistanceField

tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")

CRANE = load_crane()
Result = PlanToPose.Result


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("frames"), "rear") as ros:
        ros.start("planner", unknown_space="free")
        joints = ros.publisher(JointState, "joint_states")
        state = JointState(name=CRANE.ros_joints.names, position=[0.0, 0.9, 1.8, 1.0, 0.0])
        ros.node.create_timer(0.05, lambda: joints.publish(state))
        yield ros


def frame(name, x, y, z, yaw):
    pose = TransformStamped(header=Header(frame_id="crane_base"), child_frame_id=name)
    pose.transform.translation.x, pose.transform.translation.y, pose.transform.translation.z = x, y, z
    pose.transform.rotation = yaw_to_quaternion(yaw)
    return pose


def until(ros, goal, code):
    """The first result with that code: transforms and maps take their time to arrive."""
    goal.plan_only = True
    return ros.wait_for(lambda: (result := ros.result(goal)).error_code == code and result, f"code {code}")


def test_a_goal_in_a_tilted_frame(ros):
    turn, shift = Rotation.from_euler("xyz", [0.5, -0.3, 2.0]), np.array([1.0, 2.0, 3.0])
    camera = frame("camera", *shift, 0.0)
    rotation = camera.transform.rotation
    rotation.x, rotation.y, rotation.z, rotation.w = turn.as_quat()
    tf2_ros.StaticTransformBroadcaster(ros.node).sendTransform(camera)
    goal = goal_message(*turn.inv().apply([4.0, -3.0, 2.5] - shift), frame="/camera")
    seen = goal.target.pose.orientation
    seen.x, seen.y, seen.z, seen.w = -2 * (turn.inv() * Rotation.from_euler("z", 0.7)).as_quat()
    end = tip_pose(CRANE.geometry, until(ros, goal, Result.OK).trajectory.points[-1].positions)
    np.testing.assert_allclose([*end[:3], wrap_angle(end[3])], [4.0, -3.0, 2.5, 0.7], atol=1e-4)
    seen.x = seen.y = seen.z = seen.w = 0.0
    assert ros.result(goal).error_code == Result.INVALID_GOAL


def test_a_transform_whose_publisher_has_died_is_not_trusted(ros):
    old = frame("drone", 1.0, 0.0, 0.0, 0.0)
    old.header.stamp = (ros.node.get_clock().now() - Duration(seconds=60)).to_msg()
    broadcaster = tf2_ros.TransformBroadcaster(ros.node)
    timer = ros.node.create_timer(0.1, lambda: broadcaster.sendTransform(old))
    goal = goal_message(4.0, -3.0, 2.5, frame="drone", plan_only=True)
    ros.wait_for(lambda: "is its publisher running" in ros.result(goal).error_msg, "the refusal")
    timer.cancel()


def test_a_map_waits_for_its_frame_and_follows_it_when_the_truck_drives(ros):
    # A trunk of 0.2 m radius at x = 1, y = 0 of the frame "site".
    x, y, _ = np.indices((31, 31, 61)) * 0.2 - 3.0
    trunk = DistanceField((-3, -3, -3), 0.2, np.hypot(x - 1, y) - 0.2, exact=True)
    maps = ros.publisher(msg.DistanceField, "distance_field", LATCHED)
    maps.publish(field_to_message(trunk, Header(frame_id="site")))
    refusal = until(ros, goal_message(4.0, -3.0, 2.5), Result.FRAME_ERROR)
    assert "'site'" in refusal.error_msg and "'crane_base'" in refusal.error_msg

    site = [frame("site", 3.4, -3.8, 0.0, np.arctan2(0.8, 0.6))]
    broadcaster = tf2_ros.TransformBroadcaster(ros.node)

    def broadcast():
        site[0].header.stamp = ros.node.get_clock().now().to_msg()
        broadcaster.sendTransform(site[0])

    ros.node.create_timer(0.1, broadcast)
    until(ros, goal_message(4.0, -3.0, 2.5), Result.GOAL_IN_COLLISION)
    site[0] = frame("site", 4.0, 4.0, 0.0, -np.pi / 2)
    until(ros, goal_message(4.0, 3.0, 2.5), Result.GOAL_IN_COLLISION)
    until(ros, goal_message(4.0, -3.0, 2.5), Result.OK)
