"""Time a map update against SciPy's transform, watch its memory, and plan a case file's moves on the map.

    python benchmarks/mapper.py [CASES.json]

The clouds of the case file's scene are fed to the map as scans. Without any, an invented stand is timed.
"""

import argparse
import dataclasses
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt
from tqdm import tqdm

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.lidar import SWEEP_TIME, Lidar, LidarModel, snapshot
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.mapping.cloud_mapper import Cloud, CloudMapper, Placement
from tscvpsto_ros.world.mapping.mounts import mount_pose, parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.mapping.own_body import body_capsules
from tscvpsto_ros.world.scene import Scene

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from exact import Inspector

try:
    import edt
except ImportError:
    edt = None

BOUNDS = np.array([[-12.0, -12.0, -1.5], [11.9, 11.9, 13.4]])
RAYS = 65_536  # one turn of a 64-beam LiDAR
ROUNDS = 7
USUAL_RUN = 30.0  # s: about one log's cycle
CRANE, LOG = load_crane(), Log(4.0, 0.3)
POSTURE, MOUNT = np.array([0.0, 0.9, 1.7, 0.5, 1.2]), parse_mounts("lidar column 0 0.8 3.1")[0]


def invented_stand(rng):
    """Points on 30 trunks and in their crowns."""
    feet = np.repeat(rng.uniform(-12, 12, (30, 2)), 9000, axis=0)
    height, angle = rng.uniform(-1.2, 14, len(feet)), rng.uniform(0, 2 * np.pi, len(feet))
    radius = np.where((height > 7) & (rng.random(len(feet)) < 0.3), rng.uniform(0, 1.2, len(feet)), 0.15)
    return np.column_stack([feet + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), height])


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def standing_crane(obstacles):
    """A function that maps a cloud of the LiDAR on a crane at rest, as the node does."""
    mapper, positions = CloudMapper(CRANE, obstacles), np.r_[POSTURE, np.pi / 2 - POSTURE[1:3].sum(), 0.0]

    def insert(cloud):
        times = mapper.times(cloud)
        for each in times:
            mapper.add_joints(each, positions)
        poses = mapper.poses(MOUNT, times)
        mapper.insert(cloud, Placement(times, poses, poses), LOG, Hang())

    return insert


def time_update(scene, points, rng):
    obstacles = ObstacleMap(CRANE, scene, 0.1, BOUNDS)
    insert, sensor = standing_crane(obstacles), mount_pose(CRANE.geometry, MOUNT, POSTURE)
    cells = np.rint((points - obstacles.origin) / 0.1).astype(int)
    free = np.ones(obstacles.shape, bool)
    free[tuple(cells[((cells >= 0) & (cells < free.shape)).all(axis=1)].T)] = False
    scan = sensor.inverse().apply(points[rng.permutation(len(points))[:RAYS]])
    cloud = Cloud(MOUNT.frame, 0.0, scan, np.linspace(0.0, 0.1, len(scan)))
    work = {
        "insert a cloud": lambda: insert(cloud),
        "make the field": obstacles.field,
        **({"edt's transform": lambda: edt.edt(free)} if edt else {}),
        "SciPy's transform": lambda: distance_transform_edt(free),
    }
    rounds = []
    for _ in range(ROUNDS + 1):
        obstacles.insert(points, 0.0, sensor)
        rounds.append([seconds(step) for step in work.values()])
    medians = dict(zip(work, np.median(rounds[1:], axis=0), strict=True))
    medians["whole update"] = medians["insert a cloud"] + medians["make the field"]
    print(f"{free.shape} voxels, {obstacles.cell_count:,} occupied cells, {len(scan):,} points a cloud")
    scipy_time = medians["SciPy's transform"]
    for name, median in medians.items():
        print(f"{name:18} {1000 * median:6.0f} ms of CPU  {scipy_time / median:5.1f} times SciPy's speed")


def watch_memory(scene):
    """Ten times the usual run, of a simulated LiDAR in the rain."""
    obstacles, lidar = ObstacleMap(CRANE, Scene(), 0.1, BOUNDS), Lidar(MOUNT, LidarModel(rain=0.001))
    insert, still = standing_crane(obstacles), snapshot(SimulatedCrane(CRANE, scene, POSTURE, LOG))
    sweeps = round(USUAL_RUN / SWEEP_TIME)
    for run in range(10):
        for sweep in range(run * sweeps, (run + 1) * sweeps):
            insert(lidar.sweep([still._replace(time=(sweep + end) * SWEEP_TIME) for end in (0, 1)]))
        obstacles.field()
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        print(f"after {(run + 1) * USUAL_RUN:4.0f} s: {obstacles.cell_count:8,} cells, {resident:.0f} MB")


def plan_on_map(crane, scene, cases):
    obstacles = ObstacleMap(crane, dataclasses.replace(scene, points=np.empty((0, 3))))
    planner, inspector, clearances, unsafe = Planner(crane), Inspector(crane, scene), [], 0
    planner.warm_up()
    for case in tqdm(cases, unit="move", leave=False, disable=None):
        obstacles.clear()
        obstacles.insert(scene.points, 0.0, own_body=body_capsules(crane, case.start, case.log, 0.15))
        try:
            plan = planner.plan(case.start, case.goal, obstacles.field(), case.log)
        except CraneError as error:
            print(f"{case.id}: {error}")
            continue
        verdict = inspector(plan.trajectory, case.start, case.goal, case.log)
        unsafe += bool(verdict.faults)
        clearances.append(verdict.clearance)
    print(f"solved {len(clearances)} of {len(cases)} moves on the map; {unsafe} fail the exact check")
    print(f"least true clearance {min(clearances, default=math.nan):.3f} m")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="?", default=config_path("cases/truck.json"))
    scene, cases = load_cases(parser.parse_args().cases)
    rng = np.random.default_rng(0)
    points = scene.points if len(scene.points) else invented_stand(rng)
    time_update(dataclasses.replace(scene, points=np.empty((0, 3))), points, rng)
    watch_memory(scene)
    if len(scene.points):
        plan_on_map(CRANE, scene, cases)


if __name__ == "__main__":
    main()
