"""The tracker alone on simulated time, driving a crane in this process, with no bridge."""

import math
import time

import numpy as np
import pytest
from harness import despite_stalls, ros_session
from inputs import PARKED, map_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import ContactWindow, DistanceField, TrackerStatus, ValveStatus
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.ros.conversion.messages import to_duration, trajectory_digest
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

CODE = PlanToPose.Result
CRANE = load_crane()
NAMES = CRANE.sensors.names
STEP = 0.02


class Rig:
    def __init__(self, ros):
        # Of the lockstep run, only the valves and the machine are used.
        machine = SimulatedCrane(CRANE, Scene(), PARKED, drive="velocity")
        self._plant = Lockstep(machine, ValveBank(CRANE, "velocity"), Tracker(CRANE))
        self.ros, self._joints, self.time = ros, self._plant.machine.measure()[0][1], 0.0
        self.running, self.silent, self.stamp_offset = False, None, 0.0
        self.commands = ros.listen(JointState, "joint_commands")
        self.statuses = ros.listen(TrackerStatus, "tracker_status")
        self._clock = ros.node.create_publisher(Clock, "/clock", RELIABLE)
        self._states = ros.node.create_publisher(JointState, "joint_states", RELIABLE)
        self.maps = ros.node.create_publisher(DistanceField, "distance_field", LATCHED)
        self.maps.publish(map_message())
        ros.node.create_timer(STEP, self._step)
        ros.start("tracker", use_sim_time=True)
        self.trajectories = ros.publisher(JointTrajectory, "joint_trajectory")
        ros.wait_for(lambda: self.statuses and ros.value("tracker", "map age (s)") == "0")

    @property
    def joints(self):
        return self._joints[:5]

    def _step(self):
        if self.running:
            self.time += STEP
            self._plant.bank.command(
                self._plant.now, self.commands[-1].velocity if self.commands else np.zeros(5)
            )
            self._plant.wait(STEP)
            self._joints = self._plant.machine.measure()[0][1]
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(round(self.time * 1e9), 10**9)
        self._clock.publish(clock)
        positions = dict(zip(NAMES, self._joints, strict=True))
        positions.pop(self.silent, None)
        message = JointState(name=list(positions), position=[float(value) for value in positions.values()])
        message.header.stamp.sec = clock.clock.sec + int(self.stamp_offset)
        message.header.stamp.nanosec = clock.clock.nanosec
        self._states.publish(message)

    def reset(self):
        self.running, self.silent, self.stamp_offset = True, None, 0.0
        self.maps.publish(map_message())
        self.pass_time(0.6)
        self.ending()
        self.commands.clear()

    def pass_time(self, seconds):
        until = self.time + seconds
        self.ros.wait_for(lambda: self.time >= until)

    def turn(self, angle=1.0, duration=2.0):
        """A trajectory that turns the rotator."""
        ends = ((0.0, self.joints), (duration, self.joints + (0, 0, 0, 0, angle)))
        points = [
            JointTrajectoryPoint(
                positions=at.tolist(), velocities=[0.0] * 5, time_from_start=to_duration(after)
            )
            for after, at in ends
        ]
        return JointTrajectory(joint_names=NAMES[:5], points=points)

    def send(self, message):
        received = self.statuses[-1].received
        self.trajectories.publish(message)
        self.ros.wait_for(lambda: self.statuses[-1].received > received)

    def start_move(self):
        self.send(self.turn(2.0, 6.0))
        self.ros.wait_for(lambda: self.commands and abs(self.commands[-1].velocity[4]) > 0.1, "motion")

    def ending(self):
        self.ros.wait_for(
            lambda: self.statuses[-1].state == TrackerStatus.IDLE, "the tracker to end its move"
        )
        self.ros.wait_for(
            lambda: not self.commands or not any(self.commands[-1].velocity), "a command to rest"
        )
        self.ros.last_ending = self.statuses[-1].error_msg
        return self.statuses[-1]


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("tracker")) as ros:
        yield Rig(ros)


@pytest.fixture
def rig(shared_rig):
    shared_rig.reset()
    return shared_rig


def test_a_clock_that_stays_at_zero_is_an_error(shared_rig):
    shared_rig.send(shared_rig.turn())
    status = shared_rig.ending()
    assert status.error_code == CODE.CLOCK_ERROR and "use_sim_time" in status.error_msg


def test_maps_do_not_share_a_socket_with_the_clock_and_the_joints(shared_rig):
    node = shared_rig.ros.node

    def participant(topic):
        (end,) = shared_rig.ros.wait_for(lambda: node.get_subscriptions_info_by_topic(topic))
        # A DDS endpoint's identifier begins with that of its participant, which owns the socket.
        return bytes(end.endpoint_gid[:12])

    assert participant("/clock") == participant("/joint_states") != participant("/distance_field")


@despite_stalls
def test_a_foreign_trajectory_in_any_joint_order_is_followed(rig):
    message, goal = rig.turn(0.5, 1.5), rig.joints[4] + 0.5
    message.joint_names = message.joint_names[::-1]
    message.points[1].positions.reverse()
    # As ROS controllers allow, the start is left out.
    del message.points[0]
    rig.send(message)
    status = rig.ending()
    assert (status.error_code, status.trajectory) == (CODE.OK, trajectory_digest(message)), status.error_msg
    assert rig.joints[4] == pytest.approx(goal, abs=0.03)
    assert 0 < float(rig.ros.value("tracker", "solve time (s)")) < math.inf


@despite_stalls
def test_foreign_trajectories_are_refused_with_the_reason(rig):
    unknown, backwards, elsewhere, bare, nan, late = (rig.turn() for _ in range(6))
    unknown.joint_names = ["wheel", *NAMES[1:5]]
    backwards.points[1].time_from_start = to_duration(0.0)
    for point in elsewhere.points:
        point.positions[0] += 0.5
    bare.points[1].velocities = []
    nan.points[1].positions[0] = math.nan
    late.header.stamp.sec = 1_700_000_000
    for message, code, words in (
        (unknown, CODE.INVALID_TRAJECTORY, "wheel"),
        (backwards, CODE.INVALID_TRAJECTORY, "increase"),
        (rig.turn(2.0, 0.2), CODE.INVALID_TRAJECTORY, "rotator"),
        (rig.turn(40.0, 100.0), CODE.INVALID_TRAJECTORY, "rotator"),
        (elsewhere, CODE.INVALID_TRAJECTORY, "slew"),
        (bare, CODE.INVALID_TRAJECTORY, "velocities"),
        (nan, CODE.INVALID_TRAJECTORY, "finite"),
        (late, CODE.CLOCK_ERROR, "use_sim_time"),
    ):
        rig.send(message)
        status = rig.ending()
        assert status.error_code == code and words in status.error_msg
    assert not any(any(command.velocity) for command in rig.commands)


@despite_stalls
def test_leave_to_touch_is_for_one_trajectory_once(rig):
    windows = rig.ros.publisher(ContactWindow, "contact_window", LATCHED)
    # Just under the grapple.
    from_tip = np.array([0.0, 0.0, -2.0])
    touching = map_message([(*(tip_of(rig.joints) + from_tip), 0.6)])
    touching.header.stamp.sec = 1
    rig.maps.publish(touching)
    rig.ros.wait_for(lambda: rig.ros.value("tracker", "map age (s)") != "0", "the map to arrive")
    first, second = rig.turn(0.0, 0.3), rig.turn(0.0, 0.4)
    windows.publish(ContactWindow(trajectory=trajectory_digest(first), retreat_end=9.0, approach_start=0.0))
    rig.ros.wait_for(lambda: rig.statuses[-1].contact_window)
    for message, code in ((second, CODE.PATH_BLOCKED), (first, CODE.OK), (first, CODE.PATH_BLOCKED)):
        rig.send(message)
        assert rig.ending().error_code == code


def tip_of(joints):
    return tip_pose(CRANE.geometry, joints)[:3]


@pytest.mark.parametrize("joint", ["boom", NAMES[6]])
@despite_stalls
def test_a_silent_joint_stops_the_move(rig, joint):
    rig.start_move()
    rig.silent = joint
    status = rig.ending()
    assert (
        status.error_code == CODE.NO_JOINT_STATES
        and joint in status.error_msg
        and "s old" in status.error_msg
    )


@despite_stalls
def test_a_map_that_goes_bad_stops_the_move(rig):
    rig.start_move()
    rig.maps.publish(DistanceField())
    assert rig.ending().error_code == CODE.INVALID_MAP


@pytest.mark.parametrize("trouble", ["paused", "back", "wall_stamps"])
@despite_stalls
def test_clock_trouble_stops_the_move_and_names_the_parameter(rig, trouble):
    rig.start_move()
    if trouble == "paused":
        rig.running = False
    elif trouble == "back":
        rig.time = 0.5
    else:
        rig.stamp_offset = 1.7e9
    status = rig.ending()
    assert status.error_code and "use_sim_time" in status.error_msg
    assert status.error_msg.count(" s") >= 2


@despite_stalls
def test_a_move_arrives_after_the_clock_was_set_back_at_rest(rig):
    for jump in (200.0, -120.0):
        rig.ros.wait(
            rig.ros.node.executor.create_task(lambda jump=jump: setattr(rig, "time", rig.time + jump))
        )
        rig.pass_time(1.0)
    rig.send(rig.turn(0.3, 1.0))
    status = rig.ending()
    assert status.error_code == CODE.OK, status.error_msg


@despite_stalls
def test_a_move_waits_for_a_bridge_that_has_restarted_and_is_not_yet_heard(rig):
    valves = rig.ros.publisher(ValveStatus, "valve_status")
    rig.ros.wait_for(
        lambda: (
            valves.publish(ValveStatus(enabled=True)) or rig.ros.value("tracker", "valve bridge") == "heard"
        )
    )
    time.sleep(0.6)
    rig.send(rig.turn(0.3, 1.0))
    rig.pass_time(0.5)
    assert rig.statuses[-1].state != TrackerStatus.IDLE
    assert not any(any(command.velocity) for command in rig.commands)
    # It goes on speaking, since this tracker now expects a bridge.
    rig.ros.node.create_timer(0.05, lambda: valves.publish(ValveStatus(enabled=True)))
    status = rig.ending()
    assert status.error_code == CODE.OK, status.error_msg
