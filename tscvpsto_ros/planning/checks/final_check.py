"""The final check. No trajectory leaves the planner without passing it."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.planning.chart import ON_PATH, limit_name
from tscvpsto_ros.planning.checks.limits import limit_use, stretched
from tscvpsto_ros.planning.checks.moments import chart_use
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import first_breach

# A part that starts inside the margin has left it once it is this far outside, in metres.
ESCAPED_AT = 0.03
_SPARE = 0.0005
_ROUNDING = 1e-9


class Fault(NamedTuple):
    """What is wrong with a trajectory, and which clearance check found it (-1 for a limit)."""

    cause: str
    check: int = -1


def at_the_limits(problem: Problem, trajectory: Trajectory, speed_up: bool) -> Trajectory:
    """`trajectory` slowed down, or maybe sped up, as a whole until its tightest limit is just kept."""
    factor = max(limit_use(problem.crane, trajectory).stretch, 1e-3 if speed_up else 1.0)
    use = chart_use(problem.chart, trajectory)
    # No timing saves a path on which weight alone is too much.
    if use.holding <= ON_PATH:
        factor = max(factor, use.stretch)
    # Room for rounding the times to nanoseconds, which weighs more on short steps.
    return stretched(trajectory, factor * (1 + 2e-5 + 2e-7 / (factor * np.diff(trajectory.times).min())))


def overload_fault(problem: Problem, trajectory: Trajectory) -> Fault | None:
    """Check the moments, and that the crane could stop and hold its load anywhere on the way."""
    use = chart_use(problem.chart, trajectory)
    if not use.holding <= ON_PATH:
        return Fault("the load is too far out to be held")
    if not use.peak <= 1.0:
        return Fault(f"it is too fast for {limit_name(problem.crane, use.tightest)}")
    return None


def find_fault(problem: Problem, trajectory: Trajectory) -> Fault | None:
    """`curve_fault` of a motion from rest to rest."""
    if not np.array_equal(trajectory.positions[0], problem.start) or trajectory.velocities[[0, -1]].any():
        return Fault("it does not lead from rest at the start to rest")
    return curve_fault(problem, trajectory)


def curve_fault(problem: Problem, trajectory: Trajectory) -> Fault | None:
    """Check the whole curve, between its points too, against every limit and clearance."""
    use = limit_use(problem.crane, trajectory)
    lower, upper = problem.limits.position
    inside = (use.position[0] >= lower - _ROUNDING) & (use.position[1] <= upper + _ROUNDING)
    if not inside.all():
        return Fault(f"{JOINTS[int(inside.argmin())]} leaves its range")
    if not use.stretch <= 1.0:
        return Fault("it is too fast for the joints or the pump")
    if fault := overload_fault(problem, trajectory):
        return fault
    for each in filter(None, (problem.among_zones, problem)):
        check, time = first_breach(each.space, trajectory.times, trajectory.cubics(), _SPARE, ESCAPED_AT)
        if check >= 0:
            part, other = each.sides(check, trajectory.sample(time)[0])
            return Fault(f"{part} comes too near {other} after {time:.2f} s", check)
    return None
