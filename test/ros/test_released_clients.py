"""The earlier releases' parameters, launch arguments and clients, on today's nodes."""

import contextlib
import dataclasses
import importlib
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import rclpy
import yaml
from harness import ros_session
from rclpy.executors import SingleThreadedExecutor
from visualization_msgs.msg import MarkerArray

from tscvpsto_msgs.msg import Payload
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.demo import loading_cycle
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import SENSOR
from tscvpsto_ros.ros.runtime.parameter_files import ros_arguments
from tscvpsto_ros.ros.runtime.parameters import declare_parameters

OLD, SECOND = (Path(__file__).resolve().parents[1] / f"{which}_release" for which in ("first", "second"))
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


def defaults(release):
    return json.loads((release / "defaults.json").read_text())


def plain(table):
    return json.loads(json.dumps(dataclasses.asdict(table)))


@pytest.mark.parametrize("release", [OLD, SECOND], ids=lambda path: path.name)
def test_its_parameter_file_is_read_and_only_the_default_method_has_changed(ros, monkeypatch, release):
    monkeypatch.setattr(
        sys, "argv", ["node", "--ros-args", "--params-file", str(release / "parameters.yaml")]
    )
    sections = yaml.safe_load((release / "parameters.yaml").read_text())
    for name, old in defaults(release)["parameters"].items():
        table = getattr(importlib.import_module(f"tscvpsto_ros.nodes.{name}.node"), TABLES[name])
        changed = {key for key, value in old.items() if plain(table())[key] != value}
        assert changed == ({"method"} if (name, release) == ("planner", OLD) else set())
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
    for release in (OLD, SECOND):
        assert plain(StackOptions()).items() >= defaults(release)["launch arguments"].items()


def test_todays_example_client_is_that_of_the_second_release():
    """So the next test runs both. Once they differ, it must run the frozen one too."""
    assert Path(loading_cycle.__file__).read_text() == (SECOND / "loading_cycle.py").read_text()


def load_a_log_and_back(ros, example):
    """The old client brings the log to its place, and the one that the manual names brings it back."""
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
    log = Payload(length=3.0, diameter=0.3)

    def miss(pose):
        place = logs[-1].markers[0].pose.position
        return np.linalg.norm(np.subtract([place.x, place.y, place.z], pose[:3]))

    ros.begin_attempt()
    with contextlib.ExitStack() as ending:
        ending.callback(node.destroy_node)
        cycle = example["LoadingCycle"](node, crane.body.log_drop)
        cycle.enable()
        cycle.load(log, source, destination)
        assert miss(destination) < 0.25
        todays = loading_cycle.LoadingCycle(node, crane.body.log_drop)
        todays.enable()
        todays._retreat = cycle._retreat  # the grapple is where the last load has left it
        todays.load(log, loading_cycle.LogPose(*destination), loading_cycle.LogPose(*source))
        assert miss(source) < 0.25


def test_its_example_client_loads_a_log_and_so_does_todays(tmp_path_factory):
    example = runpy.run_path(str(OLD / "loading_cycle.py"))
    for attempts_left in (2, 1, 0):
        with ros_session(tmp_path_factory.mktemp("first_release")) as ros:
            try:
                return load_a_log_and_back(ros, example)
            except (example["Refused"], loading_cycle.Refused) as refusal:
                # These clients do not resume.
                if not (attempts_left and ros.excuses(refusal)):
                    raise
