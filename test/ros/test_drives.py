"""The velocity drive between real processes. test_calibration_node.py runs CANopen between them."""

import contextlib

import pytest
import rclpy
from chain import Joystick
from harness import despite_stalls, ros_session
from inputs import PARKED
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import SetBool, Trigger
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.msg import ValveStatus
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.launching.stack import StackOptions, crane_stack, sim_stack
from tscvpsto_ros.ros.runtime.node import SENSOR


class Rig:
    def __init__(self, ros, options, **shared):
        own = {
            "valve_bridge": {"command_timeout": 0.5, "dead_man_timeout": 1.0, "enable_on_start": False},
            "crane_sim": {"start": PARKED, "publish_map": False},
        }
        self.ros, self.is_held = ros, True
        self._states = ros.listen(JointState, "joint_states", SENSOR)
        self._valves = ros.listen(ValveStatus, "valve_status", SENSOR)
        switch = ros.node.create_publisher(Bool, "dead_man", SENSOR)
        ros.node.create_timer(0.05, lambda: switch.publish(Bool(data=self.is_held)))
        specs = [spec for spec in sim_stack(options) if spec.executable in own]
        self.nodes = ros.start_all(spec.with_parameters(**own[spec.executable], **shared) for spec in specs)
        self.joystick = Joystick(ros)

    def reset(self):
        """Slewing slowly."""
        self.is_held = True
        self.joystick.slew(0.0)
        self.ros.wait_for(lambda: self.ros.call(Trigger, "valves/enable").success, "the valves")
        self.joystick.slew(0.1)
        before = self.position("slew")
        self.ros.wait_for(lambda: self.position("slew") > before + 0.02, "the slew to move", 10.0)

    def position(self, joint):
        state = self.ros.wait_for(lambda: self._states)[-1]
        return state.position[state.name.index(joint)]

    def wait_until_blocked(self, words):
        self.ros.wait_for(lambda: not self._valves[-1].enabled, "the valves to be disabled", 10.0)
        assert words in self._valves[-1].reason, self._valves[-1].reason

    def kill_the_bridge(self):
        self.ros.wait_for(lambda: self.ros.value("crane_sim", "valves") == "open")
        self.nodes["valve_bridge"].kill()
        self.ros.wait_for(
            lambda: self.ros.value("crane_sim", "valves") == "neutral", "the crane to stop", 10.0
        )


@pytest.fixture(scope="module")
def velocity(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("velocity")) as ros:
        options = StackOptions(drive="velocity", require_dead_man=True)
        yield Rig(ros, options, grapple_joint="jaws", grapple_speed=-0.5)


@despite_stalls
def test_the_array_and_the_trajectory_agree_and_the_dead_man_stops_both(velocity):
    ros = velocity.ros
    arrays = ros.listen(Float64MultiArray, "velocity_commands")
    streams = ros.listen(JointTrajectory, "velocity_trajectory")
    velocity.reset()
    ros.wait_for(lambda: arrays and streams and arrays[-1].data[0] and streams[-1].points[0].velocities[0])
    first, *_, last = streams[-1].points
    assert list(arrays[-1].data) == [0.1, 0, 0, 0, 0] == list(first.velocities[:5])
    assert streams[-1].joint_names == [*load_crane().ros_joints.names, "jaws"]
    assert not any(last.velocities) and seconds(last.time_from_start) < 0.36
    assert first.positions[1:5] == pytest.approx(PARKED[1:], abs=0.01)
    assert last.positions[0] - first.positions[0] == pytest.approx(0.1 * 0.275)

    closing = ros.node.create_client(SetBool, "grapple")
    ros.wait_for(closing.service_is_ready)
    answer = closing.call_async(SetBool.Request(data=True))
    ros.wait_for(lambda: velocity.position("jaws") > 0.05, "the jaws", 10.0)
    assert streams[-1].points[0].velocities[5] == -0.5
    velocity.is_held = False
    velocity.wait_until_blocked("dead-man switch was released")
    assert "dead-man" in ros.wait(answer).message
    ros.wait_for(lambda: not (any(arrays[-1].data) or any(streams[-1].points[0].velocities)))


@despite_stalls
def test_another_publisher_disables_the_velocity_drive(velocity):
    rival = velocity.ros.publisher(Float64MultiArray, "velocity_commands")
    velocity.reset()
    rival.publish(Float64MultiArray(data=[0.0] * 5))
    velocity.wait_until_blocked("another node publishes on velocity_commands")


@contextlib.contextmanager
def scaled_controller(ros, name, streams, **scaling):
    """A node with a JointTrajectoryController's parameters, which keeps its trajectories in `streams`."""
    node, executor = rclpy.create_node(name, context=ros.context), ros.node.executor
    for key, value in ({"state_interface": "", "initial_scaling_factor": 1.0} | scaling).items():
        node.declare_parameter(f"speed_scaling.{key}", value)
    node.create_subscription(JointTrajectory, "velocity_trajectory", lambda each: streams.append(each), 1)
    executor.add_node(node)
    try:
        yield node
    finally:
        executor.remove_node(node)
        ros.wait(executor.create_task(node.destroy_node))


@despite_stalls
def test_a_controller_that_may_scale_its_speed_is_named_and_sent_rest(velocity):
    ros, streams = velocity.ros, []

    def is_refused_for(words):
        ros.wait_for(lambda: words in ros.call(Trigger, "valves/enable").message, words)

    velocity.reset()
    with scaled_controller(ros, "by_plc", streams, state_interface="plc/override"):
        velocity.wait_until_blocked("/by_plc may scale its speed, as its speed_scaling.state_interface")
        streams.clear()
        assert not any(ros.wait_for(lambda: streams[1:])[-1].points[0].velocities)
    with scaled_controller(ros, "paused", [], initial_scaling_factor=0.0):
        is_refused_for("initial_scaling_factor is 0.0")
    with scaled_controller(ros, "by_dial", []) as node:
        node.create_publisher(Bool, "~/speed_scaling_input", 1)
        is_refused_for("speed_scaling_input")


def test_a_killed_bridge_leaves_no_speed_latched(velocity):
    velocity.reset()
    velocity.kill_the_bridge()


def test_the_drive_reaches_both_ends_from_the_argument_or_the_parameter_file(tmp_path):
    def drives(stack):
        return {spec.executable: spec.parameters["drive"] for spec in stack if "drive" in spec.parameters}

    file = tmp_path / "parameters.yaml"
    file.write_text("/**/valve_bridge: {ros__parameters: {drive: canopen}}")
    assert drives(sim_stack(StackOptions(params_file=str(file)))) == {"crane_sim": "canopen"}
    assert drives(crane_stack(StackOptions(drive="velocity"))) == {"valve_bridge": "velocity"}
    with pytest.raises(InputError, match="drive must be one of"):
        crane_stack(StackOptions(drive="hydraulic"))
