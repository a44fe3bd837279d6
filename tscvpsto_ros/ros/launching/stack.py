"""Which nodes make up the system, and with which parameters: for the launch files and the demo alike.

This file imports no ROS.
"""

import dataclasses
import tempfile
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.resources import config_path

PACKAGE = "tscvpsto_ros"


def _option(default: str | bool, description: str) -> Any:
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class StackOptions:
    """The launch arguments."""

    crane_file: str = _option("", "The crane file; empty means the bundled one")
    params_file: str = _option("", "A ROS parameter file for all the nodes")
    scene: str = _option("", "A scene file: the simulated world, or the fixed obstacles on a real crane")
    can_interface: str = _option("", "The python-can interface; empty means socketcan, or a simulated link")
    can_channel: str = _option("", "The CAN channel; empty means can0, or a simulated link")
    namespace: str = _option("", "The namespace of all the nodes")
    use_sim_time: bool = _option(False, "Follow /clock, which the simulator then publishes")


@dataclass(frozen=True)
class NodeSpec:
    """One process. `parameters` take precedence over `params_file`."""

    executable: str
    namespace: str = ""
    params_file: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)

    def with_parameters(self, **parameters: Any) -> "NodeSpec":
        """This node with more parameters set."""
        return dataclasses.replace(self, parameters={**self.parameters, **parameters})


def crane_stack(options: StackOptions) -> list[NodeSpec]:
    """The crane PC. The valves stay blocked until someone enables them."""
    bridge = _node(
        "valve_bridge", options, can_interface=options.can_interface, can_channel=options.can_channel
    )
    return [
        *_motion_nodes(options),
        # A parameter file that was written for the simulation must not arm real valves.
        bridge.with_parameters(enable_on_start=False),
        _node("mapper", options, scene=_file(options.scene)),
    ]


def sim_stack(options: StackOptions) -> list[NodeSpec]:
    """No hardware: the simulator gives joint states and the map, and answers on the CAN bus."""
    if options.can_interface or options.can_channel:
        bridge = plant = {"can_interface": options.can_interface, "can_channel": options.can_channel}
    else:
        link = Path(tempfile.gettempdir(), f"tscvpsto-can-{uuid.uuid4().hex}")
        bridge, plant = {"can_interface": "slcan", "can_channel": f"{link}@1000000"}, {"can_link": str(link)}
    scene = _file(options.scene) or str(config_path("scenes/truck.yaml"))
    return [
        *_motion_nodes(options),
        # A bus that the user names could have real valves on it.
        _node("valve_bridge", options, enable_on_start="can_link" in plant, **bridge),
        _node("crane_sim", options, scene=scene, **plant),
    ]


def _motion_nodes(options: StackOptions) -> list[NodeSpec]:
    return [_node(executable, options) for executable in ("planner", "tracker", "goal_tool")]


def _node(executable: str, options: StackOptions, **own: Any) -> NodeSpec:
    given = {"crane_file": _file(options.crane_file), "use_sim_time": options.use_sim_time, **own}
    # An option left alone must not hide what the parameter file says.
    parameters = {name: value for name, value in given.items() if value}
    return NodeSpec(executable, options.namespace, _file(options.params_file), parameters)


def _file(path: str) -> str:
    if not path:
        return ""
    found = Path(path).expanduser().absolute()
    if not found.is_file():
        raise InputError(f"{path}: no such file")
    return str(found)
