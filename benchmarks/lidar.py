"""Plan and execute moves on a map that comes from the simulated LiDARs alone, in the rain.

    python benchmarks/lidar.py CASES.json [MORE.json ...] [--first N] [--processes P]

The mapper is given no scene: neither the truck nor the ground. Each move starts with an empty map, and
the crane looks around at rest before it plans. A move that the tracker stops for an obstacle that has
only now come into view is planned again, as a client would; the table counts those apart.
"""

import argparse
import functools
import math
import multiprocessing
import time
import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np
from common import machine, markdown
from tqdm import tqdm

from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.ros.launching.stack import SIM_VOXEL_SIZE
from tscvpsto_ros.sim.lidar import Lidar, LidarModel
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.mapped_lockstep import MappedLockstep
from tscvpsto_ros.sim.rays import point_grid
from tscvpsto_ros.world.mapping.cloud_mapper import CloudMapper
from tscvpsto_ros.world.mapping.mounts import default_mounts, parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.scene import Scene

CRANE = load_crane()
PLANS = 3


class Outcome(NamedTuple):
    id: str
    endings: list  # the error of each plan that did not arrive
    arrived: bool
    touched: list
    seconds: float


@functools.cache
def world(path):
    scene, cases = load_cases(path)
    return scene, cases, point_grid(scene.points)


@functools.cache
def the_map(voxel_size):
    return ObstacleMap(CRANE, Scene(), voxel_size)


def run(options, job):
    scene, cases, grid = world(job[0])
    case = cases[job[1]]
    seed = zlib.crc32(f"{options.seed} {case.start.tolist()}".encode())
    model = LidarModel(rain=options.rain)
    lidars = [Lidar(mount, model, seed, grid) for mount in parse_mounts(options.mounts)]
    tracker, bank = Tracker(CRANE, solve_budget=math.inf), ValveBank(CRANE)
    tracker.set_gravity(scene.gravity or LEVEL)
    tracker.set_log(case.log)
    obstacles = the_map(options.voxel_size)
    obstacles.clear()
    plant = SimulatedCrane(CRANE, scene, case.start, case.log, seed=seed, grip_offset=case.grip_offset)
    loop = MappedLockstep(plant, bank, tracker, lidars, CloudMapper(CRANE, obstacles), case.log)
    while loop.now < options.look:
        tracker.step(loop.now)
        loop.wait(tracker.period)
    endings, arrived, began = [], False, loop.now
    for attempt in range(PLANS):
        try:
            planner = Planner(CRANE).hanging(tracker.hang.rounded(), tracker.estimator.tilt_doubt)
            plan = planner.plan(plant.positions[:5], case.goal, loop.publish(), case.log, timeout=60.0)
        except CraneError as error:
            endings.append(error)
            break
        tracker.follow(str(attempt), plan.trajectory)
        record = loop.finish()
        if arrived := record.code is ErrorCode.OK:
            break
        endings.append(CraneError(record.code, record.message))
        if record.code is not ErrorCode.PATH_BLOCKED:
            break
    touched = sorted(plant.touched) + [("the crane", "itself")] * bool(plant.self_contacts)
    return Outcome(case.id, [(e.code.name, e.message) for e in endings], arrived, touched, loop.now - began)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", metavar="CASES.json")
    parser.add_argument("--first", type=int, help="moves of each file; all by default")
    parser.add_argument("--skip", type=int, default=0, help="moves to leave out at each file's start")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--rain", type=float, default=0.001, help="the share of beams that are false")
    parser.add_argument("--look", type=float, default=3.0, help="seconds at rest before the first plan")
    parser.add_argument("--mounts", default=default_mounts(CRANE), help="as the mapper's sensor_mounts")
    parser.add_argument("--voxel-size", type=float, default=SIM_VOXEL_SIZE, help="as in sim.launch.py")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jobs = [
        (path, index)
        for path in options.cases
        for index in range(len(world(path)[1]))[options.skip :][: options.first]
    ]
    began, outcomes = time.monotonic(), []
    with multiprocessing.Pool(options.processes) as pool:
        results = pool.imap(functools.partial(run, options), jobs)
        for outcome in tqdm(results, total=len(jobs), unit="move", leave=False, disable=None):
            outcomes.append(outcome)
            for code, message in outcome.endings:
                tqdm.write(f"{outcome.id}: {code}: {message}")
            if outcome.touched:
                tqdm.write(f"{outcome.id}: TOUCHED {outcome.touched}")
    arrived = [outcome for outcome in outcomes if outcome.arrived]
    failures = Counter(outcome.endings[-1][0] for outcome in outcomes if not outcome.arrived)
    rows = [
        ("Moves", len(outcomes)),
        ("Arrived", len(arrived)),
        ("Of those, with their first plan", sum(not outcome.endings for outcome in arrived)),
        *((f"Ended with {code}", count) for code, count in failures.items()),
        ("Touched anything", sum(bool(outcome.touched) for outcome in outcomes)),
        ("Median time to arrive", f"{np.median([outcome.seconds for outcome in arrived] or math.nan):.1f} s"),
    ]
    print(markdown((f"In rain of {options.rain:.1%}", ""), rows))
    print(f"{time.monotonic() - began:.0f} s with {options.processes} processes on {machine()}")


if __name__ == "__main__":
    main()
