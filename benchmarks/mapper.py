"""Time a map update against SciPy's distance transform, and plan a case file's moves on the map.

    python benchmarks/mapper.py [CASES.json]

The clouds of the case file's scene are fed to the map as scans. Without any, an invented stand is timed.
"""

import argparse
import dataclasses
import math
import sys
import time
from pathlib import Path

import edt
import numpy as np
from scipy.ndimage import distance_transform_edt
from tqdm import tqdm

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.mapping.own_body import body_capsules
from tscvpsto_ros.world.transform import Transform

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from exact import Judge

BOUNDS = np.array([[-12.0, -12.0, -1.5], [11.9, 11.9, 13.4]])
RAYS = 65_536  # one turn of a 64-beam LiDAR
ROUNDS = 7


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


def time_update(crane, scene, points, rng):
    obstacles = ObstacleMap(crane, scene, 0.1, BOUNDS)
    sensor = Transform(translation=np.array([0.0, 0.7, 3.0]))
    body = body_capsules(crane, crane.limits.position.mean(axis=0), Log(4.0, 0.3), 0.15) * 3
    cells = np.rint((points - obstacles.origin) / 0.1).astype(int)
    free = np.ones(obstacles.shape, bool)
    free[tuple(cells[((cells >= 0) & (cells < free.shape)).all(axis=1)].T)] = False
    scan = points[rng.permutation(len(points))[:RAYS]]
    work = {
        "insert a cloud": lambda: obstacles.insert(scan, 0.0, sensor, own_body=body),
        "make the field": obstacles.field,
        "edt's transform": lambda: edt.edt(free),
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


def plan_on_map(crane, scene, cases):
    obstacles = ObstacleMap(crane, dataclasses.replace(scene, points=np.empty((0, 3))))
    planner, judge, clearances, unsafe = Planner(crane), Judge(crane, scene), [], 0
    planner.warm_up()
    for case in tqdm(cases, unit="move", leave=False, disable=None):
        obstacles.clear()
        obstacles.insert(scene.points, 0.0, own_body=body_capsules(crane, case.start, case.log, 0.15))
        try:
            plan = planner.plan(case.start, case.goal, obstacles.field(), case.log)
        except CraneError as error:
            print(f"{case.id}: {error}")
            continue
        verdict = judge(plan.trajectory, case.start, case.goal, case.log)
        unsafe += bool(verdict.faults)
        clearances.append(verdict.clearance)
    print(f"solved {len(clearances)} of {len(cases)} moves on the map; {unsafe} fail the exact check")
    print(f"least true clearance {min(clearances, default=math.nan):.3f} m")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="?", default=config_path("cases/truck.json"))
    scene, cases = load_cases(parser.parse_args().cases)
    crane, rng = load_crane(), np.random.default_rng(0)
    points = scene.points if len(scene.points) else invented_stand(rng)
    time_update(crane, dataclasses.replace(scene, points=np.empty((0, 3))), points, rng)
    if len(scene.points):
        plan_on_map(crane, scene, cases)


if __name__ == "__main__":
    main()
