"""Another mapper's map, passed on as a distance field in the base frame with its unknown space left so."""

import copy
import math
import threading
import time

import numpy as np
from std_msgs.msg import Header

from tscvpsto_msgs import msg
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.nodes.mapper.nvblox_input import NvbloxInput
from tscvpsto_ros.nodes.mapper.octomap_input import OctomapInput
from tscvpsto_ros.nodes.mapper.parameters import MapperParameters
from tscvpsto_ros.ros.conversion.field_message import field_to_bytes
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import ERROR, LATCHED, OK, CraneNode, Health
from tscvpsto_ros.ros.runtime.without_gil import publish_bytes
from tscvpsto_ros.world.mapping.distances import RANGE
from tscvpsto_ros.world.mapping.extent import scene_on_grid
from tscvpsto_ros.world.voxel_map import VoxelMap, corners_of, merged_distances

# A map is placed anew once its frame has moved this far against the base, in metres.
_MAX_DRIFT = 0.01
_LEAST_PAUSE = 0.02  # s


class Relay:
    """Converts on a thread of its own. A map that cannot be used takes the last one back."""

    def __init__(self, node: CraneNode[MapperParameters]) -> None:
        self._node, params = node, node.params
        self._scene = scene_on_grid(node.crane, params.fixed_scene(), params.voxel_size, params.corners())
        self._corners, self._frames = corners_of(self._scene.bounds), Frames(node, node.base_frame)
        self._ending = threading.Event()
        self._input = (
            OctomapInput(node)
            if params.source == "octomap"
            else NvbloxInput(node, params.nvblox_node, self._frames, self._corners, self._ending)
        )
        self._publisher = node.create_publisher(msg.DistanceField, "distance_field", LATCHED)
        self._latest: tuple[Header, VoxelMap] | None = None
        self._placed_at: Floats | None = None
        self._fault = ""
        self._unknown_share = self._field_time = math.nan
        self._thread = threading.Thread(target=self._run, name="relay", daemon=True)
        self._thread.start()

    def health(self) -> Health:
        if not self._thread.is_alive():
            raise CraneError(ErrorCode.INTERNAL_ERROR, "the relay's thread has ended")
        latest = self._latest
        stamp = seconds(latest[0].stamp) if latest else -math.inf
        values = {
            "map age (s)": self._node.now() - stamp if stamp else 0.0,
            "unknown share": self._unknown_share,
            "field time (s)": self._field_time,
        }
        fault = self._fault or self._input.silence
        return Health(ERROR if fault else OK, fault or f"relaying {self._node.params.source}", values)

    def close(self) -> None:
        self._ending.set()
        self._thread.join()
        self._frames.close()

    def _run(self) -> None:
        pause = 0.0
        while not self._ending.wait(max(pause, _LEAST_PAUSE)):
            began = time.monotonic()
            try:
                self._take()
                self._place()
            except CraneError as error:
                self._withdraw(f"the map cannot be used: {error}")
            # On a busy computer this takes at most half of the time.
            took = time.monotonic() - began
            pause = max(1 / self._node.params.rate - took, min(took, 1.0))

    def _take(self) -> None:
        try:
            if (fresh := self._input.take()) is not None:
                self._latest, self._placed_at = fresh, None
        except CraneError:
            self._latest = None
            raise

    def _place(self) -> None:
        if self._latest is None:
            return
        (header, voxels), began = self._latest, time.monotonic()
        transform = self._frames.map_transform(header)
        corners = transform.inverse().apply(self._corners)
        if self._placed_at is not None and np.abs(corners - self._placed_at).max() <= _MAX_DRIFT:
            return
        values = merged_distances(voxels.moved(transform), self._scene.grid, RANGE)
        # A new field would fill the gaps in, and how to read them is for the planner and the tracker to say.
        field = copy.copy(self._scene)
        field.grid = field.grid._replace(distances=values)
        placed = Header(stamp=header.stamp, frame_id=self._node.base_frame)
        publish_bytes(self._publisher, field_to_bytes(field, placed))
        self._placed_at, self._fault = corners, ""
        self._unknown_share, self._field_time = float(np.isnan(values).mean()), time.monotonic() - began

    def _withdraw(self, fault: str) -> None:
        """An empty field stops the crane. The last one might be static, and would never grow stale."""
        if not self._fault:
            self._publisher.publish(msg.DistanceField())
        self._fault, self._placed_at = fault, None
        self._node.get_logger().error(fault, throttle_duration_sec=5.0)
