"""nvblox's distance field around the crane, asked for through its service."""

import threading
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rcl_interfaces.srv import GetParameters
from rclpy.exceptions import InvalidServiceNameException
from rclpy.parameter import parameter_value_to_python
from std_msgs.msg import Header

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import CraneNode
from tscvpsto_ros.ros.runtime.parameters import parameter_error
from tscvpsto_ros.world.esdf import DECAY_RATE, SETTINGS, check_decay, check_settings, decode_esdf
from tscvpsto_ros.world.field import check_field_size
from tscvpsto_ros.world.voxel_map import VoxelMap, map_error

_TIMEOUT = 10.0  # s for an answer
# Asked for beyond the map's own bounds, in metres, so that their rim is known too.
_RIM = 0.3


class _NoAnswer(Exception):
    pass


class NvbloxInput:
    """Asks the node `name` for the box around `corners` (8, 3), which are in the base frame.

    `take` waits, on a thread of its own, until `ending` is set. `silence` says why there is no map.
    """

    def __init__(
        self, node: CraneNode, name: str, frames: Frames, corners: Floats, ending: threading.Event
    ) -> None:
        try:
            from nvblox_msgs.srv import EsdfAndGradients
        except ImportError:
            raise InputError(
                "source: nvblox needs the ROS package nvblox_msgs, which is not installed"
            ) from None
        self._name, self._frames, self._corners, self._ending = name, frames, corners, ending
        try:
            self._parameters = node.create_client(GetParameters, f"{name}/get_parameters")
            self._fields = node.create_client(EsdfAndGradients, f"{name}/get_esdf_and_gradient")
        except InvalidServiceNameException:
            raise parameter_error(node, "nvblox_node", f"{name!r} is no node's name") from None
        self.silence = f"{name} has not answered yet"

    def take(self) -> tuple[Header, VoxelMap] | None:
        """A new map in its header's frame, or None without an answer. Raises `CraneError` if it is no use."""
        try:
            frame, voxel_size, unobserved = self._settings()
            answer = self._call(self._fields, self._request(frame, voxel_size))
        except _NoAnswer as error:
            self.silence = str(error)
            return None
        self.silence = ""
        if not answer.success:
            raise map_error(f"{self._name} could not make its field; see its log")
        if not seconds(answer.header.stamp):
            # Passed on, a stamp of 0 would mark a map that never grows stale.
            raise map_error(f"{self._name} has seen nothing yet: its field has no stamp")
        grid, corner = answer.esdf_and_gradients, (answer.origin_m.x, answer.origin_m.y, answer.origin_m.z)
        if (axes := [dimension.label for dimension in grid.layout.dim]) != ["x", "y", "z"]:
            raise map_error(f"expected a field along x, y and z, got {axes}")
        shape = [dimension.size for dimension in grid.layout.dim]
        return answer.header, decode_esdf(corner, answer.voxel_size_m, shape, grid.data, unobserved)

    def _settings(self) -> tuple[str, float, float]:
        """Read before every request, since nvblox may have been restarted with others."""
        values, mapping_types = self._values_of(list(SETTINGS)), self._values_of(["mapping_type"])
        settings = check_settings(self._name, values, mapping_types)
        # An occupancy map has no TSDF to decay.
        if mapping_types != ["static_occupancy"]:
            check_decay(self._name, self._values_of([DECAY_RATE]))
        return settings

    def _values_of(self, names: list[str]) -> list[Any]:
        answer = self._call(self._parameters, GetParameters.Request(names=names))
        return [parameter_value_to_python(value) for value in answer.values]

    def _request(self, frame: str, voxel_size: float) -> Any:
        corners = self._frames.map_transform(Header(frame_id=frame)).inverse().apply(self._corners)
        lower, size = corners.min(axis=0) - _RIM, np.ptp(corners, axis=0) + 2 * _RIM
        check_field_size([int(count) + 2 for count in size / voxel_size])
        return self._fields.srv_type.Request(
            update_esdf=True,
            use_aabb=True,
            frame_id=frame,
            aabb_min_m=Point(**dict(zip("xyz", lower.tolist(), strict=True))),
            aabb_size_m=Vector3(**dict(zip("xyz", size.tolist(), strict=True))),
        )

    def _call(self, client: Any, request: Any) -> Any:
        if not client.service_is_ready():
            raise _NoAnswer(
                f"nobody offers {client.srv_name}; is nvblox running, and is nvblox_node its name?"
            )
        future, deadline = client.call_async(request), time.monotonic() + _TIMEOUT
        while not future.done():
            if self._ending.wait(0.005) or time.monotonic() > deadline:
                client.remove_pending_request(future)
                raise _NoAnswer(f"{client.srv_name} has not answered within {_TIMEOUT:g} s")
        return future.result()
