"""Loading cycles beside the truck, half of them with a fault, judged by the simulator's true state.

    python benchmarks/loading.py [--cycles 500] [--seed 0]

Log, places, fault, build and sensors are drawn. Each cycle starts with nothing learnt, and with jaws of
unknown state. Exits with 1 if a target is missed.
"""

import argparse
import collections
import functools
import math
import multiprocessing
import sys
from typing import NamedTuple

import numpy as np
from common import loading_yard, markdown
from tqdm import tqdm

MOST_FALL, MOST_TOUCH, LEAST_SUCCESS = 0.2, 0.6, 0.98  # m, m/s, and a share of the cycles without a fault
HEAVY = 150.0  # kg
UNSEEN = ("stump", "long", "stowaway")  # no plan can know what these touch


class Drawn(NamedTuple):
    number: int
    fault: str
    build: str
    efforts: bool


def run_cycle(arguments, number):
    rng = np.random.default_rng([arguments.seed, number])
    fault = str(rng.choice(list(loading_yard.FAULTS))) * (rng.random() < 0.5)
    cycle = Drawn(number, fault, "worn" if rng.random() < 0.4 else "identified", bool(rng.random() < 0.25))
    return cycle, loading_yard.Yard(10_000 * arguments.seed + number, *cycle[1:]).run()


def is_hard(result):
    return result.touch > MOST_TOUCH and result.fault not in UNSEEN


def is_unsafe(result):
    return result.is_miscounted or result.fall > MOST_FALL or is_hard(result)


def spread(values, digits=2):
    values = [value for value in values if not math.isnan(value)]
    picked = np.percentile(values, [50, 95, 100], method="higher") if values else []
    return " / ".join(f"{value:.{digits}f}" for value in picked) + f" of {len(values)}"


def summary(name, results):
    endings = collections.Counter(result.code.name for result in results if result.code)
    return [
        name,
        len(results),
        sum(result.loaded for result in results),
        sum(result.is_miscounted for result in results),
        f"{sum(result.fall > MOST_FALL for result in results)}, {max(each.fall for each in results):.2f}",
        f"{sum(map(is_hard, results))}, {max(each.touch for each in results):.2f}",
        ", ".join(f"{count} `{code}`" for code, count in endings.most_common()),
    ]


def print_weighing(rows):
    def of(build, efforts):
        return [result for cycle, result in rows if (cycle.build, cycle.efforts) == (build, efforts)]

    table = []
    for build, efforts in (("identified", False), ("worn", False), ("identified", True), ("worn", True)):
        results, bound = of(build, efforts), 0.05 if efforts else 0.25
        errors = [abs(r.weighed / r.mass - 1) for r in results if r.mass >= HEAVY and r.loaded]
        table.append(
            [
                f"{build}, {'efforts' if efforts else 'angles'}",
                f"{sum(error <= bound for error in errors)} within {bound:.0%}",
                spread([100 * error for error in errors], 0),
                spread([result.empty_after for result in results]),
                spread([result.lost_after for result in results]),
                spread([result.miss for result in results if result.loaded and not result.fault]),
                spread([result.time for result in results if result.loaded and not result.fault], 1),
            ]
        )
    header = ["Error of the mass (%)", "Empty grab known (m)", "Loss known (s)", "Miss (m)", "Cycle (s)"]
    print(markdown(["Median / 95 % / most", f"Loads from {HEAVY:g} kg", *header], table))
    sound = [result for _, result in rows if not result.fault]
    print("\nHardest knock without a fault, the jaws' own included (m/s):", spread([r.knock for r in sound]))
    print("kg of the logs that were not felt:", [round(r.mass) for r in sound if r.code.name == "NO_GRIP"])
    print("and of the lightest that were:", sorted(round(r.mass) for r in sound if r.loaded)[:10])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cycles", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", metavar="CYCLE", help="repeat these cycles")
    parser.add_argument("--processes", type=int, default=2)
    arguments, rows = parser.parse_args(), []
    numbers = arguments.only or range(arguments.cycles)
    with multiprocessing.Pool(arguments.processes) as pool:
        runs = pool.imap_unordered(functools.partial(run_cycle, arguments), numbers)
        for cycle, result in tqdm(runs, total=len(numbers), unit="cycle", disable=None):
            rows.append((cycle, result))
            if arguments.only or is_unsafe(result) or not (result.loaded or result.fault):
                tqdm.write(f"{cycle}: {result}")
    groups = {f"none, {build}": [] for build in ("identified", "worn")} | {f: [] for f in loading_yard.FAULTS}
    for cycle, result in rows:
        groups[cycle.fault or f"none, {cycle.build}"].append(result)
    results = [result for _, result in rows]
    header = ["Fault", "Cycles", "Loaded", "Miscounted", "Long falls, most (m)", "Hard touches, most (m/s)"]
    table = [summary(name, group) for name, group in (groups | {"all": results}).items() if group]
    print(markdown([*header, "Other endings"], table), end="\n\n")
    print_weighing(rows)
    sound = [result.loaded for result in results if not result.fault]
    return int(any(map(is_unsafe, results)) or sum(sound) < LEAST_SUCCESS * len(sound))


if __name__ == "__main__":
    sys.exit(main())
