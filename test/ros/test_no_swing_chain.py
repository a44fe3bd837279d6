"""The simulated stack as processes, for a crane whose passive joints are not measured."""

import math
import types

import numpy as np
import pytest
from harness import despite_stalls, goal_message
from inputs import PARKED
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from tscvpsto_ros import ErrorCode, load_crane
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import SENSOR


@pytest.fixture
def rig(ros):
    own = {"valve_bridge": {"command_timeout": 0.4}, "crane_sim": {"start": list(PARKED), "voxel_size": 0.3}}
    stack = sim_stack(StackOptions(scene=str(config_path("scenes/open.yaml")), swing_sensors=False))
    wanted = [spec for spec in stack if spec.executable not in ("goal_tool", "loader", "recorder")]
    ros.start_all(spec.with_parameters(**own.get(spec.executable, {})) for spec in wanted)
    ros.wait_for_inputs()
    return types.SimpleNamespace(
        ros=ros, reset=lambda: ros.wait_for(lambda: ros.call(Trigger, "valves/enable").success)
    )


@despite_stalls
def test_a_goal_is_reached_on_the_five_driven_joints_alone(rig):
    ros, topics = rig.ros, ("joint_states", "modelled_swing", "crane_sim/true_joint_states")
    states, modelled, truth = (ros.listen(JointState, topic, SENSOR) for topic in topics)
    ros.wait_for(lambda: states and modelled and truth and ros.value("planner", "swing") == "modelled")
    goal = tip_pose(load_crane().geometry, np.add(PARKED, (0.15, 0.1, 0.0, 0.0, 0.0)))
    result = ros.result(goal_message(*goal))
    assert result.error_code == ErrorCode.OK, result.error_msg
    assert {tuple(state.name) for state in states} == {JOINTS}
    assert "swing_out sensor" not in [entry.key for entry in ros.diagnostics["tracker"].values]
    assert modelled[-1].name == truth[-1].name[5:]
    assert math.dist(modelled[-1].position, truth[-1].position[5:]) < math.radians(4.0)
