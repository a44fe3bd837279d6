"""What the demo hears on the topics, kept for its pictures and its final check."""

import time
from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_msgs.msg import LoadHang, ValveStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.hang import PLUMB, Hang, balance_of, swing_of
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import rest_angles
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.ros.conversion.messages import log_from_message, trajectory_from_message
from tscvpsto_ros.ros.runtime.node import RELIABLE, SENSOR


class Series:
    """Values with the steady-clock times at which they came."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.values: list[Floats] = []

    def add(self, value: Floats) -> None:
        self.times.append(time.monotonic())
        self.values.append(value)

    def at(self, when: float) -> Floats:
        return self.values[max(int(np.searchsorted(self.times, when)) - 1, 0)]


class Move(NamedTuple):
    began: float
    trajectory: Trajectory


class Recording:
    """`joints` are (7,) in model units, `logs` (n, 2, 3) their ends, `pump` (1,) the commanded m³/s.

    `sway` (1,) is the angle in radians from where the tracker has the load at rest.
    """

    def __init__(self, node: Node, crane: Crane) -> None:
        self.crane, self._sensors = crane, crane.sensors
        self.joints, self.logs, self.pump, self.sway = Series(), Series(), Series(), Series()
        self._balance = balance_of(crane, None, PLUMB)
        self.moves: list[Move] = []
        self.diagnostics: dict[str, dict[str, str]] = {}
        self.levels: dict[str, bytes] = {}
        node.create_subscription(JointState, "joint_states", self._hear_joints, SENSOR)
        node.create_subscription(LoadHang, "load_hang", self._hear_hang, SENSOR)
        node.create_subscription(MarkerArray, "logs", self._hear_logs, SENSOR)
        node.create_subscription(ValveStatus, "valve_status", self._hear_valves, SENSOR)
        node.create_subscription(JointTrajectory, "joint_trajectory", self._hear_trajectory, RELIABLE)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_diagnostics, RELIABLE)

    @property
    def has_sensor_fault(self) -> bool:
        """Whether any node has found a sensor or its joint at fault."""
        entries = (entry for values in self.diagnostics.values() for entry in values.items())
        return any(key.endswith(" sensor") and value != "sound" for key, value in entries)

    def _hear_joints(self, message: JointState) -> None:
        self.joints.add(joints := self._sensors.to_model(np.array(message.position)))
        self.sway.add(np.array([np.hypot(*swing_of(joints) - rest_angles(self._balance, *joints[[0, 4]]))]))

    def _hear_hang(self, message: LoadHang) -> None:
        hang = Hang((message.down.x, message.down.y, message.down.z), message.grip_offset)
        self._balance = balance_of(self.crane, log_from_message(message.payload), hang)

    def _hear_logs(self, message: MarkerArray) -> None:
        self.logs.add(np.array([_ends(marker) for marker in message.markers]))

    def _hear_valves(self, status: ValveStatus) -> None:
        self.pump.add(np.array([status.pump_use * self.crane.pump.supply]))

    def _hear_trajectory(self, message: JointTrajectory) -> None:
        if message.points:
            self.moves.append(Move(time.monotonic(), trajectory_from_message(message, self.crane.ros_joints)))

    def _hear_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            self.levels[status.name] = status.level
            self.diagnostics[status.name] = {entry.key: entry.value for entry in status.values}


def _ends(marker: Marker) -> Floats:
    at, turn = marker.pose.position, marker.pose.orientation
    half = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([0.0, 0.0, marker.scale.z / 2])
    return np.array([at.x, at.y, at.z]) + np.array([-half, half])
