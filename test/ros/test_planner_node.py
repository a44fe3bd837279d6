"""The planner as a process of its own, over DDS."""

import math
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Quaternion
from harness import START_TIMEOUT, goal_message, ros_session
from inputs import PARKED, Driver, map_message
from rclpy.action import ActionClient
from rclpy.qos import QoSProfile
from scipy.spatial.transform import Rotation
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import DistanceField, Payload
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.runtime.node import ERROR, LATCHED, OK

CODE = PlanToPose.Result
GOAL = (4.0, 4.0, 2.0, 0.5)
BALL = (-5.0, 4.0, 1.0, 1.0)
GEOMETRY = load_crane().geometry


class Bench:
    """One planner with sound inputs, which a test may spoil."""

    def __init__(self, ros):
        self.ros, self.driver = ros, Driver(ros)
        self.maps = ros.node.create_publisher(DistanceField, "distance_field", LATCHED)
        self.payloads = ros.node.create_publisher(Payload, "payload", QoSProfile(depth=1))
        self.published = ros.listen(JointTrajectory, "joint_trajectory")
        # Latched before the planner starts.
        self.maps.publish(map_message([BALL]))
        self.planner = ros.start("planner", wait_for_tracker=False)

    def preview(self, pose=GOAL, **fields):
        return self.ros.result(goal_message(*pose, plan_only=True, **fields))

    def preview_until(self, code, words="", pose=GOAL):
        """Inputs travel apart from goals, so ask until the change has arrived."""
        results = []

        def has_arrived():
            results.append(self.preview(pose))
            return results[-1].error_code == code and words in results[-1].error_msg

        try:
            self.ros.wait_for(has_arrived, timeout=30)
        except AssertionError:
            pytest.fail(f"wanted {code} '{words}', got {results[-1].error_code} '{results[-1].error_msg}'")
        return results[-1]

    def restore(self):
        self.driver.set(PARKED)
        self.driver.skew = 0.0
        self.maps.publish(map_message([BALL]))
        self.payloads.publish(Payload())
        self.preview_until(CODE.GOAL_IN_COLLISION, pose=(*BALL[:2], 2.0, 0.0))
        self.ros.wait_for(lambda: start_of(self.preview()) == PARKED)
        self.published.clear()


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("planner"), namespace="/yard/crane_1") as ros:
        yield Bench(ros)


@pytest.fixture
def bench(shared_bench):
    shared_bench.restore()
    return shared_bench


def start_of(result):
    return tuple(result.trajectory.points[0].positions) if result.trajectory.points else None


def end_pose(result):
    assert result.error_code == CODE.OK, result.error_msg
    return tip_pose(GEOMETRY, np.array(result.trajectory.points[-1].positions))


def test_a_goal_gives_a_published_trajectory(bench):
    phases = []
    handle = bench.ros.send_goal(goal_message(*GOAL), lambda message: phases.append(message.feedback.phase))
    outcome = bench.ros.outcome(handle)
    result = outcome.result
    assert outcome.status == GoalStatus.STATUS_SUCCEEDED
    assert end_pose(result) == pytest.approx(GOAL, abs=1e-4)
    assert bench.ros.wait_for(lambda: bench.published) == [result.trajectory]
    assert result.trajectory.joint_names == list(JOINTS) and start_of(result) == PARKED
    assert result.trajectory.header.stamp.sec == 0 and set(phases) <= {"planning"}
    assert result.planning_time.sec + result.planning_time.nanosec > 0
    assert result.clearance >= 0.1 and 0.5 < result.peak_pump <= 1.001
    bench.ros.wait_for(lambda: bench.ros.diagnostics["planner"].level == OK)
    assert bench.ros.diagnostics["planner"].name == "yard/crane_1/planner"


def test_times_increase_in_whole_nanoseconds_and_the_end_is_at_rest(bench):
    here = tip_pose(GEOMETRY, np.array(PARKED))
    for shift in (0.0, 1e-15, 1e-6, 2e-4, 0.0201, 0.3, 2.0):
        points = bench.preview(here + (0, shift, 0, 0)).trajectory.points
        times = [point.time_from_start.sec * 10**9 + point.time_from_start.nanosec for point in points]
        assert times[0] == 0 and (np.diff(times) > 0).all()
        assert not any(points[0].velocities) and not any(points[-1].velocities)


def test_previews_and_refusals_publish_nothing(bench):
    assert bench.preview().error_code == CODE.OK
    for pose, code in (((30, 0, 2, 0), CODE.GOAL_UNREACHABLE), ((math.nan, 0, 2, 0), CODE.INVALID_GOAL)):
        outcome = bench.ros.outcome(bench.ros.send_goal(goal_message(*pose)))
        assert (outcome.status, outcome.result.error_code) == (GoalStatus.STATUS_ABORTED, code)
        assert outcome.result.error_msg and not outcome.result.trajectory.points
    assert bench.ros.result(goal_message(*GOAL, approach=3.5)).error_code == CODE.INVALID_GOAL
    # The topic keeps its order, so anything published above would come before this.
    marker = bench.ros.result(goal_message(5, 1, 3, 0)).trajectory
    assert bench.ros.wait_for(lambda: bench.published) == [marker]


def test_the_previewed_path_is_the_one_that_runs(bench):
    noisy = np.add(PARKED, load_crane().dynamics.noise[:5])
    preview = bench.preview()
    bench.driver.set(noisy)
    bench.driver.flush()
    assert bench.ros.result(goal_message(*GOAL)).trajectory == preview.trajectory
    bench.ros.wait_for(lambda: start_of(bench.preview()) == tuple(noisy))


def test_joint_states_in_any_shape_give_the_same_plan(bench):
    moved = (0.2, 0.8, 1.7, 0.6, 0.1)
    bench.driver.set(moved)
    clean = bench.ros.wait_for(lambda: start_of(result := bench.preview()) == moved and result).trajectory
    bench.restore()
    bench.driver.messages = [
        {"name": ["rotator", "wheel", "slew"], "position": [0.1, 9.0, 0.2], "velocity": [math.nan] * 3},
        {"name": ["telescope", "arm", "boom"], "position": [0.6, 1.7, 0.8]},
        {"name": ["boom"], "position": [math.nan]},
        {"name": ["slew", "arm"], "position": [1.0]},
        {"name": ["wheel"], "velocity": [1.0]},
    ]
    assert (
        bench.ros.wait_for(lambda: start_of(result := bench.preview()) == moved and result).trajectory
        == clean
    )
    assert "joint_states: dropped" in bench.planner.output


def test_a_silent_joint_is_named_with_its_age(bench):
    bench.driver.messages = [{"name": list(JOINTS[1:]), "position": list(PARKED[1:])}]
    message = bench.preview_until(CODE.NO_JOINT_STATES, "slew is").error_msg
    assert "s old" in message and "boom" not in message
    bench.ros.wait_for(lambda: bench.ros.diagnostics["planner"].level == ERROR)


@pytest.mark.parametrize("skew", [-1.7e9, 100.0])
def test_joint_states_on_another_clock_name_both_times_and_the_parameter(bench, skew):
    bench.driver.skew = skew
    message = bench.preview_until(CODE.CLOCK_ERROR, "use_sim_time").error_msg
    assert "is stamped" in message and "clock reads" in message


def test_quaternions_as_people_write_them(bench):
    def result_for(parts):
        goal = goal_message(*GOAL, plan_only=True)
        goal.target.pose.orientation = Quaternion(**dict(zip("xyzw", map(float, parts), strict=True)))
        return bench.ros.result(goal)

    quarter = np.array([0, 0, math.sqrt(0.5), math.sqrt(0.5)])
    tilted = Rotation.from_euler("ZYX", [math.pi / 2, 0.4, 3.0]).as_quat()
    for parts in (quarter.round(2), 2 * quarter, -quarter, tilted):
        assert math.remainder(end_pose(result_for(parts))[3] - math.pi / 2, math.tau) == pytest.approx(
            0, abs=1e-4
        )
    for parts in ((0, 0, 0, 0), (0, 0, math.nan, 1), (0, 0, math.inf, 1), (0, 0.707, 0, 0.707)):
        assert result_for(parts).error_code == CODE.INVALID_GOAL


def test_frames_are_never_ignored(bench):
    for frame in ("", "/crane_base"):
        assert end_pose(bench.preview(frame=frame)) == pytest.approx(GOAL, abs=1e-4)
    result = bench.preview(frame="odom")
    assert (
        result.error_code == CODE.FRAME_ERROR
        and "odom" in result.error_msg
        and "crane_base" in result.error_msg
    )
    bench.maps.publish(map_message(frame="world"))
    assert "crane_base" in bench.preview_until(CODE.FRAME_ERROR, "world").error_msg


@pytest.mark.parametrize("unknown", [math.nan, math.inf, -1000.0])
def test_unknown_voxels_are_blocked(bench, unknown):
    def hide_goal(values, x, y, z):
        values[(x - 4) ** 2 + (y - 4) ** 2 + (z - 1) ** 2 < 0.2] = unknown

    bench.maps.publish(map_message(edit=hide_goal))
    bench.preview_until(CODE.GOAL_IN_COLLISION)


def test_maps_that_cannot_be_trusted_replace_the_good_one(bench):
    short, huge, stale = map_message(), map_message(), map_message()
    short.distances.pop()
    huge.shape = [4_000_000_000] * 3
    stale.header.stamp.sec = bench.ros.node.get_clock().now().to_msg().sec - 1000
    for message, code, words in (
        (short, CODE.INVALID_MAP, "distances"),
        (huge, CODE.INVALID_MAP, "past the limit"),
        (DistanceField(), CODE.INVALID_MAP, "2 or more voxels"),
        (stale, CODE.NO_MAP, "stale"),
    ):
        bench.maps.publish(message)
        bench.preview_until(code, words)


def test_space_outside_the_map_is_blocked(bench):
    bench.maps.publish(map_message(half_width=7.5))
    bench.preview_until(CODE.GOAL_IN_COLLISION, pose=(9.0, 0.0, 2.0, 0.0))


def test_a_volatile_payload_is_heard_and_an_impossible_one_refused(bench):
    beside_ball = (BALL[0] + 2.5, BALL[1], BALL[2] + 1.4, 0.0)
    assert bench.preview(beside_ball).error_code == CODE.OK
    bench.payloads.publish(Payload(length=4.0, diameter=0.3, mass=200.0))
    bench.preview_until(CODE.GOAL_IN_COLLISION, "log", beside_ball)
    bench.payloads.publish(Payload(length=4000.0, diameter=300.0))
    bench.preview_until(CODE.INVALID_PAYLOAD, "length")


def test_a_hundred_goal_and_cancel_pairs_from_two_clients(bench):
    ros, outcomes = bench.ros, []
    second = ActionClient(ros.node, PlanToPose, "plan_to_pose")

    def pester(client):
        for index in range(50):
            handle = ros.send_goal(goal_message(-4, -4, 2, index, plan_only=index % 2 == 0), client=client)
            ros.cancel(handle)
            outcomes.append(ros.outcome(handle))

    threads = [threading.Thread(target=pester, args=(client,)) for client in (ros.action, second)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    endings = [(outcome.status, outcome.result.error_code) for outcome in outcomes]
    cancelled = (GoalStatus.STATUS_CANCELED, CODE.CANCELED)
    assert len(endings) == 100 and cancelled in endings
    assert set(endings) <= {
        cancelled,
        (GoalStatus.STATUS_ABORTED, CODE.PREEMPTED),
        (GoalStatus.STATUS_SUCCEEDED, 0),
    }
    assert end_pose(bench.preview()) == pytest.approx(GOAL, abs=1e-4)
    ros.wait_for(lambda: ros.value("planner", "open goals") == "0")


def test_another_controller_is_braked_before_a_new_plan(bench):
    ros = bench.ros
    assert ros.result(goal_message(*GOAL)).error_code == CODE.OK

    def slew_until_braked():
        if all(message.points for message in bench.published):
            bench.driver.set(np.add(bench.driver.messages[0]["position"], (0.004, 0, 0, 0, 0)))

    timer = ros.node.create_timer(0.02, slew_until_braked)
    result = ros.result(goal_message(5, -3, 2, 0))
    timer.cancel()
    ros.wait_for(lambda: len(bench.published) == 3)
    assert not bench.published[1].points and bench.published[2] == result.trajectory
    assert start_of(result) == tuple(bench.driver.messages[0]["position"]) != PARKED


def test_a_goal_waits_for_a_first_map_that_comes_after_the_joint_states(ros):
    ros.start("planner")
    # This refusal outlasts the patience that a planner has while it starts.
    assert ros.result(goal_message(*GOAL)).error_code == CODE.NO_JOINT_STATES
    Driver(ros).flush()
    handle = ros.send_goal(goal_message(*GOAL, plan_only=True))
    time.sleep(1.3)
    ros.node.create_publisher(DistanceField, "distance_field", LATCHED).publish(map_message())
    assert ros.outcome(handle).result.error_code == CODE.OK


def test_without_inputs_or_a_tracker(ros):
    planner = ros.start("planner", tracker_timeout=0.3)
    published = ros.listen(JointTrajectory, "joint_trajectory")
    result = ros.result(goal_message(*GOAL))
    assert result.error_code == CODE.NO_JOINT_STATES and "slew" in result.error_msg
    Driver(ros).flush()
    ros.wait_for(lambda: ros.result(goal_message(*GOAL)).error_code == CODE.NO_MAP)

    # A volatile publisher does not match a latched subscriber.
    ros.publisher(DistanceField, "distance_field", QoSProfile(depth=1)).publish(map_message())
    ros.wait_for(lambda: ros.result(goal_message(*GOAL, plan_only=True)).error_code == CODE.OK)
    assert "QoS" in planner.output

    result = ros.result(goal_message(*GOAL))
    assert result.error_code == CODE.TRACKER_LOST and "wait_for_tracker" in result.error_msg
    ros.wait_for(lambda: len(published) == 2)
    assert published[0] == result.trajectory and not published[1].points
    planner.send_signal(2)
    assert planner.wait(30) == 0


def test_an_exception_in_the_planner_aborts_with_a_code(ros):
    sabotage = (
        "from tscvpsto_ros.nodes.planner import node\n"
        "node.Planner.warm_up = lambda self: None\n"
        "node.Planner.plan = lambda *args, **options: 1 / 0\n"
        "node.main()"
    )
    command = [sys.executable, "-c", sabotage, "--ros-args", "-p", "unknown_space:=free"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            driver = Driver(ros)
            ros.wait_for(ros.action.server_is_ready, timeout=START_TIMEOUT)
            driver.flush()
            for _ in range(2):
                outcome = ros.outcome(ros.send_goal(goal_message(*GOAL)))
                assert (outcome.status, outcome.result.error_code) == (
                    GoalStatus.STATUS_ABORTED,
                    CODE.INTERNAL_ERROR,
                )
                assert "ZeroDivisionError" in outcome.result.error_msg
        finally:
            process.terminate()
    assert PlanToPose.Result().error_code == CODE.INTERNAL_ERROR


def test_a_wrapping_encoder_keeps_plans_to_the_safe_range_and_its_turn_outlives_a_restart(ros, tmp_path):
    crane_file = tmp_path / "crane.yaml"
    crane_file.write_text(
        config_path("crane.yaml").read_text().replace("\n  slew:\n", "\n  slew:\n    wraps: true\n")
    )
    driver, far_round = Driver(ros, (3.09, *PARKED[1:])), goal_message(*GOAL, plan_only=True)
    options = {"crane_file": str(crane_file), "unknown_space": "free"}
    planner = ros.start("planner", **options)
    driver.flush()
    result = ros.result(far_round)
    assert result.error_code == CODE.GOAL_UNREACHABLE and "turn is not known" in result.error_msg
    # By hand: to where only one turn is possible, and then back through the wrap.
    for slew in (*np.arange(3.09, 2.4, -0.01), *np.arange(2.4, 3.3, 0.01), 3.3):
        driver.set((math.remainder(slew, math.tau), *PARKED[1:]))
        rounds = driver.rounds
        ros.wait_for(lambda rounds=rounds: driver.rounds > rounds)
    notes = Path(os.environ["ROS_HOME"])
    ros.wait_for(
        lambda: any(
            '"slew": [3.3' in file.read_text() or '"slew": [3.299' in file.read_text()
            for file in notes.rglob("turns.json")
        )
    )
    planner.kill()
    planner.wait()
    ros.start("planner", **options)
    assert ros.wait_for(lambda: start_of(ros.result(far_round)))[0] == pytest.approx(3.3)
