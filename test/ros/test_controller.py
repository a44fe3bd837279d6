"""The planner with a `FollowJointTrajectory` controller in the tracker's place, each a process."""

import importlib.util
import subprocess
import sys
import time

import numpy as np
import pytest
import trajectory_controller
from action_msgs.msg import GoalStatus
from harness import despite_stalls, goal_message, ros_session
from inputs import PARKED, map_message
from std_msgs.msg import String
from trajectory_controller import ACTION, Joints
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.msg import DistanceField, TrackerStatus
from tscvpsto_ros import ErrorCode, load_crane
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.ros.runtime.node import LATCHED

CRANE = load_crane()
HAS_MESSAGES = importlib.util.find_spec("control_msgs") is not None
needs_messages = pytest.mark.skipif(not HAS_MESSAGES, reason="control_msgs is not installed")


class Rig:
    def __init__(self, ros):
        self.ros, self.joints, self.controller = ros, Joints(ros, JOINTS, PARKED), None
        self.maps = ros.node.create_publisher(DistanceField, "distance_field", LATCHED)
        self._quirks = ros.node.create_publisher(String, "quirk", 10)
        self._taken = ros.listen(String, "quirk_taken")
        self.planner = ros.start("planner", controller=ACTION, tracker_timeout=1.0)

    def reset(self):
        is_new = self.controller is None or self.controller.poll() is not None
        if is_new:
            self.controller = subprocess.Popen([sys.executable, trajectory_controller.__file__])
        self.joints.offset, self.joints.is_heard, self.joints.is_alone = np.zeros(5), True, False
        self.maps.publish(map_message())
        self.ros.wait_for(lambda: self.joints.is_held, "the controller to hold")
        self.ros.wait_for(lambda: self.ros.diagnostics["planner"].level != b"\x02", "the planner's inputs")
        if is_new:
            # Only an answer proves that planner and controller have discovered each other.
            self.quirk("inactive")
            self.ros.wait_for(
                lambda: "rejected" in self.ros.result(goal_message(*self.slewed(0.1))).error_msg
            )
        self.quirk("")
        self.joints.set_points.clear()

    def quirk(self, word):
        def is_taken():
            self._quirks.publish(String(data=word))
            return self._taken and self._taken[-1].data == word

        self._taken.clear()
        self.ros.wait_for(is_taken, "the controller")

    def slewed(self, turn):
        joints = self.joints.positions.copy()
        joints[0] -= np.copysign(turn, joints[0])
        return tip_pose(CRANE.geometry, joints)

    def start_move(self, turn=2.5, speed=0.15):
        """A goal's handle, once the slew has that speed."""
        self.goal = self.slewed(turn)
        handle, points = self.ros.send_goal(goal_message(*self.goal)), self.joints.set_points

        def is_moving():
            assert handle.status != GoalStatus.STATUS_ABORTED, self.ros.outcome(handle).result.error_msg
            return points and abs(points[-1][6]) > speed

        self.ros.wait_for(is_moving, "motion")
        return handle

    def ends(self, handle, code, words=""):
        result = self.ros.outcome(handle).result
        assert (result.error_code, words in result.error_msg) == (code, True), result.error_msg
        return result

    @property
    def miss(self):
        return np.linalg.norm(tip_pose(CRANE.geometry, self.joints.positions)[:3] - self.goal[:3])

    def assert_has_braked(self, most_jump=2e-3):
        """To rest, short of the goal, within the acceleration limits and without a jump."""
        times, positions, velocities = np.split(np.array(self.joints.set_points), [1, 6], axis=1)
        steps = np.diff(times, axis=0)
        assert np.abs(velocities[-1]).max() < 1e-9 and self.miss > 0.5
        assert time.monotonic() - self.joints.moved_at > 0.2
        assert ((np.diff(velocities, axis=0) / steps)[:, None] / CRANE.limits.acceleration).max() < 1.05
        jumps = np.diff(positions, axis=0) - steps * (velocities[1:] + velocities[:-1]) / 2
        assert np.abs(jumps).max() < most_jump


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("controller")) as ros:
        rig = Rig(ros)
        yield rig
        if rig.controller:
            rig.controller.kill()
            rig.controller.wait()


@pytest.fixture
def rig(started):
    started.reset()
    return started


@pytest.mark.skipif(HAS_MESSAGES, reason="control_msgs is installed")
def test_the_missing_package_is_named(ros):
    planner = ros.start("planner", wait=False, controller=ACTION)
    ros.wait_for(lambda: planner.poll() is not None, "the planner to end", 600.0)
    assert planner.returncode == 2 and "control_msgs" in planner.output


@needs_messages
@despite_stalls
def test_a_goal_gives_feedback_and_arrives(rig):
    feedback, rig.goal = [], rig.slewed(0.1)
    rig.ends(
        rig.ros.send_goal(goal_message(*rig.goal), lambda each: feedback.append(each.feedback)), ErrorCode.OK
    )
    progress = [each.progress for each in feedback]
    assert list(dict.fromkeys(each.phase for each in feedback)) == ["planning", "moving", "settling"]
    assert rig.miss < 1e-3 and progress[-1] == 1.0 and any(0.3 < each < 0.7 for each in progress)


@needs_messages
@despite_stalls
def test_a_cancel_brakes_along_the_path_and_ends_at_rest(rig):
    handle = rig.start_move()
    rig.ros.cancel(handle)
    result = rig.ends(handle, ErrorCode.CANCELED)
    rig.assert_has_braked()
    path = np.array([point.positions for point in result.trajectory.points])
    lines = np.concatenate(np.linspace(path[:-1], path[1:], 30))
    assert np.abs(lines - rig.joints.positions).max(axis=1).min() < 0.02


@needs_messages
@despite_stalls
def test_a_controller_with_speed_scaling_brakes_too(rig):
    rig.quirk("slow")
    handle = rig.start_move()
    cancelled_at = time.monotonic()
    rig.ros.cancel(handle)
    rig.ends(handle, ErrorCode.CANCELED)
    assert rig.joints.moved_at - cancelled_at < 3.0
    # How long the stop takes to reach the controller is only assumed.
    rig.assert_has_braked(most_jump=5e-3)


@needs_messages
@despite_stalls
@pytest.mark.parametrize("is_braking", [False, True])
def test_a_paused_controller_is_not_waited_for_and_does_not_resume(rig, is_braking):
    handle = rig.start_move()
    if is_braking:
        rig.ros.cancel(handle)
    rig.quirk("paused")
    rig.ros.wait_for(lambda: sum(not any(point[6:]) for point in rig.joints.set_points[-25:]) >= 10)
    rig.ros.cancel(handle)
    assert rig.ros.outcome(handle, timeout=5.0).result.error_code == ErrorCode.CANCELED
    assert rig.joints.is_held


@needs_messages
@despite_stalls
def test_a_controller_that_stays_at_the_end_without_a_result_fails(rig):
    rig.quirk("endless")
    result = rig.ros.outcome(rig.ros.send_goal(goal_message(*rig.slewed(0.1))), timeout=20.0).result
    assert result.error_code == ErrorCode.TRACKING_FAILED and "no result" in result.error_msg


@needs_messages
@despite_stalls
def test_an_empty_trajectory_stops_a_controller_that_takes_one_goal_at_a_time(rig):
    rig.quirk("single")
    stops = rig.ros.publisher(JointTrajectory, "joint_trajectory")
    handle = rig.start_move()
    stops.publish(JointTrajectory())
    rig.ends(handle, ErrorCode.CANCELED, "empty trajectory")
    assert rig.miss > 0.5 and time.monotonic() - rig.joints.moved_at > 0.2


@needs_messages
@despite_stalls
def test_a_new_obstacle_stops_the_crane(rig):
    handle = rig.start_move()
    rig.maps.publish(map_message(balls=[(*rig.goal[:3], 0.8)]))
    rig.ends(handle, ErrorCode.PATH_BLOCKED, "no other way")
    rig.assert_has_braked()


@needs_messages
@despite_stalls
def test_without_joint_states_it_brakes_but_does_not_claim_rest(rig):
    handle = rig.start_move()
    rig.joints.is_heard = False
    rig.ends(handle, ErrorCode.NO_JOINT_STATES, "not known whether the crane has stopped")
    rig.ros.wait_for(lambda: rig.joints.is_held and time.monotonic() - rig.joints.moved_at > 0.2)
    rig.assert_has_braked()


@needs_messages
@despite_stalls
def test_a_new_goal_starts_once_the_move_has_braked(rig):
    first = rig.start_move(speed=0.05)
    rig.goal = tip_pose(CRANE.geometry, rig.joints.positions)
    second = rig.ros.send_goal(goal_message(*rig.goal))
    rig.ends(first, ErrorCode.PREEMPTED)
    rig.ends(second, ErrorCode.OK)
    assert rig.miss < 1e-3


@needs_messages
@despite_stalls
@pytest.mark.parametrize(("offset", "words"), [(0.025, "reported success"), (0.1, "does not follow")])
def test_a_crane_that_is_not_where_the_controller_has_it_fails(rig, offset, words):
    handle = rig.start_move(turn=0.4, speed=0.02)
    rig.joints.offset = np.array([0.0, offset, 0.0, 0.0, 0.0])
    rig.ends(handle, ErrorCode.TRACKING_FAILED, words)


@needs_messages
@despite_stalls
def test_the_controllers_refusal_and_failure_are_passed_on(rig):
    rig.quirk("inactive")
    rig.ends(rig.ros.send_goal(goal_message(*rig.slewed(0.3))), ErrorCode.INVALID_TRAJECTORY, "rejected")
    rig.quirk("fail")
    handle = rig.ros.send_goal(goal_message(*rig.slewed(0.3)))
    rig.ends(handle, ErrorCode.TRACKING_FAILED, "PATH_TOLERANCE_VIOLATED: the slew is off")


@needs_messages
@despite_stalls
def test_a_tracker_beside_the_controller_is_refused(rig):
    tracker = rig.ros.node.create_publisher(TrackerStatus, "tracker_status", 10)
    try:
        rig.ros.wait_for(lambda: "only one" in rig.ros.diagnostics["planner"].message)
        rig.ends(rig.ros.send_goal(goal_message(*rig.slewed(0.3))), ErrorCode.TRACKER_LOST, "only one")
    finally:
        rig.ros.node.destroy_publisher(tracker)
    assert not rig.joints.set_points


@needs_messages
@despite_stalls
def test_a_crane_that_goes_on_is_never_reported_as_stopped(rig):
    rig.quirk("deaf")
    handle = rig.start_move(turn=3.0, speed=0.02)
    rig.ros.cancel(handle)
    rig.ends(handle, ErrorCode.TRACKING_FAILED, "emergency stop")
    assert rig.ros.outcome(handle).status == GoalStatus.STATUS_ABORTED


@needs_messages
@despite_stalls
def test_a_killed_controller_ends_the_goal(rig):
    handle = rig.start_move()
    rig.controller.kill()
    rig.controller.wait()
    rig.joints.is_alone = True
    rig.ends(handle, ErrorCode.TRACKER_LOST, "silent")
