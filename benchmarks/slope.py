"""A case file's moves on a slope with crooked logs, against the same moves on the level with centred ones.

    python benchmarks/slope.py CASES.json [--tilt DEGREES] [--unknown-gravity]

Each runs as in `tscvpsto bench --execute`, and is judged from its true swing by exact geometry.
Exits with 1 if a target is missed.
"""

import argparse
import dataclasses
import functools
import math
import multiprocessing
import sys
from typing import NamedTuple

import numpy as np
from common import Inspector, markdown
from tqdm import tqdm

from tscvpsto_ros import CraneError, ErrorCode, Planner, load_crane, scene_field
from tscvpsto_ros.crane.hang import tilt_of
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.sim.lockstep import Trial

LEAST_ARRIVING, MOST_SLOWDOWN = 0.97, 1.15
ENDS_NOT_CLEAR = (ErrorCode.START_IN_COLLISION, ErrorCode.GOAL_IN_COLLISION)


class Outcome(NamedTuple):
    code: ErrorCode
    message: str
    time: float = math.nan  # s to the report
    clearance: float = math.inf  # m, resolved below 0.1
    touched: bool = False


@functools.cache
def site(path, tilt):
    """The file's scene, with its slope made `tilt` degrees steep if that is given."""
    crane, (scene, cases) = load_crane(), load_cases(path)
    if tilt is not None:
        x, y, _ = scene.gravity or (1.0, 0.0, 0.0)
        sideways = math.sin(math.radians(tilt)) / math.hypot(x, y)
        gravity = (x * sideways, y * sideways, -math.cos(math.radians(tilt))) if tilt else None
        scene = dataclasses.replace(scene, gravity=gravity)
    return crane, scene, scene_field(scene, crane), cases


def run_move(arguments, tilt, index):
    crane, scene, field, cases = site(arguments.cases, tilt)
    case, is_level = cases[index], tilt == 0
    offset, knows_gravity = 0.0 if is_level else case.grip_offset, is_level or not arguments.unknown_gravity
    trial = Trial(crane, scene, field, case.start, case.log, arguments.seed, offset, knows_gravity)
    try:
        plan = trial.inform(Planner(crane)).plan(case.start, case.goal, field, case.log, timeout=120)
    except CraneError as error:
        return Outcome(error.code, f"not planned: {error}")
    run = trial.run(plan.trajectory)
    gaps = Inspector(crane, scene).clearances(
        np.array(run.positions), case.log, 0.1, np.array(run.swing), offset
    )
    clearance = min(gaps.values())
    touched = clearance <= 0 or run.contacts + run.self_contacts + run.end_stop_hits > 0
    return Outcome(run.code, run.message, run.finished, clearance, touched)


def run_all(arguments, tilt, indices):
    move = functools.partial(run_move, arguments, tilt)
    # The first move loads the kernels, which the processes then inherit.
    first = move(indices[0])
    with multiprocessing.Pool(arguments.processes) as pool:
        return [first, *tqdm(pool.imap(move, indices[1:]), total=len(indices) - 1, unit="move", disable=None)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases")
    parser.add_argument("--tilt", type=float, nargs="+", default=[None], help="default: the scene's own")
    parser.add_argument("--unknown-gravity", action="store_true")
    parser.add_argument("--first", type=int, help="take only this many cases")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    cases = site(arguments.cases, 0)[3][: arguments.first]
    level, rows, is_met = run_all(arguments, 0, range(len(cases))), [], True
    for tilt in arguments.tilt:
        outcomes = run_all(arguments, tilt, range(len(cases)))
        for case, outcome in zip(cases, outcomes, strict=True):
            if outcome.code or outcome.touched:
                print(f"{case.id}: {outcome}")
        clear = [outcome for outcome in outcomes if outcome.code not in ENDS_NOT_CLEAR]
        arrived, touched = sum(not each.code for each in clear), sum(each.touched for each in clear)
        times = np.array(
            [(a.time, b.time) for a, b in zip(outcomes, level, strict=True) if not (a.code or b.code)]
        )
        slowdown = times[:, 0].sum() / times[:, 1].sum()
        is_met &= arrived >= LEAST_ARRIVING * len(clear) and not touched and slowdown <= MOST_SLOWDOWN
        rows.append(
            [
                f"{tilt_of(site(arguments.cases, tilt)[1].gravity):.0f}",
                f"{len(clear)} of {len(cases)}",
                arrived,
                touched,
                f"{min(each.clearance for each in clear):.3f}",
                f"{slowdown:.3f}",
            ]
        )
    print(
        markdown(
            ["Tilt (°)", "Ends clear", "Arrived", "Touched", "Least clearance (m)", "Time over level"], rows
        )
    )
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
