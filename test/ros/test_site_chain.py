"""A slope and a crooked log, across the four processes."""

import contextlib
import math

import numpy as np
import pytest
from harness import despite_stalls, goal_message, ros_session
from inputs import PARKED
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from tscvpsto_msgs.msg import Payload
from tscvpsto_ros import ErrorCode, load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR

TILT = 7.0
GOAL = tip_pose(load_crane().geometry, np.add(PARKED, [0.3, 0.05, 0.05, 0.0, 0.8]))
ZONE = "keep_out: {capsules: [{name: line, a: [-9, -30, 5], b: [-9, 30, 5], radius: 3}]}"


class Rig:
    """The simulation's nodes on a slope, with `plant` for the simulator's parameters."""

    def __init__(self, ros, **plant):
        self.ros, scene = ros, ros.folder / "slope.yaml"
        scene.write_text(f"gravity: [0, {math.tan(math.radians(TILT))}, -1]\nground_z: -1.2\n{ZONE}\n")
        own = {"valve_bridge": {"command_timeout": 0.4}, "crane_sim": {"start": list(PARKED), **plant}}
        specs = [
            spec
            for spec in sim_stack(StackOptions(scene=str(scene)))
            if spec.executable not in ("goal_tool", "loader", "recorder")
        ]
        ros.start_all([spec.with_parameters(**own.get(spec.executable, {})) for spec in specs])
        ros.wait_for_inputs()

    def reset(self):
        self.ros.call(Trigger, "valves/enable")


@contextlib.contextmanager
def rig_with(folder, **plant):
    with ros_session(folder) as ros:
        yield Rig(ros, **plant)


@pytest.fixture
def crooked(tmp_path):
    with rig_with(tmp_path, carried_log=[3.0, 0.3], grip_offset=0.3) as rig:
        yield rig


@despite_stalls
def test_a_crooked_log_arrives_on_a_slope_that_the_imu_gives(crooked):
    ros = crooked.ros
    assert "zone 'line'" in ros.result(goal_message(-7, 0, 5, plan_only=True)).error_msg
    # Each node hears of the slope and of the log in its own time.
    ros.wait_for(lambda: all(ros.value(node, "gravity from") == "imu" for node in ("planner", "tracker")))
    ros.publisher(Payload, "payload", LATCHED, 3).publish(Payload(length=3.0, diameter=0.3))
    ros.wait_for(lambda: all("log" in ros.value(node, "payload") for node in ("planner", "tracker")))
    ros.wait_for(lambda: float(ros.value("tracker", "grip offset (m)")) > 0.15, "the lean to be seen")
    result = ros.result(goal_message(*GOAL))
    assert result.error_code == ErrorCode.OK, result.error_msg
    assert float(ros.value("tracker", "tilt (deg)")) == pytest.approx(TILT, abs=0.5)
    assert float(ros.value("tracker", "grip offset (m)")) == pytest.approx(0.3, abs=0.11)


def test_without_a_usable_imu_a_steep_slope_is_refused_and_with_one_it_is_planned(tmp_path):
    with rig_with(tmp_path, publish_imu=False) as rig:
        ros, message = rig.ros, Imu()
        ros.wait_for(lambda: float(ros.value("planner", "tilt (deg)")) > TILT - 0.5, "the tilt to be learnt")
        result = ros.result(goal_message(*GOAL))
        assert result.error_code == ErrorCode.EXCESSIVE_TILT and "IMU" in result.error_msg

        publisher = ros.publisher(Imu, "imu", SENSOR, 2)
        message.header.frame_id, sample = "nowhere", message.linear_acceleration
        sample.y, sample.z = -9.81 * math.sin(math.radians(TILT)), 9.81 * math.cos(math.radians(TILT))
        ros.node.create_timer(0.02, lambda: publisher.publish(message))
        ros.wait_for(lambda: "'nowhere'" in ros.diagnostics["tracker"].message, "a warning")
        message.header.frame_id = ""
        ros.wait_for(lambda: ros.value("planner", "gravity from") == "imu", "the IMU")
        assert ros.result(goal_message(*GOAL, plan_only=True)).error_code == ErrorCode.OK
