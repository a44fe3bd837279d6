"""The leg from one rest to another that a method searches for, kept within the load chart."""

import dataclasses
from collections.abc import Callable

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.checks.final_check import at_the_limits, find_fault, overload_fault
from tscvpsto_ros.planning.overload import overload_error, within_chart
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.terminal import Branch, find_branches
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import clearances

# From a problem, its branches, the number of via-points, randomness and a budget, to a motion.
Search = Callable[[Problem, list[Branch], int, np.random.Generator, Budget], Trajectory]

# A search within the chart that has had this many times as long as the one without it has had a fair try.
_FAIR_TRY = 10.0


def free_leg(
    search: Search, problem: Problem, pose: Floats, via_points: int, rng: np.random.Generator, budget: Budget
) -> Trajectory:
    """Search for a motion to `pose` (x, y, z, yaw).

    Most moves come nowhere near the chart, so the first search leaves it out. Where a second is needed, the
    first tells whether it is the chart or the obstacles that leave no path.
    """
    branches = within_chart(problem, find_branches(problem, pose))
    unlimited = dataclasses.replace(problem, chart=problem.chart.unlimited())
    try:
        first = search(unlimited, branches, via_points, rng, budget)
    except CraneError as error:
        if error.code not in (ErrorCode.NO_PATH, ErrorCode.TIMEOUT):
            raise
        raise CraneError(error.code, f"{error}{_in_the_way(problem, branches[0].quickest)}") from None
    if overload_fault(problem, first) is None:
        return first
    slowed, first_took = at_the_limits(problem, first, speed_up=False), budget.elapsed
    found = [slowed] if find_fault(problem, slowed) is None else []
    try:
        found.append(search(problem, branches, via_points, rng, budget))
    except CraneError as error:
        if error.code not in (ErrorCode.NO_PATH, ErrorCode.TIMEOUT):
            raise
        if not found and error.code == ErrorCode.TIMEOUT and budget.elapsed < _FAIR_TRY * first_took:
            raise
    if not found:
        worst = first.positions[problem.chart.share(first.positions).argmax()]
        where = f"no path within the capacity was found in {budget.elapsed:.1f} s. On the quickest clear path"
        raise overload_error(problem, worst, where)
    return min(found, key=lambda leg: leg.duration)


def _in_the_way(problem: Problem, end: Floats) -> str:
    """Words on what the straight joint move to `end` (5,) meets first, if anything."""
    path = np.linspace(problem.start, end, 100)
    for row, check in np.argwhere(clearances(problem.space, path) < problem.space.floor)[:1].tolist():
        return "; on the direct way {} meets {}".format(*problem.sides(check, path[row]))
    return ""
