"""Parameter files as people save them, given to a real node; and the files that must follow the code."""

import dataclasses
import re
import sys
from pathlib import Path

import pytest
import rclpy
import yaml
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.nodes.crane_sim.node import SimParameters
from tscvpsto_ros.nodes.planner.node import PlannerParameters
from tscvpsto_ros.nodes.recorder.node import RecorderParameters
from tscvpsto_ros.nodes.tracker.node import TrackerParameters
from tscvpsto_ros.nodes.valve_bridge.node import BridgeParameters
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.runtime.parameter_files import read_parameter_file, ros_arguments
from tscvpsto_ros.ros.runtime.parameters import declare_parameters

TABLES = {
    "planner": PlannerParameters,
    "tracker": TrackerParameters,
    "valve_bridge": BridgeParameters,
    "crane_sim": SimParameters,
    "recorder": RecorderParameters,
}
MANUAL = Path(__file__).resolve().parents[2] / "docs" / "ros.md"


def bridge_file(folder, lines, encoding="utf-8", newline="\n", section="/**/valve_bridge"):
    path = folder / "my crane.yaml"
    text = "\n".join([f"{section}:", "  ros__parameters:", *(f"    {line}" for line in lines), ""])
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("encoding", "newline", "timeout", "expected"),
    [
        ("cp1252", "\n", "1", 1.0),
        ("utf-8-sig", "\r\n", "1", 1.0),
        ("utf-16", "\r\n", "5e-2", 0.05),
        ("utf-8", "\n", "'1e-1'", 0.1),
    ],
)
def test_spellings_and_encodings_give_the_value(ros, tmp_path, encoding, newline, timeout, expected):
    lines = [
        f"command_timeout: {timeout}  # Kräne",
        "can_address: 35.0",
        "can_channel: 0",
        "can_interface: virtual",
    ]
    ros.start("valve_bridge", params_file=bridge_file(tmp_path, lines, encoding, newline))
    names = ["command_timeout", "can_address", "can_channel"]
    first, second, third = ros.call(GetParameters, "valve_bridge/get_parameters", names=names).values
    assert (first.double_value, second.integer_value, third.string_value) == (expected, 35, "0")


@pytest.mark.parametrize(
    ("line", "section", "words"),
    [
        ("comand_timeout: 0.1", "/**/valve_bridge", "comand_timeout: unknown parameter; did you mean"),
        ("comand_timeout: 0.1", "/**", "comand_timeout: unknown parameter; did you mean"),
        ("command_timeout: 0.1", "/**/valve_brige", "/**/valve_brige: unknown node; did you mean"),
        ('base_frame: ""', "/**", "base_frame: must not be empty"),
        ("use_sim_time: 1", "/**", "use_sim_time: expected true or false"),
        ("command_timeout: 160", "valve_bridge", "command_timeout: must be from 0.02 to 1"),
        ("command_timeout: 0,1", "valve_bridge", "command_timeout: expected a finite number"),
    ],
)
def test_a_bad_parameter_names_the_file_and_the_key(ros, tmp_path, line, section, words):
    path = bridge_file(tmp_path, [line], section=section)
    process = ros.start("valve_bridge", wait=False, params_file=path)
    assert process.wait(60) == 2
    assert f"{path}: {words}" in process.output


def test_a_section_that_misses_the_namespace_gets_a_warning(ros, tmp_path):
    path = bridge_file(tmp_path, ["command_timeout: 0.1"], section="/other/valve_bridge")
    process = ros.start("valve_bridge", params_file=path, can_interface="virtual")
    assert "command_timeout will not be set here" in process.output


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("start: [0, 0.5, 2, 1e0, \N{MINUS SIGN}1]", "start", (0, 0.5, 2, 1, -1)),
        ("logs: []", "logs", ()),
        ("seed: 010", "seed", 10),
        ("seed:\N{NO-BREAK SPACE}0x22", "seed", 34),
        ("publish_map: 'Off'", "publish_map", False),
        ("can_channel: 007", "can_channel", "007"),
    ],
)
def test_what_ros_would_refuse_or_misread_gives_the_value(ros, tmp_path, monkeypatch, line, name, expected):
    path = bridge_file(tmp_path, [line, "use_sim_time: True"], section="/**/crane_sim")
    path.write_bytes("# Kräne\n".encode("cp1252") * line.isascii() + path.read_bytes())
    monkeypatch.setattr(sys, "argv", ["crane_sim", "--ros-args", "--params-file", str(path)])
    with ros_arguments() as arguments:
        node = rclpy.create_node(
            "crane_sim",
            context=ros.context,
            cli_args=arguments,
            automatically_declare_parameters_from_overrides=True,
        )
    try:
        assert getattr(declare_parameters(node, SimParameters), name) == expected
        assert node.get_parameter("use_sim_time").value is True
    finally:
        node.destroy_node()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("margin: 0.2", "margin: expected a node, then ros__parameters"),
        ("planner: {ros_parameters: {margin: 0.2}}", "planner.ros_parameters.margin: expected a node"),
        ("planner: {ros__parameters: {margin: 0.2, margin: 0.1}}", "line 1: the key 'margin' appears twice"),
        ("/**: {ros__parameters: {use_sim_time: 1}}", "use_sim_time: expected true or false"),
        ("mapper: {ros__parameters: {bounds: [[1, 2]]}}", "bounds: a list must hold single values"),
    ],
)
def test_a_malformed_file_names_the_key(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=f"mine.yaml: {message}"):
        read_parameter_file(str(tmp_path / "mine.yaml"))


def test_degrees_in_the_simulators_start_are_refused(ros, tmp_path):
    path = bridge_file(tmp_path, ["start: [0, 45, 90, 1, 0]"], section="crane_sim")
    process = ros.start("crane_sim", wait=False, params_file=path)
    assert process.wait(120) == 2
    assert f"{path}: start: " in process.output


def test_the_bundled_file_loads_and_launch_arguments_take_precedence(ros):
    ros.start("valve_bridge", params_file=config_path("parameters.yaml"), can_interface="virtual")
    names = ["can_interface", "command_timeout"]
    assert (
        ros.call(GetParameters, "valve_bridge/get_parameters", names=names).values[0].string_value
        == "virtual"
    )
    descriptor = ros.call(DescribeParameters, "valve_bridge/describe_parameters", names=names).descriptors[1]
    assert descriptor.type == ParameterType.PARAMETER_DOUBLE and descriptor.description
    assert descriptor.floating_point_range[0].to_value == 1.0
    change = Parameter(name=names[1], value=ParameterValue(type=descriptor.type, double_value=0.9))
    assert (
        not ros.call(SetParameters, "valve_bridge/set_parameters", parameters=[change]).results[0].successful
    )


@pytest.mark.parametrize("node", TABLES)
def test_the_bundled_file_and_the_manual_follow_the_declarations(node):
    declared = dataclasses.asdict(TABLES[node]())
    defaults = {name: list(value) if isinstance(value, tuple) else value for name, value in declared.items()}
    bundled = yaml.safe_load(config_path("parameters.yaml").read_text())[f"/**/{node}"]["ros__parameters"]
    assert bundled.items() <= defaults.items()
    rows = re.findall(r"^\| `(\w+)` \| (?:`(.*?)`)? ?\|", MANUAL.read_text(), re.MULTILINE)
    listed = [(name, yaml.safe_load(value)) for name, value in rows]
    for name, default in defaults.items():
        assert (name, None if default in ("", []) else default) in listed


def test_the_action_and_the_manual_have_every_error_code():
    assert {code.name: getattr(PlanToPose.Result, code.name) for code in ErrorCode} == ErrorCode.__members__
    for code in ErrorCode:
        assert f"| {code.value} | `{code.name}` |" in MANUAL.read_text()
