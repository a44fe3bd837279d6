"""Which end postures the load chart allows, and what to tell the user where it allows none."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.capacity import holding_moments
from tscvpsto_ros.crane.kinematics import ROTATOR, SLEW, tip_pose
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.chart import AT_GOAL, MOMENTS, RESERVE, limit_name
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.terminal import (
    Branch,
    Terminal,
    boom_spans,
    branch_of,
    end_postures,
    terminal_at,
    tip_miss,
)

_REACH_STEP = 0.1  # m


def within_chart(problem: Problem, branches: list[Branch]) -> list[Branch]:
    """`branches` cut down to the postures that hold the load, the most promising first; or OVERLOAD."""
    chart, kept = problem.chart, list[Branch]()
    if not chart.limit_count:
        return branches
    for branch in branches:

        def excess(booms: Floats, terminal: Terminal = branch.terminal) -> Floats:
            return chart.share(end_postures(terminal, booms)) - AT_GOAL

        if chart.share(branch.ends).max() <= AT_GOAL:
            kept.append(branch)
        else:
            spans, _, _ = boom_spans(excess, branch.terminal.boom, 49, 2)
            kept += [branch_of(problem, branch.terminal._replace(boom=span)) for span in spans]
    if not kept:
        ends = np.concatenate([branch.ends for branch in branches])
        raise overload_error(problem, ends[chart.share(ends).argmin()], "at the goal")
    return sorted(kept, key=lambda branch: branch.bound)


def overload_error(problem: Problem, posture: Floats, where: str) -> CraneError:
    """The refusal for a `posture` (5,) over the chart: its moment, and the reach that is possible there."""
    chart, crane = problem.chart, problem.crane
    shares = chart.shares(posture)
    moment = int(chart.kinds[shares.argmax()])
    radius, _, height, _ = tip_pose(crane.geometry, np.where(np.arange(5) == SLEW, 0.0, posture))
    reach = _possible_reach(problem, terminal_at(crane, posture[SLEW], posture[ROTATOR], radius, height))
    possible = f"a reach of {reach:.1f} m is possible" if reach else "no reach is possible at that height"
    if moment >= len(MOMENTS):
        use = f"{shares.max() / AT_GOAL:.0%} of what a plan may take of {limit_name(crane, moment)}"
        cause = f"{where} the load needs {use}, at a reach of {abs(radius):.1f} m; with this load {possible}"
        return CraneError(ErrorCode.OVERLOAD, cause)
    needed = abs(holding_moments(chart.masses, posture)[moment])
    usable = AT_GOAL * (1 - RESERVE) * crane.capacity[moment]
    return CraneError(
        ErrorCode.OVERLOAD,
        f"{where} the load needs a {MOMENTS[moment]} of {needed / 1e3:.1f} kNm at a reach of "
        f"{abs(radius):.1f} m. The capacity is {crane.capacity[moment] / 1e3:g} kNm, of which a plan may "
        f"hold {usable / 1e3:.1f}; with this load {possible}",
    )


def _possible_reach(problem: Problem, family: Terminal) -> float:
    """The greatest radius up to `family`'s at which the load can be held at its slew and height, or 0."""
    booms = np.linspace(*family.boom, 129)
    for steps in range(int(abs(family.radius) / _REACH_STEP + 1e-6), 0, -1):
        nearer = family._replace(radius=math.copysign(steps * _REACH_STEP, family.radius))
        ends = end_postures(nearer, booms[tip_miss(nearer, booms) <= 0])
        if (problem.chart.share(ends) <= AT_GOAL).any():
            return steps * _REACH_STEP
    return 0.0
