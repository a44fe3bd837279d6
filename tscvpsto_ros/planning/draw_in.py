"""The leg that brings a start over the load chart back into it, by arm and telescope alone."""

import dataclasses

import numpy as np

from tscvpsto_ros.crane.kinematics import ARM, TELESCOPE
from tscvpsto_ros.planning.chart import AT_GOAL, AT_START, IN_SEARCH
from tscvpsto_ros.planning.checks.final_check import find_fault
from tscvpsto_ros.planning.overload import overload_error
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import through_corners
from tscvpsto_ros.planning.terminal import least_durations
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import clear_postures

# Well inside the chart, so that the move that follows can get going.
_WELL_INSIDE = 0.96
_GRID = np.linspace(0, 1, 25) ** 2
_PLACES = np.linspace(0, 1, 33)[:, None, None]
_TRIES = 12


def draw_in_leg(problem: Problem) -> Trajectory | None:
    """A straight joint move into the chart on which the moment only falls; None if none is needed.

    Boom and slew stand still, as their valves can hold what their cylinders cannot move.
    """
    chart, start = problem.chart, problem.start
    shares = chart.shares(start)
    if shares.max(initial=0.0) <= AT_START:
        return None
    lower, upper = problem.limits.position - start
    arms = np.concatenate([lower[ARM] * _GRID, upper[ARM] * _GRID[1:]])
    steps = np.zeros((len(arms) * len(_GRID), 5))
    steps[:, [ARM, TELESCOPE]] = np.stack(np.meshgrid(arms, lower[TELESCOPE] * _GRID), -1).reshape(-1, 2)
    ends = (start + steps).clip(*problem.limits.position)
    ends = ends[chart.share(ends) <= AT_GOAL]
    paths = start + _PLACES * (ends - start)
    # A moment that starts inside the chart only has to stay there.
    along = chart.shares(paths)
    falling = np.where(shares > AT_START, np.diff(along, axis=0) <= 0, along[1:] <= AT_START).all(axis=(0, 2))
    near = problem.space._replace(required=problem.space.floor)
    clear = clear_postures(near, paths[:, falling].reshape(-1, 5), 0.0).reshape(len(_PLACES), -1).all(axis=0)
    ends = ends[falling][clear]
    # The timing needs limits that hold the start, with a little less to spare than the check allows.
    factors = np.where(shares > AT_START, shares / IN_SEARCH, 1.0)
    raised = dataclasses.replace(problem, chart=chart.raised(factors))
    for end in ends[np.lexsort((least_durations(problem, ends), chart.share(ends) > _WELL_INSIDE))[:_TRIES]]:
        leg = through_corners(raised, np.array([start, end]))
        if find_fault(problem, leg) is None:
            return leg
    raise overload_error(problem, start, "arm and telescope cannot draw the load in, and at the start")
