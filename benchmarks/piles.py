"""Whole jobs on random wood beside the truck, seen by LiDAR alone and judged by the simulator's true state.

    python benchmarks/piles.py [--piles 20] [--logs 30 60] [--seed 0] [--kind pile]

Every fourth pile lies on a slope of 5° in the rain. The crane moves on while the computer looks and plans,
so two runs of one seed differ. Exits with 1 if a target is missed.
"""

import argparse
import functools
import multiprocessing
import sys

import numpy as np
from common import machine, markdown, pile_yard

KINDS = {
    "pile": pile_yard.pile_scene,
    "scattered": pile_yard.scattered_scene,
    "truck": pile_yard.loaded_truck,
}
LEAST_SHARE, MOST_STRAYS, LEAST_PACE = 0.95, 0.01, 1.2


def run(options, number):
    rng, is_wet = np.random.default_rng([options.seed, number]), number % 4 == 3
    count = int(rng.integers(options.logs[0], options.logs[1] + 1))
    scene, task = KINDS[options.kind](rng, count)
    job = pile_yard.start(
        pile_yard.sloped(rng, scene) if is_wet else scene, 1000 * options.seed + number, is_wet
    )
    job.run(task)
    truth = pile_yard.truth(job.machine, task)
    print(f"{number}: {job.code.name}: {job.message}; {job.tally}; {job.time:.0f} s; {truth}", flush=True)
    return count, job.time, job.tally.grasps, job.tally.failures, *truth[:3], len(truth.knocks), not job.code


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--piles", type=int, default=20)
    parser.add_argument("--logs", type=int, nargs=2, default=(30, 60), metavar=("LEAST", "MOST"))
    parser.add_argument("--kind", choices=KINDS, default="pile", help="a pile, logs among stumps, or a load")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with multiprocessing.Pool(options.processes) as pool:
        rows = pool.map(functools.partial(run, options), range(options.piles), chunksize=1)
    logs, time, grasps, failures, wood, loaded, strays, knocks, ended = np.sum(rows, axis=0)
    pace = 60 * loaded / time
    head = [
        "Jobs",
        "Ended well",
        "Wood loaded",
        "Grasps / failed",
        "Logs astray",
        "Other touches",
        "m³ a minute",
    ]
    row = [len(rows), f"{ended:.0f}", f"{loaded / wood:.0%}", f"{grasps:.0f} / {failures:.0f}"]
    print(markdown(head, [[*row, f"{strays:.0f} of {logs:.0f}", f"{knocks:.0f}", f"{pace:.2f}"]]))
    print(machine())
    is_slow = options.kind == "pile" and pace < LEAST_PACE
    return int(loaded < LEAST_SHARE * wood or strays > MOST_STRAYS * logs or knocks > 0 or is_slow)


if __name__ == "__main__":
    sys.exit(main())
