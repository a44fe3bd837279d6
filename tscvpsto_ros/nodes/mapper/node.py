"""The `mapper` node: point clouds in, a distance field out."""

import math
import os
import threading
import time
from dataclasses import dataclass

import numpy as np
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from tscvpsto_msgs import msg
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.mapper.cloud_input import CloudInput
from tscvpsto_ros.ros.conversion.cloud_message import points_from_message
from tscvpsto_ros.ros.conversion.field_message import field_to_message
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.transforms import Frames, frame_name
from tscvpsto_ros.ros.runtime.node import ERROR, LATCHED, OK, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import Parameters, parameter
from tscvpsto_ros.world.mapping.joint_history import JointHistory
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.mapping.own_body import body_capsules, swept_capsules
from tscvpsto_ros.world.scene import Scene, load_scene
from tscvpsto_ros.world.transform import Transform

# No sensor sits at the origin of these (REP 105), so rays must not be cast from there.
_NOT_SENSORS = ("map", "odom", "earth", "world", "utm", "base_link", "base_footprint")
_MAX_WAIT = 0.5  # s, for the transforms and joint states of a cloud's time
_SILENCE = 3.0  # s without a usable cloud before the diagnostics report it


@dataclass(frozen=True)
class MapperParameters(Parameters):
    scene: str = parameter("", "A scene file with what is always there, such as the truck")
    voxel_size: float = parameter(0.1, "Of the map, in metres", within=(0.02, 1.0))
    bounds: tuple[float, ...] = parameter(
        (0.0,) * 6, "The map's lower x, y, z, then its upper, in metres; all 0 means the crane's reach"
    )
    rate: float = parameter(2.0, "The most maps to publish in a second", within=(0.01, 20.0))
    body_padding: float = parameter(
        0.15, "Points this many metres from the crane or its log belong to it", within=(0.0, 1.0)
    )
    sweep_time: float = parameter(0.1, "Seconds that the sensor takes over one cloud", within=(0.0, 0.5))
    sensor_frame: str = parameter("", "Where the rays start; empty means the cloud's own frame")
    forget_after: float = parameter(
        10.0, "Seconds for which an unchanged view must lack an obstacle; 0 is never", within=(0.0, 1e6)
    )
    require_points: bool = parameter(True, "False publishes the scene alone until a cloud comes")


class Mapper(CraneNode[MapperParameters]):
    """Maps on a thread of its own, so that joint states keep coming in meanwhile."""

    def __init__(self) -> None:
        super().__init__("mapper", MapperParameters)
        self._map = self._make_map()
        self._history, self._swing_history = JointHistory(5), JointHistory(2)
        self._joints = JointPositions(self, on_sample=self._note_joints)
        self._payload, self._clouds = PayloadInput(self), CloudInput(self)
        self._frames = Frames(self, self.base_frame)
        self._publisher = self.create_publisher(msg.DistanceField, "distance_field", LATCHED)
        self.create_service(Trigger, "~/clear", self._clear)
        self._lock = threading.Lock()
        # The stamp of the map that is waiting to be published; 0 marks a static one.
        self._due: float | None = None if self.params.require_points else 0.0
        self._fault = ""
        self._last_cloud = self._next_map = -math.inf
        self._insert_time = self._field_time = 0.0
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mapping", daemon=True)
        self._thread.start()

    def health(self) -> Health:
        if not self._thread.is_alive():
            raise CraneError(ErrorCode.INTERNAL_ERROR, "the mapping thread has ended")
        age = time.monotonic() - self._last_cloud
        values: dict[str, object] = {
            "cloud age (s)": age,
            "joint state age (s)": self._joints.age,
            "insert time (s)": self._insert_time,
            "field time (s)": self._field_time,
            "occupied cells": self._map.cell_count,
            "clouds skipped": self._clouds.skipped,
        }
        if self._fault:
            return Health(ERROR if age > _SILENCE else WARN, self._fault, values)
        if math.isinf(age):
            level = ERROR if self.params.require_points else WARN
            return Health(level, "no cloud has come on points", values)
        if age > _SILENCE:
            return Health(ERROR, f"the last cloud came {age:.0f} s ago", values)
        return Health(OK, "mapping", values)

    def close(self) -> None:
        self._ending.set()
        self._thread.join()
        self._frames.close()

    def _note_joints(self, stamp: float, positions: Floats) -> None:
        self._history.add(stamp, positions[:5])
        self._swing_history.add(stamp, positions[5:])

    def _make_map(self) -> ObstacleMap:
        params = self.params
        if len(params.bounds) != 6:
            raise InputError(f"bounds: expected 6 numbers, got {len(params.bounds)}")
        if not (params.scene or params.require_points):
            raise InputError("require_points is false, so the parameter scene must say what is there")
        bounds = np.reshape(params.bounds, (2, 3)) if any(params.bounds) else None
        scene = load_scene(params.scene) if params.scene else Scene()
        obstacles = ObstacleMap(self.crane, scene, params.voxel_size, bounds, params.forget_after)
        # Compiles the kernels before the first cloud.
        obstacles.insert(np.empty((0, 3)), 0.0, own_body=body_capsules(self.crane, np.zeros(5), None))
        obstacles.field()
        obstacles.clear()
        return obstacles

    def _clear(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        with self._lock:
            response.success, response.message = True, f"forgot {self._map.cell_count} cells"
            self._map.clear()
            # An emptied map must not go out before a cloud has filled it again.
            self._due = None if self.params.require_points else 0.0
        return response

    def _run(self) -> None:
        while not self._ending.wait(0.01):
            for cloud in self._clouds.take():
                if self._ending.is_set():
                    return
                try:
                    self._insert(*cloud)
                    self._fault, self._last_cloud = "", time.monotonic()
                except CraneError as error:
                    self._fault = f"dropped a cloud: {error}"
                    self.get_logger().warning(self._fault, throttle_duration_sec=5.0)
            if time.monotonic() >= self._next_map:
                self._publish()

    def _insert(self, message: PointCloud2, stamp: float) -> None:
        header, log = message.header, self._payload.log()
        postures = self._postures(stamp)
        transform = self._frames.lookup(header, "cloud", wait=_MAX_WAIT)
        frame = frame_name(header.frame_id, self.base_frame)
        sensor = self._sensor_pose(header, frame, transform)
        began = time.monotonic()
        with np.errstate(invalid="ignore", over="ignore"):
            points = transform.apply(points_from_message(message))
        body = swept_capsules(self.crane, postures, log, self.params.body_padding)
        with self._lock:
            if not self._map.insert(points, stamp, sensor, frame, body):
                raise InputError(f"none of its {len(points):,} points in frame '{frame}' lies inside the map")
            if log is not None:
                parts = body_capsules(
                    self.crane, postures[len(postures) // 2], log, self.params.voxel_size / 2
                )
                self._map.erase(next(part for part in parts if part.name == "log"))
            self._due = max(stamp, 1e-9)  # never static, even if simulated time stands at 0
        self._insert_time = time.monotonic() - began

    def _postures(self, stamp: float) -> Floats:
        """All seven joints, shape (n, 7), around a stamp: drivers stamp a sweep's start or its end."""
        sweep, deadline = self.params.sweep_time, time.monotonic() + _MAX_WAIT
        while not self._history.reaches(stamp + sweep) and time.monotonic() < deadline:
            time.sleep(0.005)
        times = stamp + np.linspace(-sweep, sweep, 9)
        positions = self._history.at(times)
        if not np.isfinite(positions).all():
            self._joints.positions()
            cause = f"no joint states fit its time: {self.clock_mismatch('it', stamp)}"
            raise CraneError(ErrorCode.CLOCK_ERROR, cause)
        return np.hstack([positions, self._swing_history.at(times)])

    def _sensor_pose(self, header: Header, frame: str, transform: Transform) -> Transform | None:
        if self.params.sensor_frame:
            sensor = Header(stamp=header.stamp, frame_id=self.params.sensor_frame)
            return self._frames.lookup(sensor, "sensor", wait=_MAX_WAIT)
        is_sensor = frame != self.base_frame and frame.split("/")[-1] not in _NOT_SENSORS
        return transform if is_sensor and np.linalg.norm(transform.translation) < 100.0 else None

    def _publish(self) -> None:
        with self._lock:
            if self._due is None:
                return
            began = time.monotonic()
            stamp, field, self._due = self._due, self._map.field(), None
        header = Header(stamp=Time(nanoseconds=round(stamp * 1e9)).to_msg(), frame_id=self.base_frame)
        self._publisher.publish(field_to_message(field, header))
        self._field_time = time.monotonic() - began
        # On a busy computer, sending maps takes at most half of the time, and clouds get the rest.
        self._next_map = began + max(1 / self.params.rate, 2 * self._field_time)


def main() -> int:
    # When the CPU is short, a late map is better than a late control step.
    os.nice(5)
    return run_node(Mapper)
