"""Moves of sound cranes that are drawn at random, and whose files `tscvpsto check` accepts.

    python benchmarks/cranes.py [--cranes 30] [--moves 10] [--seed 0]

Each crane stands in a random timber yard, and half the moves carry a log. Exits with 1 on a false alarm.
"""

import argparse
import collections
import functools
import math
import multiprocessing
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import drawn, faulty, markdown
from tqdm import tqdm

from tscvpsto_ros import CraneError, ErrorCode, Planner, scene_field


def run_crane(arguments, number):
    """The outcome of each move. A request that the planner refuses is drawn again."""
    rng, outcomes = np.random.default_rng([arguments.seed, number]), []
    with tempfile.TemporaryDirectory() as folder:
        crane = drawn.draw_crane(rng, Path(folder, "crane.yaml"))
    scene = drawn.draw_scene(rng, 0.9 * drawn.reach_of(crane))
    field = scene_field(scene, crane, 0.15)
    while len(outcomes) < arguments.moves:
        case = drawn.draw_case(rng, crane, field, "")
        try:
            plan = Planner(crane).plan(case.start, case.goal, field, case.log, timeout=math.inf)
        except CraneError:
            continue
        loop = faulty.rig(crane, scene, field, case.start, case.log, int(rng.integers(2**31)))
        outcomes.append(faulty.run(crane, loop, plan.trajectory, []))
    return number, outcomes


def kind_of(outcome):
    if outcome.code == ErrorCode.OK:
        return "False successes" if outcome.is_false_success else "Arrived"
    return "Not settled in time" if outcome.message.startswith("not settled") else "False alarms"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cranes", type=int, default=30)
    parser.add_argument("--moves", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", metavar="CRANE", help="repeat these cranes")
    parser.add_argument("--processes", type=int, default=2)
    arguments, counts = parser.parse_args(), collections.Counter()
    numbers = arguments.only or range(arguments.cranes)
    with multiprocessing.Pool(arguments.processes) as pool:
        results = pool.imap_unordered(functools.partial(run_crane, arguments), numbers)
        for number, outcomes in tqdm(results, total=len(numbers), unit="crane", disable=None):
            for move, outcome in enumerate(outcomes):
                counts.update(["Moves", kind_of(outcome)])
                counts.update({"Touched": bool(outcome.touched), "End stops": outcome.end_stop_hits > 0})
                if outcome.code != ErrorCode.OK or not outcome.is_safe:
                    tqdm.write(f"crane {number}, move {move}: {outcome}")
    header = [
        "Moves",
        "Arrived",
        "False alarms",
        "Not settled in time",
        "False successes",
        "Touched",
        "End stops",
    ]
    print(markdown(header, [[counts[name] for name in header]]))
    return int(bool(counts["False alarms"] or counts["False successes"]))


if __name__ == "__main__":
    sys.exit(main())
