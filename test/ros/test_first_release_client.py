"""The first release's parameters, launch arguments and example client, on today's nodes."""

import contextlib
import dataclasses
import importlib
import json
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import rclpy
import yaml
from harness import ros_session
from rclpy.executors import SingleThreadedExecutor
from visualization_msgs.msg import MarkerArray

from tscvpsto_msgs.msg import Payload
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import SENSOR
from tscvpsto_ros.ros.runtime.parameter_files import ros_arguments
from tscvpsto_ros.ros.runtime.parameters import declare_parameters

OLD = Path(__file__).resolve().parents[1] / "first_release"
DEFAULTS = json.loads((OLD / "defaults.json").read_text())
TABLES = {
    "planner": "PlannerParameters",
    "tracker": "TrackerParameters",
    "valve_bridge": "BridgeParameters",
    "crane_sim": "SimParameters",
    "mapper": "MapperParameters",
    "goal_tool": "GoalToolParameters",
}
# Just above where the descent to the log begins.
START = [0.0, 0.62, 1.6, 0.3, 0.0]


def plain(table):
    return json.loads(json.dumps(dataclasses.asdict(table)))


def test_its_parameter_file_is_read_and_only_the_default_method_has_changed(ros, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["node", "--ros-args", "--params-file", str(OLD / "parameters.yaml")])
    sections = yaml.safe_load((OLD / "parameters.yaml").read_text())
    for name, old in DEFAULTS["parameters"].items():
        table = getattr(importlib.import_module(f"tscvpsto_ros.nodes.{name}.node"), TABLES[name])
        changed = {key for key, value in old.items() if plain(table())[key] != value}
        assert changed == ({"method"} if name == "planner" else set())
        with ros_arguments() as arguments:
            node = rclpy.create_node(
                name,
                context=ros.context,
                cli_args=arguments,
                automatically_declare_parameters_from_overrides=True,
            )
        read = plain(declare_parameters(node, table))
        node.destroy_node()
        assert all(read[key] == value for key, value in sections[f"/**/{name}"]["ros__parameters"].items())


def test_its_launch_arguments_keep_their_defaults():
    assert plain(StackOptions()).items() >= DEFAULTS["launch arguments"].items()


def load_a_log(ros, example):
    """Returns how far from its place the simulator has the log."""
    crane = load_crane(OLD / "crane.yaml")
    x, y, _, yaw = tip_pose(crane.geometry, np.array(START)).tolist()
    source, destination = (example["LogPose"](x, y + side, -1.2 + 0.16, yaw) for side in (0.0, 0.6))
    # A busy test machine must not trip the watchdog.
    own = {
        "valve_bridge": {"command_timeout": 1.0},
        "crane_sim": {"start": START, "logs": [*source, 3.0, 0.3], "voxel_size": 0.2},
    }
    stack = sim_stack(StackOptions(crane_file=str(OLD / "crane.yaml"), scene=str(OLD / "scenes/truck.yaml")))
    logs = ros.listen(MarkerArray, "logs", SENSOR)
    ros.start_all(
        spec.with_parameters(**own.get(spec.executable, {}))
        for spec in stack
        if spec.executable not in ("goal_tool", "loader", "recorder")
    )
    ros.wait_for_inputs()
    node, executor = (
        rclpy.create_node("old", context=ros.context),
        SingleThreadedExecutor(context=ros.context),
    )
    executor.add_node(node)
    with contextlib.ExitStack() as ending:
        ending.callback(node.destroy_node)
        cycle = example["LoadingCycle"](node, crane.body.log_drop)
        cycle.enable()
        cycle.load(Payload(length=3.0, diameter=0.3), source, destination)
    place = logs[-1].markers[0].pose.position
    return np.linalg.norm(np.subtract([place.x, place.y, place.z], destination[:3]))


def test_its_example_client_loads_a_log(tmp_path_factory):
    example = runpy.run_path(str(OLD / "loading_cycle.py"))
    for attempts_left in (2, 1, 0):
        with ros_session(tmp_path_factory.mktemp("first_release")) as ros:
            try:
                assert load_a_log(ros, example) < 0.25
                return
            except example["Refused"] as refusal:
                # A starved node stops the crane, as it must, and this client does not resume.
                if not (attempts_left and ros.stalls.take()):
                    raise
                warnings.warn(f"the client runs again after a stall: {refusal}", stacklevel=1)
