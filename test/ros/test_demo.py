"""The demo as a user runs it, and the simulation's stack on simulated time."""

import json
import subprocess
import sys

import numpy as np
import pytest
from harness import goal_message, ros_session
from inputs import PARKED, map_message
from PIL import Image
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import JointState
from stalls import is_watchdogs
from std_srvs.srv import Trigger

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.demo.layout import lay_out
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.launching.stack import StackOptions, crane_stack, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED, OK, SENSOR
from tscvpsto_ros.sim.machine import LooseLog, SimulatedCrane
from tscvpsto_ros.world.scene import Box, Scene, load_scene


def test_the_demo_loads_a_log_and_draws_it(tmp_path):
    command = [sys.executable, "-m", "tscvpsto_ros.demo", "--logs", "1", "--out", str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=800)
    assert run.returncode == 0, run.stdout + run.stderr
    # The demo goes on by itself after many kinds of stop. Only a watchdog's may pass here.
    assert all(is_watchdogs(line) for line in run.stdout.splitlines() if "  stopped: " in line), run.stdout
    for words in ("duration", "planning time", "clearance", "peak pump use", "Cycle times", "Loaded 1 of 1"):
        assert words in run.stdout
    stored = json.loads((tmp_path / "demo.json").read_text())
    assert stored["version"] == 1 and [type(each) for each in stored["cycle_times"]] == [float]
    with Image.open(tmp_path / "demo.gif") as animation, Image.open(tmp_path / "demo.png") as plot:
        assert animation.n_frames > 20 and plot.width > 1000


def test_logs_are_laid_where_there_is_room():
    crane, wall = load_crane(), Box(np.array([0.0, 9.0, 0.0]), np.array([20.0, 7.0, 0.5]))
    jobs = lay_out(Scene(-0.5, (wall,)), crane, 2).jobs
    assert len(jobs) == 2 and all(pose.y < 1.0 for job in jobs for pose in job)
    floor = Box(np.array([0.0, 0.0, -1.0]), np.array([20.0, 20.0, 0.5]))
    with pytest.raises(InputError, match="room to load 0 of 3"):
        lay_out(Scene(-1.2, (floor,)), crane, 3)


def test_a_pile_lies_still_and_its_stack_fits_between_the_posts():
    crane, truck = load_crane(), load_scene(config_path("scenes/truck.yaml"))
    start, log, jobs = lay_out(truck, crane, 20)
    sources, places = np.array(jobs).transpose(1, 0, 2)
    assert (np.diff(sources[:, 2]) <= 0).all() and (np.diff(places[:, 2]) >= 0).all()
    assert np.abs(places[:, 1] - 0.35).max() + log.diameter / 2 < 1.15 - 0.25
    for poses in (sources, places):
        machine = SimulatedCrane(crane, truck, start, None, [LooseLog(log, p[:3], p[3]) for p in poses])
        machine.advance(1.0)
        assert np.abs([centre for _, centre, _ in machine.log_poses()] - poses[:, :3]).max() < 0.05


def test_only_a_bus_of_the_simulations_own_is_enabled_unasked():
    def enables(stack):
        return any(spec.parameters.get("enable_on_start") for spec in stack)

    assert enables(sim_stack(StackOptions()))
    assert not enables(sim_stack(StackOptions(can_channel="can0"))) and not enables(
        crane_stack(StackOptions())
    )


def test_a_goal_before_the_nodes_are_ready_spoils_nothing(ros):
    stack = [
        spec
        for spec in sim_stack(StackOptions(scene=str(config_path("scenes/open.yaml"))))
        if spec.executable not in ("goal_tool", "loader", "recorder")
    ]
    stack[2] = stack[2].with_parameters(command_timeout=0.4)
    simulator = stack.pop().with_parameters(start=list(PARKED))
    ros.start_all(stack)
    goal = goal_message(*tip_pose(load_crane().geometry, np.add(PARKED, 0.05)))
    assert ros.result(goal).error_code == ErrorCode.NO_JOINT_STATES
    ros.start(simulator)
    ros.wait_for_inputs()
    ros.wait_for(lambda: ros.value("valve_bridge", "enabled") == "True", "the valves to come up enabled")
    ros.begin_attempt()
    result = ros.result(goal)
    assert result.error_code == 0 or ros.excuses(result.error_msg), result.error_msg


def test_a_parameter_file_cannot_arm_the_valves_of_a_real_crane(ros, tmp_path):
    parameters = tmp_path / "from the simulation.yaml"
    parameters.write_text("/**/valve_bridge: {ros__parameters: {enable_on_start: true}}")
    options = StackOptions(params_file=str(parameters), can_interface="virtual")
    ros.start(next(spec for spec in crane_stack(options) if spec.executable == "valve_bridge"))
    assert (
        not ros.call(GetParameters, "valve_bridge/get_parameters", names=["enable_on_start"])
        .values[0]
        .bool_value
    )


def test_the_second_crane_moves_on_simulated_time_in_a_namespace_while_large_maps_arrive(tmp_path):
    crane_file = config_path("compact_crane.yaml")
    crane, scene = load_crane(crane_file), str(config_path("scenes/open.yaml"))
    options = StackOptions(crane_file=str(crane_file), scene=scene, namespace="yard", use_sim_time=True)
    with ros_session(tmp_path, "yard") as ros:
        states = ros.listen(JointState, "joint_states", SENSOR)
        stack = [
            spec for spec in sim_stack(options) if spec.executable not in ("goal_tool", "loader", "recorder")
        ]
        stack[2] = stack[2].with_parameters(command_timeout=0.4)
        ros.start_all(stack)
        ros.wait_for(lambda: states and all(status.level == OK for status in ros.diagnostics.values()))

        def tip():
            return tip_pose(
                crane.geometry, (states[-1].position[:5] - crane.ros_joints.offset) / crane.ros_joints.scale
            )

        goal = tip() + (0.3, 0.6, -0.3, 0.4)
        large = map_message(voxel_size=0.1)
        assert len(large.distances) > 10_000_000
        maps = ros.publisher(DistanceField, "distance_field", LATCHED, subscribers=2)
        for _ in range(3):
            ros.wait_for(lambda: ros.call(Trigger, "valves/enable").success)
            ros.begin_attempt()
            handle = ros.send_goal(goal_message(*goal))
            for _ in range(3):
                large.header.stamp = states[-1].header.stamp
                maps.publish(large)
            result = ros.outcome(handle).result
            if result.error_code == 0 or not ros.excuses(result.error_msg):
                break
        ros.wait_for(
            lambda: all(float(ros.value(node, "map age (s)")) > 0 for node in ("planner", "tracker"))
        )
        assert result.error_code == 0, result.error_msg
        assert np.linalg.norm((tip() - goal)[:3]) < 0.06 and states[-1].header.stamp.sec < 1000
