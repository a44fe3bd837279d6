"""The simulator node: a crane that takes a drive's messages and gives joint states, in real time."""

import contextlib
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import ColorRGBA, String
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.drives.bus_valves import MISSED_REPORTS
from tscvpsto_ros.drives.can_bus import CanBus
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.nodes.crane_sim.sim_controller import SimController
from tscvpsto_ros.nodes.crane_sim.sim_lidars import SimLidars
from tscvpsto_ros.nodes.crane_sim.sim_map import SimMap
from tscvpsto_ros.planning.parking import parked_posture
from tscvpsto_ros.planning.problem import START_TOLERANCE
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.inputs.keep_out import offer_zones
from tscvpsto_ros.ros.runtime.drive_parameters import DriveParameters, canopen_addresses
from tscvpsto_ros.ros.runtime.node import ERROR, OK, RELIABLE, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import parameter, parameter_error
from tscvpsto_ros.ros.runtime.priority import Priority
from tscvpsto_ros.sim.builds import BUILDS
from tscvpsto_ros.sim.lidar import LidarModel
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.machine_faults import FaultSchedule, parse_machine_faults
from tscvpsto_ros.sim.sensors import parse_faults
from tscvpsto_ros.sim.slcan_adapter import SlcanAdapter
from tscvpsto_ros.world.mapping.mounts import parse_mounts
from tscvpsto_ros.world.scene import MAX_TAPER, LooseLog, load_scene

_PERIOD = 0.01
_LOG_PERIOD = 0.1
_IMU_PERIOD = 0.05
# In seconds.
_STALL = 0.04
_MAX_CATCH_UP = 2.0  # the rest of a longer stall is skipped, which to the stack looks like lying sensors
_BARK = ColorRGBA(r=0.55, g=0.36, b=0.18, a=1.0)


@dataclass(frozen=True)
class SimParameters(DriveParameters):
    scene: str = parameter("", "The scene file; empty means the bundled truck")
    start: tuple[float, ...] = parameter(
        (), "The five joints at the start; empty means a posture in free space"
    )
    logs: tuple[float, ...] = parameter((), "Loose logs, six numbers each: x, y, z, yaw, length, diameter")
    log_taper: float = parameter(
        0.01, "Metres of their diameter for each metre of length", within=(0.0, MAX_TAPER)
    )
    carried_log: tuple[float, ...] = parameter((), "The length and diameter of a log held from the start")
    grip_offset: float = parameter(
        0.0, "Metres from the grip to the middle of carried_log, along the yaw", within=(-6.0, 6.0)
    )
    seed: int = parameter(0, "Draws the sensor noise and the plant's figures", within=(0, 2**31 - 1))
    build: str = parameter("identified", "How the crane differs from its file", choices=tuple(BUILDS))
    machine_faults: str = parameter(
        "",
        "wind SPEED, pump SHARE, hoses JOINT or valves JOINT JOINT, then [START [DURATION]], with ; between",
    )
    sensor_faults: str = parameter(
        "", "Sensors that lie, each as KIND JOINT [START [SIZE]], with ; between them"
    )
    swing_sensors: bool = parameter(True, "False leaves the passive joints out of joint_states")
    efforts: bool = parameter(False, "Add the joints' efforts to joint_states, as from pressure sensors")
    publish_map: bool = parameter(True, "Publish the scene and the loose logs on distance_field")
    voxel_size: float = parameter(0.15, "Of that map, in metres", within=(0.05, 1.0))
    publish_imu: bool = parameter(True, "Publish an accelerometer on the base, on imu")
    lidars: str = parameter(
        "", "LiDARs that publish on points, each as FRAME LINK X Y Z [ROLL PITCH YAW], with ; between them"
    )
    lidar_rain: float = parameter(
        0.0, "The share of their beams that come back from drops", within=(0.0, 1.0)
    )
    can_link: str = parameter("", "Make a serial port at this path, for a bridge to open as slcan")
    can_interface: str = parameter("socketcan", "The python-can interface, if there is no can_link")
    can_channel: str = parameter("vcan0", "The CAN channel, if there is no can_link")
    velocity_input: str = parameter(
        "trajectory", "What the velocity controller takes", choices=("trajectory", "array")
    )


class CraneSim(CraneNode[SimParameters]):
    """Under `use_sim_time` it is the source of /clock."""

    def __init__(self) -> None:
        super().__init__("crane_sim", SimParameters)
        params = self.params
        scene = load_scene(params.scene or config_path("scenes/truck.yaml"))
        if len(params.carried_log) not in (0, 2):
            raise parameter_error(
                self, "carried_log", f"expected a length and a diameter, got {list(params.carried_log)}"
            )
        loose, carried = self._loose_logs(), Log(*params.carried_log) if params.carried_log else None
        if abs(params.grip_offset) > (carried.length / 2 if carried else 0.0):
            raise parameter_error(self, "grip_offset", "the grip must lie on the log in carried_log")
        offer_zones(self, scene.keep_out)
        self._map = SimMap(self, scene, params.voxel_size)
        start = self._start() if params.start else parked_posture(self.crane, self._map.fixed, carried)
        self._machine = SimulatedCrane(
            self.crane,
            scene,
            start,
            carried,
            loose,
            params.seed,
            grip_offset=params.grip_offset,
            drive=params.drive,
            addresses=canopen_addresses(self),
            build=params.build,
        )
        self._machine.advance(_PERIOD)
        self._sensors, self._rng = self.crane.sensors, np.random.default_rng(params.seed)
        try:
            self._machine.sensors.faults = parse_faults(params.sensor_faults, self.crane, self._rng)
        except CraneError as error:
            raise parameter_error(self, "sensor_faults", error.message) from None
        try:
            self._schedule = FaultSchedule(
                self._machine, parse_machine_faults(params.machine_faults, self._rng)
            )
        except CraneError as error:
            raise parameter_error(self, "machine_faults", error.message) from None
        try:
            mounts = parse_mounts(params.lidars)
        except CraneError as error:
            raise parameter_error(self, "lidars", error.message) from None
        model = LidarModel(rain=params.lidar_rain)
        self._lidars = SimLidars(self, self._machine, mounts, model, params.seed) if mounts else None
        self._link_fault = ""
        self._joint_states = self.create_publisher(JointState, "joint_states", RELIABLE)
        self._markers = self.create_publisher(MarkerArray, "logs", RELIABLE)
        self._truth = self.create_publisher(JointState, "~/true_joint_states", RELIABLE)
        self.create_subscription(String, "~/sensor_faults", self._hear_sensor_faults, RELIABLE)
        self.create_subscription(String, "~/machine_faults", self._hear_machine_faults, RELIABLE)
        keeps_time = self.get_parameter("use_sim_time").value
        self._clock_out = self.create_publisher(Clock, "/clock", RELIABLE) if keeps_time else None
        if params.publish_map:
            self._map.start(self._lying_logs())
        self._bus = self._connect()
        self._began: float | None = None
        self._skipped = 0.0
        self.create_steady_timer(_PERIOD, self._step)
        if params.publish_imu:
            self._imu = self.create_publisher(Imu, "imu", RELIABLE)
            self.create_steady_timer(_IMU_PERIOD, self._publish_imu)
        if self._machine.log_poses():
            self.create_steady_timer(_LOG_PERIOD, self._show_logs)

    def health(self) -> Health:
        machine = self._machine
        touched = ", ".join(f"{part} on {other}" for part, other in sorted(machine.touched))
        values: dict[str, object] = {
            "time (s)": machine.time,
            "skipped (s)": self._skipped,
            "valves": "neutral" if machine.valves_neutral else "open",
            "pump use": float(machine.pump_flow / self.crane.pump.supply),
            "sway (rad)": machine.sway,
            "contacts": machine.contacts,
            "self contacts": machine.self_contacts,
            "end stop hits": machine.end_stop_hits,
            "touched": touched,
            "hardest touch": f"{machine.hardest_touch:.3f}",
            "hardest knock": f"{machine.hardest_knock:.3f}",
            "build": self.params.build,
            "machine faults": "; ".join(map(str, self._schedule.faults)),
            "sensor faults": "; ".join(map(str, machine.sensors.faults)),
        }
        if self._lidars:
            values |= self._lidars.status()
        if self._link_fault:
            return Health(ERROR, self._link_fault, values)
        return Health(WARN, "in contact", values) if machine.touching else Health(OK, "running", values)

    def close(self) -> None:
        self._map.close()
        if self._lidars:
            self._lidars.close()
        self._bus.close()

    def _connect(self) -> SimController | SlcanAdapter | CanBus:
        params = self.params
        if params.drive == "velocity":
            return SimController(self, params.velocity_input == "trajectory")
        if params.can_link:
            return SlcanAdapter(params.can_link)
        return CanBus(params.can_interface, params.can_channel, extended=params.drive == "isobus")

    def _start(self) -> Floats:
        start, (lower, upper) = np.array(self.params.start), self.crane.limits.position
        if start.shape != (5,) or (np.abs(start - start.clip(lower, upper)) > START_TOLERANCE).any():
            raise parameter_error(
                self, "start", f"expected five joints within their limits, in rad or m, got {start.tolist()}"
            )
        return start

    def _loose_logs(self) -> list[LooseLog]:
        if len(self.params.logs) % 6:
            raise parameter_error(
                self, "logs", f"expected six numbers for each log, got {len(self.params.logs)}"
            )
        rows = np.reshape(self.params.logs, (-1, 6))
        if (np.abs(rows[:, 3]) > 2 * np.pi + 0.01).any():
            raise parameter_error(self, "logs", "a yaw is more than a turn; give it in radians, not degrees")
        return [
            LooseLog(Log(*row[4:].tolist()), row[:3], float(row[3]), self.params.log_taper) for row in rows
        ]

    def _step(self) -> None:
        machine = self._machine
        if self._began is None:
            self._began = time.monotonic() - machine.time
        behind = time.monotonic() - self._began - self._skipped - machine.time
        # Read now, so that the time which the step takes does not make the stamps jitter.
        now = self.now()
        self._skipped += max(behind - _MAX_CATCH_UP, 0.0)
        self._schedule.update()
        self._advance(min(behind, _MAX_CATCH_UP))
        if self._clock_out:
            now = machine.time
            self._clock_out.publish(Clock(clock=Time(seconds=now).to_msg()))
        for taken_at, readings in machine.measure():
            if not self.params.swing_sensors:
                readings[5:] = math.nan
            self._joint_states.publish(self._joint_state(now - (machine.time - taken_at), readings))
        if self._truth.get_subscription_count():
            self._truth.publish(self._joint_state(now, machine.positions))
        if self._lidars:
            self._lidars.watch(now)

    def _advance(self, span: float) -> None:
        machine, began, sent = self._machine, self._machine.time, []
        heard: list[Any] = []
        if span > _STALL:
            # The same fault shows again below.
            with contextlib.suppress(CraneError):
                heard = list(self._bus.receive())
        # A real crane does not stall, so it would have had these one by one in the meantime.
        commanded = min(span, MISSED_REPORTS * machine.dynamics.valves.report_period)
        for count, message in enumerate(heard):
            sent += machine.advance(began + commanded * (count + 0.5) / len(heard))
            machine.receive(message)
        sent += machine.advance(began + span)
        try:
            self._bus.send(sent)
            for message in self._bus.receive():
                machine.receive(message)
            self._link_fault = ""
        except CraneError as error:
            self._link_fault = error.message

    def _publish_imu(self) -> None:
        x, y, z = self._machine.imu().tolist()
        message = Imu(linear_acceleration=Vector3(x=x, y=y, z=z))
        stamp = self._machine.time if self._clock_out else self.now()
        message.header.stamp, message.header.frame_id = Time(seconds=stamp).to_msg(), self.base_frame
        # As the message's definition asks, for what is not measured.
        message.orientation_covariance[0] = message.angular_velocity_covariance[0] = -1.0
        self._imu.publish(message)

    def _joint_state(self, stamp: float, positions: Floats) -> JointState:
        values = zip(self._sensors.names, self._sensors.to_ros(positions).tolist(), strict=True)
        present = {name: value for name, value in values if not math.isnan(value)}
        if self.params.grapple_joint:
            present[self.params.grapple_joint] = 1.0 - self._machine.opening
        message = JointState(name=list(present), position=list(present.values()))
        if self.params.efforts:
            joints = self.crane.ros_joints
            efforts = dict(zip(joints.names, (self._machine.efforts() / joints.scale).tolist(), strict=True))
            message.effort = [efforts.get(name, math.nan) for name in present]
        message.header.stamp = Time(seconds=stamp).to_msg()
        return message

    def _hear_sensor_faults(self, message: String) -> None:
        """These replace all others, and their starts count from now."""
        try:
            faults = parse_faults(message.data, self.crane, self._rng)
        except CraneError as error:
            self.get_logger().warning(error.message)
            return
        self._machine.sensors.faults = [
            each._replace(start=self._machine.time + each.start) for each in faults
        ]

    def _hear_machine_faults(self, message: String) -> None:
        """These replace all others, and their starts count from now."""
        try:
            faults = parse_machine_faults(message.data, self._rng)
        except CraneError as error:
            self.get_logger().warning(error.message)
            return
        self._schedule.faults = [each._replace(start=self._machine.time + each.start) for each in faults]

    def _lying_logs(self) -> list[tuple[Log, Floats, Floats]]:
        return [
            pose for index, pose in enumerate(self._machine.log_poses()) if index not in self._machine.bunch
        ]

    def _show_logs(self) -> None:
        self._map.show(self._lying_logs())
        markers = MarkerArray()
        for index, (log, centre, axis) in enumerate(self._machine.log_poses()):
            marker = Marker(ns="logs", id=index, type=Marker.CYLINDER, color=_BARK)
            marker.header.frame_id = self.base_frame
            marker.scale = Vector3(x=log.diameter, y=log.diameter, z=log.length)
            marker.pose.position = Point(**dict(zip("xyz", centre.tolist(), strict=True)))
            turn = Rotation.from_euler("yz", [np.arccos(axis[2].clip(-1, 1)), np.arctan2(axis[1], axis[0])])
            marker.pose.orientation = Quaternion(**dict(zip("xyzw", turn.as_quat().tolist(), strict=True)))
            markers.markers.append(marker)
        self._markers.publish(markers)


def main() -> int:
    return run_node(CraneSim, Priority.SIMULATOR)
