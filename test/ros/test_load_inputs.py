"""What the nodes hear of the load: payloads from several clients, efforts, and a sensor on the jaws."""

import math
import time

import numpy as np
import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from tscvpsto_msgs.msg import Payload
from tscvpsto_ros import load_crane
from tscvpsto_ros.nodes.tracker.gauges import closure_in, efforts_in
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.launching.processes import private_domain
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode
from tscvpsto_ros.ros.runtime.parameters import Parameters


@pytest.fixture
def node():
    with private_domain():
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        made = CraneNode("reader", Parameters)
        made.health = lambda: (b"\0", "", {})
        yield made
        made.destroy_node()
        rclpy.shutdown()


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_latched_payloads_the_newer_wins(node, order):
    publishers = [node.create_publisher(Payload, "payload", LATCHED) for _ in range(2)][::order]
    publishers[0].publish(Payload())
    publishers[1].publish(Payload(length=3.0, diameter=0.3))
    payload, heard = PayloadInput(node), []
    node.create_subscription(
        Payload, "payload", heard.append, rclpy.qos.QoSProfile(depth=9, durability=LATCHED.durability)
    )
    deadline = time.monotonic() + 60
    while len(heard) < 2 and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    for _ in range(10):
        rclpy.spin_once(node, timeout_sec=0.02)
    assert len(heard) == 2 and payload.log().length == 3.0


def test_an_effort_does_the_same_work_in_the_drivers_units_and_in_ours():
    crane = load_crane(config_path("ait_crane.yaml"))
    joints, given, step = crane.ros_joints, [0.0, 4e4, 2e4, -8e3, 5.0], np.full(5, 0.01)
    efforts = efforts_in(JointState(name=joints.names[::-1], effort=given[::-1]), crane)
    work = given * (joints.to_ros(step) - joints.to_ros(np.zeros(5)))
    assert math.isnan(efforts[0]) and (efforts * step)[1:] == pytest.approx(work[1:])
    assert np.isnan(efforts_in(JointState(name=joints.names, effort=given[:3]), crane)).all()


@pytest.mark.parametrize(("position", "closure"), [(1.5, 0.0), (0.0, 0.75), (9.0, math.nan)])
def test_the_jaws_sensor_may_count_either_way(position, closure):
    message = JointState(name=["boom", "jaws"], position=[0.3, position])
    assert closure_in(message, "jaws", (1.5, -0.5)) == pytest.approx(closure, nan_ok=True)
    assert math.isnan(closure_in(message, "", (1.5, -0.5)))
