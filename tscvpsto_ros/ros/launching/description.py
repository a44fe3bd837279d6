"""The stack description as a ROS 2 launch description."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.action import Action
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, TimerAction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.urdf import crane_urdf
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.ros.launching.stack import PACKAGE, NodeSpec, StackOptions
from tscvpsto_ros.ros.runtime.parameter_files import read_parameter_file
from tscvpsto_ros.ros.runtime.parameters import Parameters

Stack = Callable[[StackOptions], list[NodeSpec]]

# Without one of these the valves block by themselves, so the planner is given time to tell its client why.
_REPORT_TIME = {"tracker": 2.0, "valve_bridge": 2.0, "crane_sim": 2.0}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


def stack_launch_description(stack: Stack) -> LaunchDescription:
    """Declares each of `StackOptions` as an argument, and starts `stack`. If one node ends, all do."""
    arguments = [
        DeclareLaunchArgument(
            option.name, default_value=str(option.default).lower(), description=option.metadata["description"]
        )
        for option in dataclasses.fields(StackOptions)
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start, args=[stack])])


def _start(context: LaunchContext, stack: Stack) -> list[Action]:
    values: dict[str, Any] = {}
    for option in dataclasses.fields(StackOptions):
        text = context.launch_configurations[option.name]
        if isinstance(option.default, bool) and text.lower() not in _TRUTH:
            raise InputError(f"{option.name} must be true or false, got {text!r}")
        values[option.name] = _TRUTH[text.lower()] if isinstance(option.default, bool) else text
    specs = stack(StackOptions(**values))
    return [_state_publisher(specs[0]), *map(_node, specs)]


def _node(spec: NodeSpec) -> Node:
    return Node(
        package=PACKAGE,
        executable=spec.executable,
        name=spec.executable,
        namespace=spec.namespace,
        parameters=[*filter(None, [spec.params_file]), _literal(spec.parameters)],
        output="screen",
        on_exit=functools.partial(_on_exit, spec.executable),
    )


def _state_publisher(spec: NodeSpec) -> Action:
    """Publishes the frames of the crane that `spec` is set up for."""
    sections = read_parameter_file(spec.params_file) if spec.params_file else {}
    # All nodes must share one crane file and base frame, so any section's will do.
    given = {
        name: value for values in (*sections.values(), spec.parameters) for name, value in values.items()
    }
    crane = load_crane(given.get("crane_file") or None)
    description = crane_urdf(crane, str(given.get("base_frame", Parameters.base_frame)).lstrip("/"))
    if "robot_state_publisher" not in get_packages_with_prefixes():
        return LogInfo(msg="robot_state_publisher is not installed, so the crane's links have no frames")
    parameters = {"robot_description": description, "use_sim_time": given.get("use_sim_time", False)}
    return Node(
        package="robot_state_publisher",
        executable="robot_state_publisher",
        namespace=spec.namespace,
        parameters=[_literal({**parameters, "publish_frequency": 50.0})],
    )


def _literal(parameters: dict[str, Any]) -> dict[str, ParameterValue]:
    """launch_ros would otherwise read text as YAML."""
    return {name: ParameterValue(value, value_type=type(value)) for name, value in parameters.items()}


def _on_exit(executable: str, event: Any, context: LaunchContext) -> list[Action]:
    def fail(context: LaunchContext) -> None:
        # Unlike the Shutdown action, an error also gives `ros2 launch` an exit status that says so.
        if not context.is_shutdown:
            cause = f"the {executable} ended with status {event.returncode}, so all nodes stop"
            raise CraneError(ErrorCode.INTERNAL_ERROR, cause)

    if context.is_shutdown:
        return []
    if executable == "recorder":
        return [LogInfo(msg="the recorder has ended, so nothing is recorded; the crane works on")]
    return [TimerAction(period=_REPORT_TIME.get(executable, 0.0), actions=[OpaqueFunction(function=fail)])]
