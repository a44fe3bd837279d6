"""Moves through random timber yards with one sensor fault each, judged by the simulator's true state.

    python benchmarks/sensor_faults.py [--moves 1000] [--seed 0] [--alone]

Crane, yard, load, move, speed, fault, joint and time are drawn. Exits with 1 if a target is missed.
"""

import argparse
import functools
import math
import multiprocessing
import sys

import numpy as np
from common import drawn, faulty, markdown
from tqdm import tqdm

from tscvpsto_ros import CraneError, ErrorCode, Planner, load_crane, scene_field
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.sensors import KINDS, SensorFault, draw_size

CRANES = ("crane.yaml", "compact_crane.yaml")
HARMLESS = ("spike", "wrap", "delay", "repeat")  # these must cost no arrival
MOVES_IN_A_YARD = 25
SLOWEST, LONGEST = 12.0, 20.0  # times the plan's duration, and seconds
MOST_TOUCHING, MOST_STRAYING = 0.01, 0.005


@functools.lru_cache(1)
def yard(seed, number):
    crane = load_crane(config_path(CRANES[number % 2]))
    scene = drawn.draw_scene(np.random.default_rng([seed, number]), 0.9 * drawn.reach_of(crane))
    return crane, scene, scene_field(scene, crane, 0.15)


def draw_move(rng, crane, field):
    """A third of the moves are short, and a third are slowed."""
    while True:
        case = drawn.draw_case(rng, crane, field, "")
        goal = case.goal
        if rng.random() < 1 / 3:
            goal = drawn.pose_of(crane, case.start) + rng.normal(0, rng.uniform(0.1, 1.0), 4)
        try:
            trajectory = Planner(crane).plan(case.start, goal, field, case.log, timeout=math.inf).trajectory
        except CraneError:
            continue
        if rng.random() < 1 / 3:
            trajectory = stretched(
                trajectory, max(min(SLOWEST, LONGEST / trajectory.duration), 1) ** rng.random()
            )
        return trajectory, case.log


def draw_fault(rng, crane, kinds, duration):
    kind = str(rng.choice(kinds))
    sensor = int(rng.choice([0, 4] if kind == "wrap" else 7))
    start = -faulty.LEAD * rng.random() if rng.random() < 0.2 else rng.uniform(0, duration + 1.0)
    # The plan is made first, and a planner that had seen the wrap would have kept to a narrower range.
    start = abs(start) if kind == "wrap" else start
    return SensorFault(kind, sensor, start, draw_size(rng, crane, kind, sensor))


def run_move(arguments, index):
    crane, scene, field = yard(arguments.seed, index // MOVES_IN_A_YARD)
    rng = np.random.default_rng([arguments.seed, index, 1])
    trajectory, log = draw_move(rng, crane, field)
    fault = draw_fault(rng, crane, arguments.kinds, trajectory.duration)
    loop = faulty.rig(crane, scene, field, trajectory.positions[0], log, index, arguments.alone)
    return index, fault, faulty.run(crane, loop, trajectory, [fault])


def is_lost(fault, outcome):
    return fault.kind in HARMLESS and outcome.code != ErrorCode.OK


def summary(name, rows):
    arrived = [outcome for _, outcome in rows if outcome.code == ErrorCode.OK]
    stopped = [(fault, outcome) for fault, outcome in rows if outcome.code != ErrorCode.OK]
    named = sum(f"the {SENSORS[fault.sensor]} " in outcome.message for fault, outcome in stopped)
    sways = [outcome.sway for _, outcome in stopped] or [0.0]
    return [
        name,
        len(rows),
        len(arrived),
        f"{named} of {len(stopped)}",
        sum(outcome.is_false_success for _, outcome in rows),
        sum(outcome.stray > faulty.MOST_STRAY for _, outcome in rows),
        f"{max(outcome.stray for _, outcome in rows):.2f}",
        f"{max((outcome.miss for outcome in arrived), default=0):.2f}",
        f"{max((outcome.sway for outcome in arrived), default=0):.1f}",
        f"{np.percentile(sways, 95):.1f} / {max(sways):.1f}",
        sum(outcome.end_stop_hits > 0 for _, outcome in rows),
        sum(bool(outcome.touched) for _, outcome in rows),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--moves", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument(
        "--alone", action="store_true", help="the tracker without a bridge, on a velocity drive"
    )
    parser.add_argument(
        "--only", type=int, nargs="+", metavar="MOVE", help="repeat the moves with these numbers"
    )
    parser.add_argument("--processes", type=int, default=2)
    arguments, rows = parser.parse_args(), []
    indices = arguments.only or range(arguments.moves)
    with multiprocessing.Pool(arguments.processes) as pool:
        results = pool.imap_unordered(functools.partial(run_move, arguments), indices, 5)
        for index, fault, outcome in tqdm(results, total=len(indices), unit="move", disable=None):
            rows.append((fault, outcome))
            if arguments.only or not outcome.is_safe or is_lost(fault, outcome):
                tqdm.write(f"move {index}, {fault}: {outcome}")
    groups = {kind: [row for row in rows if row[0].kind == kind] for kind in arguments.kinds} | {"all": rows}
    header = [
        "Fault",
        "Moves",
        "Arrived",
        "Stops that name the joint",
        "False successes",
        "Strayed over 0.5 m",
        "Most stray (m)",
        "Most miss on arrival (m)",
    ]
    header += ["Most sway on arrival (°)", "Sway after a stop, 95 % / most (°)", "End stops", "Touched"]
    print(markdown(header, [summary(name, group) for name, group in groups.items() if group]))
    outcomes = [outcome for _, outcome in rows]
    return int(
        any(each.is_false_success or each.end_stop_hits for each in outcomes)
        or np.mean([each.stray > faulty.MOST_STRAY for each in outcomes]) > MOST_STRAYING
        or np.mean([bool(each.touched) for each in outcomes]) > MOST_TOUCHING
    )


if __name__ == "__main__":
    sys.exit(main())
