"""A pile's job in lockstep. The stack is told nothing of the scene but gravity, and sees it by LiDAR."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.pile.grip import Grip
from tscvpsto_ros.loading.pile.job import PileJob, Step, Tally, Task
from tscvpsto_ros.loading.pile.sight import Sight
from tscvpsto_ros.loading.rig import Check
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.sim.lidar import Lidar, LidarModel
from tscvpsto_ros.sim.loading_rig import LockstepRig
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.mapped_lockstep import MappedLockstep
from tscvpsto_ros.sim.rays import point_grid
from tscvpsto_ros.world.mapping.cloud_mapper import CloudMapper
from tscvpsto_ros.world.mapping.mounts import default_mounts, parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.scene import Scene

VOXEL_SIZE, RAIN = 0.15, 0.001  # m; and the share of beams that come back from drops
_RUNNING_TIME = 2.0  # s for which the stack has run before the job is sent
_AFTERWARDS = 1.0  # s


class PileRun:
    """The crane moves on for as long as looking and planning take by the `stopwatch`.

    With None for that they take no time, and the same seed gives the same run.

    Attributes:
        code, message, tally, time: of the last job; the time in simulated seconds.
    """

    def __init__(
        self,
        planner: Planner,
        machine: SimulatedCrane,
        seed: int = 0,
        rain: float = 0.0,
        stopwatch: Callable[[], float] | None = time.perf_counter,
    ) -> None:
        self.machine, self._crane, scene = machine, planner.crane, machine.shapes()
        self.code, self.message, self.tally, self.time = ErrorCode.OK, "", Tally(), 0.0
        self._grip: Grip | None = None
        grid, mounts = point_grid(scene.points), parse_mounts(default_mounts(self._crane))
        lidars = [Lidar(mount, LidarModel(rain=rain), seed, grid) for mount in mounts]
        mapper = CloudMapper(self._crane, ObstacleMap(self._crane, Scene(), VOXEL_SIZE))
        tracker, self.sight = Tracker(self._crane, solve_budget=math.inf), Sight()
        tracker.set_gravity(scene.gravity or LEVEL)
        planner.warm_up()
        self.loop = MappedLockstep(machine, ValveBank(self._crane), tracker, lidars, mapper, sight=self.sight)
        while self.loop.now < _RUNNING_TIME:
            self.loop.step()
        self.rig = LockstepRig(self.loop, planner, self.loop.publish, self._tell_mapper, stopwatch)

    def run(
        self, task: Task, check: Check = lambda: None, report: Callable[[Step], None] = lambda _: None
    ) -> None:
        job, began = PileJob(self._crane, self.rig, self.sight, task, check, report), self.loop.now
        try:
            self.code, self.message = ErrorCode.OK, job.run(self.loop.tracker.estimator.log, self._grip)
        except CraneError as error:
            self.code, self.message = error.code, error.message
        self.tally, self._grip, self.time = job.tally, job.grip, self.loop.now - began
        while self.code is not ErrorCode.INTERNAL_ERROR and self.loop.now < began + self.time + _AFTERWARDS:
            self.rig.step()

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.code.name.lower(),
            "message": self.message,
            "time": round(self.time, 3),
            "grasps": self.tally.grasps,
            "failed_grasps": self.tally.failures,
            "mass": round(self.tally.mass, 1),
            "left": self.tally.left,
            "touched": sorted(self.machine.touched),
            "logs": [_log_json(*pose) for pose in self.machine.log_poses()],
        }

    def _tell_mapper(self) -> None:
        self.loop.log = self.loop.tracker.estimator.log


def _log_json(log: Log, centre: np.ndarray, axis: np.ndarray) -> dict[str, Any]:
    places = {"center": centre.round(4).tolist(), "axis": axis.round(5).tolist()}
    return places | {"length": log.length, "diameter": log.diameter}
