"""How many solvable moves `fastest` solves in random scenes.

    python benchmarks/solvable.py [--moves 500] [--seed 0]

A move counts as solvable where OMPL's RRT-Connect finds a path with 0.22 m of clearance within 3 s.
"""

import argparse
import sys

import numpy as np
import peers
from common import Inspector, drawn
from tqdm import tqdm

from tscvpsto_ros import CraneError, Planner, load_crane, scene_field

MOVES_IN_A_SCENE = 20


def solvable_moves(rng, crane):
    while True:
        scene = drawn.draw_scene(rng)
        field, inspector = scene_field(scene, crane), Inspector(crane, scene)
        for _ in range(MOVES_IN_A_SCENE):
            case = drawn.draw_case(rng, crane, field, "")
            if (
                peers.ompl_path(crane, field, case, peers.og.RRTConnect, 3.0, 0.22, simplify=False)
                is not None
            ):
                yield field, inspector, case


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--moves", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    planner = Planner(load_crane())
    planner.warm_up()
    moves, times, unsafe = solvable_moves(np.random.default_rng(arguments.seed), planner.crane), [], 0
    for _ in tqdm(range(arguments.moves)):
        field, inspector, case = next(moves)
        try:
            plan = planner.plan(case.start, case.goal, field, case.log)
        except CraneError as error:
            tqdm.write(f"{case}: {error}")
            continue
        times.append(plan.planning_time)
        unsafe += bool(inspector(plan.trajectory, case.start, case.goal, case.log).faults)
    median, slow = np.percentile(times, [50, 95])
    print(
        f"solved {len(times)} of {arguments.moves}, {unsafe} unsafe; {median:.3f} s median, {slow:.3f} s 95 %"
    )
    return bool(unsafe)


if __name__ == "__main__":
    sys.exit(main())
