"""Random requests over random scenes and both example cranes, many near limits and obstacles.

    python benchmarks/sweep.py [--requests 5000] [--seed 0]

Half of the scenes slope, with logs gripped off their middle; half of the cranes have a tight capacity.
It fails if a released trajectory fails the exact check, or if a request ends in anything but a refusal.
The plans of `steady` must also keep the load clear as it swings in MuJoCo.
"""

import argparse
import dataclasses
import sys
import traceback
from collections import Counter

import numpy as np
from common import Inspector, drawn, true_swing
from tqdm import tqdm

from tscvpsto_ros import CraneError, DistanceField, Planner, load_crane, scene_field
from tscvpsto_ros.crane.capacity import holding_moments, masses_of
from tscvpsto_ros.crane.hang import Hang, unit_vector
from tscvpsto_ros.crane.model import Capacity
from tscvpsto_ros.planning.planner import METHODS
from tscvpsto_ros.resources import config_path

REQUESTS_IN_A_SCENE = 50
SHARES = {"steady": 0.8, "fastest": 0.14, "tsc-vp-sto": 0.03, "vp-sto": 0.03}


def draw_world(rng, crane):
    reach = crane.geometry.boom_length + crane.geometry.arm_length + crane.limits.position[1, 3] - 1
    scene = drawn.draw_scene(rng, reach)
    grid = scene_field(scene, crane, rng.choice([0.1, 0.1, 0.15, 0.25])).grid
    field = DistanceField(grid.origin, grid.voxel_size, grid.distances, rng.random() < 0.7)
    if rng.random() < 0.5:
        slope = np.tan(np.radians(rng.uniform(0, 10))) * np.exp(2j * np.pi * rng.random())
        scene = dataclasses.replace(scene, gravity=unit_vector([slope.real, slope.imag, -1]))
    if rng.random() < 0.5:
        stretched_out = crane.limits.position[1] * [0, 0, 1, 1, 0]
        own = holding_moments(masses_of(crane, None), stretched_out)[0]
        crane = dataclasses.replace(crane, capacity=Capacity(*own * rng.uniform((0.9, 0.15), (1.6, 0.5))))
    return Inspector(crane, scene), field


def draw_request(rng, crane, field):
    """A start, goal and log. A third are ordinary moves; the rest press on one edge or another."""
    near = 0.105 + field.error
    case = drawn.draw_case(rng, crane, field, "", rng.choice([near, 0.3]), rng.choice([0.0, 0.4]))
    start, goal, kind = case.start, case.goal, rng.integers(9)
    if kind == 0:
        start = drawn.draw_posture(rng, crane, field, case.log, 0.01, 0.1)
    elif kind == 1:
        start = start + rng.normal(0, 10.0 ** rng.uniform(-9, -2), 5)
    elif kind == 2:
        goal = drawn.pose_of(crane, start) + rng.normal(0, 10.0 ** rng.uniform(-12, 0), 4)
    elif kind == 3:
        goal = rng.uniform([-12, -12, -2, -10], [12, 12, 12, 10])
    elif kind == 4:
        goal = drawn.pose_of(crane, start + np.eye(5)[rng.integers(5)] * rng.normal())
    elif kind == 5:
        goal = np.round(goal, 4)
    return start, goal, case.log


def swing_faults(inspector, trajectory, log, grip_offset):
    joints, swing = true_swing(inspector.crane, trajectory, log, inspector.down, grip_offset, step=0.01)
    gaps = inspector.clearances(joints, log, 0.02, swing, grip_offset)
    return [f"the swung {part} touches the {other}" for (part, other), gap in gaps.items() if gap <= 0]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--requests", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    cranes = [load_crane(config_path(name)) for name in ("crane.yaml", "compact_crane.yaml")]
    for method in METHODS:
        Planner(cranes[0], method).warm_up()
    outcomes = Counter()
    for number in tqdm(range(arguments.requests)):
        world = number // REQUESTS_IN_A_SCENE
        crane, rng = cranes[world % 2], np.random.default_rng([arguments.seed, 0, number])
        if number % REQUESTS_IN_A_SCENE == 0:
            inspector, field = draw_world(np.random.default_rng([arguments.seed, 1, world]), crane)
        start, goal, log = draw_request(rng, crane, field)
        method = rng.choice(METHODS, p=[SHARES[name] for name in METHODS])
        offset = rng.uniform(-0.08, 0.08) * log.length if log and inspector.scene.gravity else 0.0
        planner = Planner(inspector.crane, method).hanging(Hang(inspector.down, offset))
        try:
            plan = planner.plan(start, goal, field, log, seed=number, timeout=2.0)
            faults = inspector(plan.trajectory, start, goal, log, grip_offset=offset).faults
            if method == "steady":
                faults += swing_faults(inspector, plan.trajectory, log, offset)
            cause = "; ".join(faults)
            outcome = "UNSAFE" if cause else "ok"
        except CraneError as error:
            outcome, cause = error.code.name.lower(), str(error)
        except Exception:
            outcome, cause = "TRACEBACK", traceback.format_exc()
        outcomes[outcome] += 1
        if outcome in ("UNSAFE", "TRACEBACK", "no_path", "timeout") or "no path within" in cause:
            tqdm.write(f"request {number}, {method}: {outcome}: {cause}")
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    print(f"{outcomes['UNSAFE']} unsafe, {outcomes['TRACEBACK']} tracebacks")
    return bool(outcomes["UNSAFE"] or outcomes["TRACEBACK"])


if __name__ == "__main__":
    sys.exit(main())
