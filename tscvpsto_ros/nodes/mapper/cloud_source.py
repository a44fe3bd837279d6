"""The mapper's own mapping: point clouds in, a distance field out."""

import math
import threading
import time

from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from tscvpsto_msgs import msg
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.pile.sight import Glimpse
from tscvpsto_ros.nodes.mapper.cloud_input import CloudInput
from tscvpsto_ros.nodes.mapper.parameters import MapperParameters
from tscvpsto_ros.nodes.mapper.sensor_poses import MAX_WAIT, SensorPoses
from tscvpsto_ros.ros.conversion.cloud_message import points_from_message, times_from_message
from tscvpsto_ros.ros.conversion.field_message import field_to_bytes
from tscvpsto_ros.ros.conversion.piles import glimpse_to_message
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.modelled_swing import listen_to_modelled_swing
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.transforms import Frames, frame_name
from tscvpsto_ros.ros.runtime.node import ERROR, LATCHED, OK, RELIABLE, WARN, CraneNode, Health
from tscvpsto_ros.ros.runtime.parameters import parameter_error
from tscvpsto_ros.ros.runtime.without_gil import publish_bytes
from tscvpsto_ros.world.mapping.cloud_mapper import Cloud, CloudMapper, NoJointStates, SensorRefused
from tscvpsto_ros.world.mapping.mounts import parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap

# Seconds for which a map is held back after a sensor's first cloud, so that more can show what was rain.
_SETTLING = 1.5
_SILENCE = 3.0  # s without a usable cloud before the diagnostics report it


class CloudSource:
    """Maps on a thread of its own, so that joint states keep coming in meanwhile."""

    def __init__(self, node: CraneNode[MapperParameters]) -> None:
        self._node, self._params = node, node.params
        try:
            mounts = parse_mounts(self._params.sensor_mounts)
        except CraneError as error:
            raise parameter_error(node, "sensor_mounts", error.message) from None
        self._mapper = self._make_mapper()
        self._map = self._mapper.map
        self._joints = JointPositions(node, on_sample=self._mapper.add_joints)
        listen_to_modelled_swing(node, self._mapper.add_modelled_swing)
        self._payload, self._clouds = PayloadInput(node), CloudInput(node)
        self._hang = HangInput(node, self._payload)
        self._frames = Frames(node, node.base_frame)
        self._poses = SensorPoses(self._mapper, self._frames, mounts, self._params.sensor_frame)
        self._publisher = node.create_publisher(msg.DistanceField, "distance_field", LATCHED)
        self._returns = node.create_publisher(msg.Returns, "~/returns", RELIABLE)
        node.create_service(Trigger, "~/clear", self._clear)
        self._lock = threading.Lock()
        # The stamp of the map that is waiting to be published; 0 marks a static one.
        self._due: float | None = None if self._params.require_points else 0.0
        self._fault = ""
        self._sensor_faults: list[str] = []
        self._frames_heard: set[str] = set()
        self._last_cloud = self._next_map = self._settled_at = -math.inf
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
        if faults := "; ".join(filter(None, [*self._sensor_faults, self._fault])):
            return Health(ERROR if age > _SILENCE else WARN, faults, values)
        if math.isinf(age):
            level = ERROR if self._params.require_points else WARN
            return Health(level, "no cloud has come on points", values)
        if age > _SILENCE:
            return Health(ERROR, f"the last cloud came {age:.0f} s ago", values)
        return Health(OK, "mapping", values)

    def close(self) -> None:
        self._ending.set()
        self._thread.join()
        self._frames.close()

    def _make_mapper(self) -> CloudMapper:
        params = self._params
        if not (params.scene or params.require_points):
            raise InputError("require_points is false, so the parameter scene must say what is there")
        bounds, scene = params.corners(), params.fixed_scene()
        obstacles = ObstacleMap(
            self._node.crane,
            scene,
            params.voxel_size,
            bounds,
            params.forget_after,
            params.false_returns,
            params.thickness,
        )
        mapper = CloudMapper(self._node.crane, obstacles, params.body_padding, params.sweep_time)
        mapper.warm_up()
        return mapper

    def _clear(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        with self._lock:
            response.success, response.message = True, f"forgot {self._map.cell_count} cells"
            self._mapper.clear()
            self._sensor_faults, self._frames_heard = [], set()
            # An emptied map must not go out before a cloud has filled it again.
            self._due = None if self._params.require_points else 0.0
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
                    dropped = f"dropped a cloud: {error}"
                    self._node.get_logger().warning(dropped, throttle_duration_sec=5.0)
                    self._fault = "" if isinstance(error, SensorRefused) else dropped
            if time.monotonic() >= self._next_map:
                self._publish()

    def _insert(self, message: PointCloud2, stamp: float) -> None:
        points, frame = (
            points_from_message(message),
            frame_name(message.header.frame_id, self._node.base_frame),
        )
        cloud = Cloud(frame, stamp, points, times_from_message(message, points))
        deadline = time.monotonic() + MAX_WAIT
        while not self._mapper.has_joints_for(cloud) and time.monotonic() < deadline:
            time.sleep(0.005)
        try:
            placement = self._poses.placement(cloud, message.header)
            began = time.monotonic()
            with self._lock:
                try:
                    returns = self._mapper.insert(cloud, placement, self._payload.log(), self._hang.hang())
                finally:
                    self._sensor_faults = self._map.faults()
                self._due = max(self._map.stamp, 1e-9)  # never static, even if simulated time stands at 0
                if frame not in self._frames_heard:
                    self._frames_heard.add(frame)
                    self._settled_at = began + _SETTLING
        except NoJointStates as error:
            self._joints.positions()
            raise CraneError(error.code, f"{error}: {self._node.clock_mismatch('it', stamp)}") from None
        if self._returns.get_subscription_count():
            glimpse = Glimpse(returns.stamp, returns.off_crane(), self._mapper.grip(returns))
            self._returns.publish(glimpse_to_message(glimpse, self._node.base_frame))
        self._insert_time = time.monotonic() - began

    def _publish(self) -> None:
        with self._lock:
            if self._due is None or (self._map.is_provisional and time.monotonic() < self._settled_at):
                return
            began = time.monotonic()
            stamp, field, self._due = self._due, self._map.field(), None
        header = Header(stamp=Time(nanoseconds=round(stamp * 1e9)).to_msg(), frame_id=self._node.base_frame)
        publish_bytes(self._publisher, field_to_bytes(field, header))
        self._field_time = time.monotonic() - began
        # On a busy computer, sending maps takes at most half of the time, and clouds get the rest.
        self._next_map = began + max(1 / self._params.rate, 2 * self._field_time)
