"""How long the carry of a log takes to plan, with its lift and its descent, against a plain move.

    python benchmarks/carries.py [--moves 100] [--seed 0]

Both are beside the truck, and take turns, so that a noisy machine slows them alike.
Exits with 1 if the median carry takes over three times as long.
"""

import argparse
import sys

import numpy as np
from common import loading_yard, machine, markdown

from tscvpsto_ros import CraneError, Planner, scene_field
from tscvpsto_ros.crane.hang import PLUMB
from tscvpsto_ros.loading.goals import aim_at, press_for
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.resources import config_path

CRANE, START, MOST_RATIO = loading_yard.CRANE, np.array([1.6, 0.9, 1.6, 0.8, 0.0]), 3.0


def carry(planner, field, job):
    """The loader's own goal, from where its fetch ends."""
    fetch = aim_at(CRANE, START, PLUMB, job.source, job.log, is_held=False).goal
    fetched = planner.with_open_jaws().plan(START, fetch.target, field, approach=fetch.approach)
    start = fetched.trajectory.positions[-1]
    aim = aim_at(CRANE, start, PLUMB, job.destination, job.log, is_held=True)
    aim.press = press_for(CRANE, job.log)
    goal = aim.goal
    return planner.plan(start, goal.target, field, job.log, approach=goal.approach, retreat=goal.retreat)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--moves", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    scene, cases = load_cases(config_path("cases/truck.json"))
    planner, field, rng = Planner(CRANE), scene_field(scene, CRANE), np.random.default_rng(options.seed)
    plans, medians, rows = {"Plain": [], "Carry": []}, [], []
    for case in cases[: options.moves]:
        plans["Plain"].append(planner.plan(case.start, case.goal, field, case.log))
        try:
            plans["Carry"].append(carry(planner, loading_yard.fixed_field(), loading_yard.draw_job(rng)[0]))
        except CraneError as error:
            print(f"refused: {error}")
    for kind, made in plans.items():
        median, most = np.percentile([plan.planning_time for plan in made], [50, 95])
        duration = np.mean([plan.trajectory.duration for plan in made])
        rows.append([kind, len(made), f"{duration:.2f}", f"{median:.3f} / {most:.3f}"])
        medians.append(median)
    print(markdown(["Move", "Planned", "Motion, mean (s)", "Planning, median / 95 % (s)"], rows))
    print(f"A carry takes {medians[1] / medians[0]:.2f} times as long. {machine()}")
    return int(medians[1] > MOST_RATIO * medians[0])


if __name__ == "__main__":
    sys.exit(main())
