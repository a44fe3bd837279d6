"""Lying sensors, the grapple, stops and restarts, across the four processes."""

import contextlib

import numpy as np
import pytest
from chain import CRANE, NODES, Chain, Relay
from harness import despite_stalls, goal_message, ros_session
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.ros.runtime.node import ERROR

CODE = PlanToPose.Result


class Rig(Chain):
    """With a link that carries 100 commands a second."""

    def __init__(self, ros, relay):
        super().__init__(
            ros, relay, log=(3.0, 0.3), can_channel=f"{relay.ports[0]}@1000000", command_timeout=0.4
        )
        self._faults = ros.publisher(String, "crane_sim/sensor_faults")
        self.truth = self._recent(type(self.states[-1]), "crane_sim/true_joint_states", 1)
        self.trajectories = ros.publisher(JointTrajectory, "joint_trajectory")
        self.grapple = ros.node.create_client(SetBool, "grapple")

    @property
    def joints(self):
        return np.array(self.truth[-1].position)

    def lie(self, faults):
        self._faults.publish(String(data=faults))

    def reset(self):
        self.lie("")
        self.ros.wait_for(lambda: self.truth and not self.ros.value("crane_sim", "sensor faults"))
        self.pass_time(0.4)
        super().reset()

    def result(self, handle):
        return self.ros.outcome(handle).result


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with contextlib.closing(Relay()) as relay, ros_session(tmp_path_factory.mktemp("sensors")) as ros:
        yield Rig(ros, relay)


@pytest.fixture
def rig(shared_rig):
    shared_rig.reset()
    return shared_rig


@despite_stalls
def test_spikes_a_wrap_and_a_delay_cost_no_arrival_and_the_log_stays_in_the_jaws(rig):
    # Once the delay splits the messages, the check for a second publisher takes most spikes out uncounted.
    rig.lie("spike boom 0 0")
    for node in ("tracker", "valve_bridge"):
        rig.ros.wait_for(lambda node=node: int(rig.ros.value(node, "dropped samples")), "a dropped sample")
    rig.lie("spike boom 0 0; wrap slew 0 0; delay arm 0 0.15")
    goal = rig.slewed(0.6)
    handle = rig.start_move(0.6, 0.05)
    answer = rig.ros.call(SetBool, "grapple", data=False)
    assert not answer.success and "may hold a log" in answer.message
    result = rig.result(handle)
    assert result.error_code == CODE.OK, result.error_msg
    assert np.linalg.norm((tip_pose(CRANE.geometry, rig.joints[:5]) - goal)[:3]) < 0.06
    assert rig.relay.commands[5][2] & 15 == 0 and rig.ros.value("valve_bridge", "jaws") != "open"


@despite_stalls
def test_a_stuck_slew_ends_the_goal_disables_the_valves_and_shows_in_the_diagnostics(rig):
    before = rig.joints[0]
    rig.lie("stick slew 0 1")
    result = rig.result(rig.ros.send_goal(goal_message(*rig.slewed(0.06))))
    assert result.error_code and "slew joint" in result.error_msg and "stuck" in result.error_msg
    rig.ros.wait_for(lambda: not rig.valves.enabled and rig.ros.diagnostics["valve_bridge"].level == ERROR)
    assert "slew joint" in rig.valves.reason, rig.valves.reason
    assert abs(rig.joints[0] - before) < 0.1
    for node in ("tracker", "valve_bridge"):
        rig.ros.wait_for(lambda node=node: rig.ros.value(node, "slew sensor") in ("stuck", "unmoved"))


@pytest.mark.parametrize("reason", ["cancel", "new goal"])
@despite_stalls
def test_a_fault_while_braking_is_the_result_and_nothing_follows_it(rig, reason):
    handles = [rig.start_move(2.0, 0.4)]
    received = rig.tracker.received
    if reason == "cancel":
        rig.ros.cancel(handles[0])
    else:
        # A move that begins with a lift cannot be joined at speed.
        handles.append(rig.ros.send_goal(goal_message(*rig.slewed(0.3), retreat=0.2)))
    rig.ros.wait_for(lambda: rig.tracker.state == TrackerStatus.BRAKING)
    rig.lie("jump telescope 0 0.5")
    for handle in handles:
        result = rig.result(handle)
        assert result.error_code == CODE.SENSOR_FAULT and "telescope" in result.error_msg, result.error_msg
    assert rig.tracker.received == received


@pytest.mark.parametrize("during", ["planning", "the move"])
@despite_stalls
def test_a_stop_and_a_quick_enable_leave_no_motion_without_a_new_goal(rig, during):
    if during == "planning":
        # The planner waits for as long as a joint is stale, which holds the goal in its planning.
        rig.lie("delay boom 0 0.7")
        rig.pass_time(0.6)
        handle = rig.ros.send_goal(goal_message(*rig.slewed(0.5)))
    else:
        handle = rig.start_move(1.0, 0.05)
    assert rig.ros.call(Trigger, "valves/stop").success
    rig.lie("")
    rig.enable()
    assert rig.result(handle).error_code == CODE.VALVES_DISABLED
    opened_at = rig.relay.opened_at
    rig.pass_time(0.7)
    assert rig.valves.enabled and rig.relay.opened_at == opened_at


@despite_stalls
def test_an_empty_trajectory_stops_the_jaws(rig):
    rig.ros.wait_for(rig.grapple.service_is_ready)
    closing = rig.grapple.call_async(SetBool.Request(data=True))
    rig.ros.wait_for(lambda: not rig.relay.neutral)
    rig.trajectories.publish(JointTrajectory())
    answer = rig.ros.wait(closing)
    assert not answer.success and "stopped" in answer.message
    rig.ros.wait_for(lambda: rig.relay.neutral and rig.ros.value("valve_bridge", "jaws") == "halted")


def test_a_restart_remembers_the_log_until_the_jaws_have_opened(rig):
    ros, stack = rig.ros, NODES[:3]
    assert [ros.value("crane_sim", key) for key in ("contacts", "end stop hits")] == ["0", "0"]
    ros.node.destroy_publisher(rig._payload)
    for name in stack:
        rig.nodes[name].kill()
        rig.nodes[name].wait()
    rig.nodes |= ros.start_all([rig.nodes[name].spec for name in stack])
    for name in stack:
        ros.wait_for(lambda name=name: ros.value(name, "payload") == "log of 3 m x 0.3 m, 170 kg, remembered")
    # An empty grapple fits this close to the column, and the log does not.
    rig.reset()
    beside_column = goal_message(1.7, 0.0, 2.5, 0.0, plan_only=True)
    assert "log" in ros.result(beside_column).error_msg

    def has_opened_and_forgotten():
        # A node that has not found the bridge yet misses a stroke, and rightly keeps the log.
        is_open = (
            ros.call(Trigger, "valves/enable").success and ros.call(SetBool, "grapple", data=False).success
        )
        return is_open and all(ros.value(name, "payload") == "none" for name in stack)

    ros.wait_for(has_opened_and_forgotten)
    assert "log" not in ros.result(beside_column).error_msg
