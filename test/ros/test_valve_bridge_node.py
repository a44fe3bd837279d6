"""The bridge and the simulator as separate processes, joined only by CAN frames and joint states."""

import contextlib
import math
import os
import signal

import pytest
from chain import FEEDBACK, Chain, Joystick, Relay
from harness import despite_stalls, ros_session
from rosgraph_msgs.msg import Clock
from std_srvs.srv import SetBool, Trigger

from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.ros.runtime.node import ERROR


class Rig(Chain):
    def __init__(self, ros, relay, **bridge):
        super().__init__(ros, relay, ("valve_bridge", "crane_sim"), command_timeout=0.5, **bridge)
        self.joystick, self.was_enabled_at_start = Joystick(ros), self.valves.enabled

    def reset(self):
        """Slewing slowly."""

        def is_slewing():
            if not self.valves.enabled:
                self.ros.call(Trigger, "valves/enable")
            return not self.relay.neutral and self.ros.value("crane_sim", "valves") == "open"

        self.joystick.slew(0.0)
        super().reset()
        self.joystick.slew(0.1)
        self.ros.wait_for(is_slewing)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with contextlib.closing(Relay()) as relay, ros_session(tmp_path_factory.mktemp("bridge")) as ros:
        yield Rig(ros, relay)
        assert 3 not in relay.states_seen, "a valve was told to float"


@pytest.fixture
def moving(rig):
    rig.reset()
    return rig


def assert_blocked_until_enabled(rig, words):
    rig.ros.wait_for(lambda: not rig.valves.enabled and rig.relay.neutral, "the valves to block")
    assert words in rig.valves.reason, rig.valves.reason
    rig.ros.wait_for(lambda: rig.ros.value("crane_sim", "valves") == "neutral")
    opened_at, rig.relay.tamper = rig.relay.opened_at, None
    rig.joystick.slew(0.1)
    rig.pass_time(0.4)
    if rig.relay.opened_at != opened_at or rig.valves.enabled:
        # Not an assertion, since no stall excuses this.
        pytest.fail("the valves came back without being enabled")


def test_it_starts_disabled_with_the_valves_blocked(rig):
    assert not rig.was_enabled_at_start
    assert_blocked_until_enabled(rig, "not been enabled")
    assert rig.relay.opened_at == 0 and rig.relay.commands[0].hex() == "00ff30ffffffffff"
    answer = rig.ros.call(SetBool, "grapple", data=True)
    assert not answer.success and "disabled" in answer.message


def test_it_has_real_time_priority_or_says_that_it_has_not(rig):
    bridge = rig.nodes["valve_bridge"]
    threads = [int(name) for name in os.listdir(f"/proc/{bridge.pid}/task")]
    raised = sorted(filter(None, (os.sched_getparam(thread).sched_priority for thread in threads)))
    assert raised == ([] if "priority is not allowed" in bridge.output else [20, 30])


@despite_stalls
def test_a_command_moves_its_joint_alone_until_the_stop_service(moving):
    before = moving.joints
    moving.ros.wait_for(lambda: moving.joints[0] > before[0] + 0.1)
    assert moving.joints[1:5] == pytest.approx(before[1:5], abs=0.01)
    assert 0.03 < moving.valves.pump_use < 0.3
    assert moving.ros.call(Trigger, "valves/stop").success
    assert_blocked_until_enabled(moving, "on request")


@despite_stalls
def test_the_grapple_service_answers_once_the_jaws_have_moved(moving):
    moving.joystick.slew(0.0)
    states = set()
    moving.relay.tamper = lambda pgn, data: (pgn == FEEDBACK + 5 and states.add(data[2] & 15)) or data
    assert moving.ros.call(SetBool, "grapple", data=True).success
    assert 1 in states and 2 not in states
    moving.ros.wait_for(lambda: moving.relay.neutral)


@pytest.mark.parametrize(
    ("fields", "age", "words"),
    [
        (None, 0.0, "watchdog"),
        ({"name": JOINTS, "velocity": [math.nan, 0.0, 0.0, 0.0, 0.0]}, 0.0, "finite"),
        ({"name": JOINTS, "velocity": [0.1]}, 0.0, "five velocities"),
        ({"name": ["slew", "wheel"], "velocity": [0.1, 0.1]}, 0.0, "wheel"),
        ({"name": JOINTS, "velocity": [0.1, 0.0, 0.0, 0.0, 0.0]}, 5.0, "use_sim_time"),
    ],
)
@despite_stalls
def test_a_bad_or_missing_command_blocks_the_valves(moving, fields, age, words):
    moving.joystick.fields, moving.joystick.age = fields, age
    assert_blocked_until_enabled(moving, words)
    moving.ros.wait_for(lambda: moving.ros.diagnostics["valve_bridge"].level == ERROR)


@pytest.mark.parametrize(("state", "words"), [(14, "boom valve reports a fault"), (10, "hand operation")])
@despite_stalls
def test_a_valve_that_reports_trouble_blocks_them_all(moving, state, words):
    moving.relay.tamper = lambda pgn, data: (
        data[:2] + bytes([state]) + data[3:] if pgn == FEEDBACK + 1 else data
    )
    moving.ros.wait_for(lambda: not moving.valves.enabled)
    assert not moving.ros.call(Trigger, "valves/enable").success
    assert_blocked_until_enabled(moving, words)


@despite_stalls
def test_a_lost_link_blocks_the_valves(moving):
    moving.relay.tamper = lambda pgn, data: None
    assert_blocked_until_enabled(moving, "CAN link")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@despite_stalls
def test_a_signal_leaves_the_valves_blocked(moving, number):
    bridge = moving.nodes["valve_bridge"]
    bridge.send_signal(number)
    assert bridge.wait(30) == 0
    moving.ros.wait_for(lambda: moving.relay.neutral)
    moving.restart("valve_bridge")
    moving.ros.wait_for(lambda: "shut down" not in moving.valves.reason)
    assert_blocked_until_enabled(moving, "not been enabled")


def test_the_watchdog_fires_while_simulated_time_stands_still(ros):
    clock = ros.node.create_publisher(Clock, "/clock", 1)
    with contextlib.closing(Relay()) as relay:
        rig = Rig(ros, relay, use_sim_time=True)
        # The simulator's stamps are wall time, and the bridge's clock is still at 0.
        ros.wait_for(lambda: "use_sim_time is true" in ros.call(Trigger, "valves/enable").message)
        ticks = ros.node.create_timer(
            0.02, lambda: clock.publish(Clock(clock=ros.node.get_clock().now().to_msg()))
        )
        rig.reset()
        ticks.cancel()
        rig.joystick.fields = None
        ros.wait_for(lambda: not rig.valves.enabled and relay.neutral, "the valves to block")
        assert "watchdog" in rig.valves.reason


def test_a_missing_bus_is_reported_and_cannot_be_enabled(ros, tmp_path):
    ros.start("valve_bridge", can_interface="slcan", can_channel=str(tmp_path / "no_such_port"))
    answer = ros.call(Trigger, "valves/enable")
    assert not answer.success and "no_such_port" in answer.message
    assert ros.diagnostics["valve_bridge"].level == ERROR
