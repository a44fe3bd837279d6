"""Which nodes make up the system, and with which parameters: for the launch files and the demo alike.

This file imports no ROS.
"""

import dataclasses
import tempfile
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.drives.drive import check_drive
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.document import truth
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.runtime.parameter_files import read_parameter_file
from tscvpsto_ros.sim.builds import BUILDS, find_build
from tscvpsto_ros.world.mapping.mounts import default_mounts, parse_mounts

PACKAGE = "tscvpsto_ros"
# Of the mapper under the simulator, in metres: with its own default the two would not fit on two cores.
SIM_VOXEL_SIZE = 0.15
_RAIN = 0.001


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
    build: str = _option(
        "", f"In the simulation: {', '.join(BUILDS)}; empty means identified, or what params_file says"
    )
    lidar: bool = _option(False, "In the simulation: map from simulated LiDARs, in place of the perfect map")
    lidar_mounts: str = _option(
        "", "LiDARs on the crane, each as FRAME LINK X Y Z [ROLL PITCH YAW], with ; between them"
    )
    rain: bool = _option(False, "In the simulation: 0.1 % of the LiDARs' beams come back from drops")
    drive: str = _option("", "isobus, canopen or velocity; empty means isobus, or what params_file says")
    require_dead_man: bool = _option(False, "Brake and disable unless true keeps coming on dead_man")
    tracker: bool = _option(True, "Start the tracker; false leaves the trajectories to a controller of yours")
    controller: str = _option("", "A FollowJointTrajectory action that takes the tracker's place")
    swing_sensors: bool = _option(True, "False: the passive joints are not measured")
    bridge: bool = _option(True, "Start the valve bridge")
    mapper: bool = _option(True, "Start the mapper; false leaves distance_field to a node of yours")
    recorder: bool = _option(True, "Start the flight recorder")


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
    bridge = _bridge(options, can_interface=options.can_interface, can_channel=options.can_channel)
    nodes = [
        *_motion_nodes(options, _file(options.scene)),
        # A parameter file that was written for the simulation must not arm real valves.
        bridge.with_parameters(enable_on_start=False),
        _node("mapper", options, scene=_file(options.scene), sensor_mounts=options.lidar_mounts),
    ]
    return _chosen(nodes, options)


def sim_stack(options: StackOptions) -> list[NodeSpec]:
    """No hardware: the simulator gives joint states and the map or clouds, and answers on the CAN bus."""
    if options.can_interface or options.can_channel:
        bridge = plant = {"can_interface": options.can_interface, "can_channel": options.can_channel}
    else:
        link = Path(tempfile.gettempdir(), f"tscvpsto-can-{uuid.uuid4().hex}")
        bridge, plant = {"can_interface": "slcan", "can_channel": f"{link}@1000000"}, {"can_link": str(link)}
    scene = _file(options.scene) or str(config_path("scenes/truck.yaml"))
    # Both ends must speak one protocol, though a parameter file may name it for the bridge alone.
    drive = options.drive or _filed(options, "valve_bridge").get("drive", "")
    if options.build:
        find_build(options.build)
    simulator = _node("crane_sim", options, scene=scene, drive=drive, build=options.build, **plant)
    if not (options.swing_sensors and _tracker_has_swing_sensors(options)):
        simulator = simulator.with_parameters(swing_sensors=False)
    if (options.rain or options.lidar_mounts) and not options.lidar:
        raise InputError("rain and lidar_mounts have no effect on the perfect map; add lidar:=true")
    nodes = [
        *_motion_nodes(options),
        # A bus that the user names could have real valves on it.
        _bridge(options, enable_on_start="can_link" in plant, **bridge),
        *(_with_lidars(simulator, options) if options.lidar else [simulator]),
    ]
    return _chosen(nodes, options)


def _chosen(nodes: list[NodeSpec], options: StackOptions) -> list[NodeSpec]:
    """Without those that `options` leave out."""
    if options.require_dead_man and not options.bridge:
        raise InputError("require_dead_man needs the valve bridge, which bridge:=false leaves out")
    has_controller = options.controller or _filed(options, "planner").get("controller")
    if has_controller and options.require_dead_man:
        raise InputError("require_dead_man has no effect on a controller that takes the tracker's place")
    wanted = {
        "tracker": options.tracker and not has_controller,
        "valve_bridge": options.bridge,
        "mapper": options.mapper,
        "recorder": options.recorder,
    }
    return [spec for spec in nodes if wanted.get(spec.executable, True)]


def _bridge(options: StackOptions, **own: Any) -> NodeSpec:
    drive = options.drive and check_drive(options.drive)
    return _node("valve_bridge", options, drive=drive, require_dead_man=options.require_dead_man, **own)


def _filed(options: StackOptions, executable: str) -> dict[str, Any]:
    """What the parameter file sets in the sections that name that node."""
    sections = read_parameter_file(_file(options.params_file)) if options.params_file else {}
    named = (values for owner, values in sections.items() if owner.endswith(executable))
    return {name: value for values in named for name, value in values.items()}


def _tracker_has_swing_sensors(options: StackOptions) -> bool:
    """By the parameter file. A value that is no truth is left for the tracker to refuse."""
    try:
        return truth(_filed(options, "tracker").get("swing_sensors", "true"))
    except ValueError:
        return True


def _with_lidars(simulator: NodeSpec, options: StackOptions) -> list[NodeSpec]:
    """The simulator with its LiDARs on, and a mapper that is told nothing of the scene."""
    sections = read_parameter_file(simulator.params_file) if simulator.params_file else {}
    # All nodes must share one crane file, so any section's will do.
    files = [values["crane_file"] for values in sections.values() if values.get("crane_file")]
    crane = load_crane(_file(options.crane_file) or next(iter(files), None))
    mounts = options.lidar_mounts or default_mounts(crane)
    parse_mounts(mounts)
    has_size = "voxel_size" in _filed(options, "mapper")
    rain = {"lidar_rain": _RAIN} if options.rain else {}
    return [
        simulator.with_parameters(lidars=mounts, publish_map=False, **rain),
        _node("mapper", options, sensor_mounts=mounts, voxel_size=0.0 if has_size else SIM_VOXEL_SIZE),
    ]


def _motion_nodes(options: StackOptions, scene: str = "") -> list[NodeSpec]:
    """Of a `scene`, planner and tracker read only the gravity and the zones."""
    planner = _node("planner", options, scene=scene, controller=options.controller)
    tracker = _node("tracker", options, scene=scene)
    if not options.swing_sensors:
        tracker = tracker.with_parameters(swing_sensors=False)
    # The recorder keeps each message's own time, and following /clock would cost it more than recording.
    recorder = _node("recorder", options, use_sim_time=False)
    return [planner, tracker, _node("goal_tool", options), _node("loader", options), recorder]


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
