"""The simulator's LiDARs. Their rays are cast on a thread of its own, which the stepping never waits for."""

import queue
import threading
from collections.abc import Sequence

from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String

from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.conversion.cloud_message import points_to_message
from tscvpsto_ros.ros.runtime.node import RELIABLE, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import publish_without_gil
from tscvpsto_ros.sim.lidar import Lidar, LidarModel, Recorder, Snapshot, set_faults, snapshot
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.rays import point_grid
from tscvpsto_ros.world.mapping.mounts import Mount

_BACKLOG = 2  # sweeps


class SimLidars:
    """Publishes each one's clouds on `points`, in its own frame and with a time for each point."""

    def __init__(
        self, node: CraneNode, machine: SimulatedCrane, mounts: Sequence[Mount], model: LidarModel, seed: int
    ) -> None:
        self._node, self._machine, self._recorder = node, machine, Recorder()
        grid = point_grid(machine.shapes().points)
        self._lidars = [Lidar(mount, model, seed, grid) for mount in mounts]
        # Compiling holds the GIL, so it must be done before the crane runs.
        Lidar(mounts[0], model, seed, grid).sweep([snapshot(machine)])
        self._publisher = node.create_publisher(PointCloud2, "points", RELIABLE)
        node.create_subscription(String, "~/lidar_faults", self._hear_faults, RELIABLE)
        # Each sweep with the lead of the node's clock over the machine's, in seconds; None ends the thread.
        self._sweeps: queue.SimpleQueue[tuple[list[Snapshot], float] | None] = queue.SimpleQueue()
        self._skipped, self._faults = 0, ""
        # Started before the node asks for real-time priority, so that it does not inherit that.
        self._thread = threading.Thread(target=self._run, name="lidars", daemon=True)
        self._thread.start()

    def watch(self, now: float) -> None:
        """Call this after each step, with the time on the node's clock."""
        if snapshots := self._recorder.watch(self._machine):
            if self._sweeps.qsize() < _BACKLOG:
                self._sweeps.put((snapshots, now - self._machine.time))
            else:
                self._skipped += 1

    def status(self) -> dict[str, object]:
        """For the diagnostics."""
        if not self._thread.is_alive():
            raise CraneError(ErrorCode.INTERNAL_ERROR, "the LiDARs' thread has ended")
        return {"sweeps skipped": self._skipped, "lidar faults": self._faults}

    def close(self) -> None:
        self._sweeps.put(None)
        self._thread.join()

    def _hear_faults(self, message: String) -> None:
        try:
            set_faults(self._lidars, message.data)
            self._faults = message.data
        except CraneError as error:
            self._node.get_logger().warning(error.message)

    def _run(self) -> None:
        while sweep := self._sweeps.get():
            snapshots, lead = sweep
            for lidar in self._lidars:
                if not lidar.is_dead:
                    cloud = lidar.sweep(snapshots)
                    header = Header(stamp=Time(seconds=cloud.stamp + lead).to_msg(), frame_id=cloud.frame)
                    message = points_to_message(cloud.points, header, time=cloud.times)
                    publish_without_gil(self._publisher, message)
