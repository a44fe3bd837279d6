"""The simulator's map: the scene and the logs that lie in it, as a perfect sensor would give them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from std_msgs.msg import Header

from tscvpsto_msgs import msg
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.ros.conversion.field_message import field_to_bytes
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import publish_bytes
from tscvpsto_ros.world.rasterize import scene_field
from tscvpsto_ros.world.scene import Capsule, Scene

# Each log with its centre and unit axis in the base frame.
LogPoses = Sequence[tuple[Log, Floats, Floats]]

# In metres: a log is mapped anew once it has moved the first, and is as still as the second.
_MOVED, _STILL = 0.03, 0.005


class SimMap:
    """`fixed` is the scene alone. The published map is static, so it is stamped 0."""

    def __init__(self, node: CraneNode, scene: Scene, voxel_size: float) -> None:
        self._node, self._ground_z, self._voxel_size = node, scene.ground_z, voxel_size
        self.fixed = scene_field(scene, node.crane, voxel_size)
        self._worker: ThreadPoolExecutor | None = None
        self._mapped = self._seen = _ends([])

    def start(self, logs: LogPoses) -> None:
        """Publish the first map."""
        self._publisher = self._node.create_publisher(msg.DistanceField, "distance_field", LATCHED)
        self._worker = ThreadPoolExecutor(1)
        self._mapped = _ends(logs)
        self._publish(logs)

    def show(self, logs: LogPoses) -> None:
        """Publish a new map, without waiting for it, if the logs have come to lie elsewhere."""
        ends, before = _ends(logs), self._seen
        self._seen = ends
        if self._worker and _within(ends, before, _STILL) and not _within(ends, self._mapped, _MOVED):
            self._mapped = ends
            self._worker.submit(self._publish, logs)

    def close(self) -> None:
        if self._worker:
            self._worker.shutdown(cancel_futures=True)

    def _publish(self, logs: LogPoses) -> None:
        field = self.fixed
        if logs:
            capsules = [
                Capsule(a, b, log.diameter / 2) for (a, b), (log, _, _) in zip(_ends(logs), logs, strict=True)
            ]
            field = scene_field(
                Scene(self._ground_z, capsules=tuple(capsules)), self._node.crane, self._voxel_size
            )
            # The grids are the same, unless the scene is empty.
            if field.grid.distances.shape == self.fixed.grid.distances.shape:
                np.minimum(field.grid.distances, self.fixed.grid.distances, out=field.grid.distances)
        publish_bytes(self._publisher, field_to_bytes(field, Header(frame_id=self._node.base_frame)))


def _ends(logs: LogPoses) -> Floats:
    return np.array([[c - a * log.length / 2, c + a * log.length / 2] for log, c, a in logs]).reshape(
        -1, 2, 3
    )


def _within(first: Floats, second: Floats, distance: float) -> bool:
    return first.shape == second.shape and bool((np.abs(first - second) <= distance).all())
