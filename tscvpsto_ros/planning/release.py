"""From legs to a plan, by way of the final check."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.checks.column import column_fault
from tscvpsto_ros.planning.checks.final_check import Fault, curve_fault
from tscvpsto_ros.planning.checks.limits import limit_use
from tscvpsto_ros.planning.legs import Kind, Leg, part_of
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import joined
from tscvpsto_ros.planning.request import Request
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import least_clearance


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory that has passed the final check."""

    trajectory: Trajectory
    planning_time: float  # s, for the whole request
    clearance: float  # m, the least from the scene, apart from deliberate contact
    peak_pump: float  # the greatest share of the planning limit
    retreat_end: float  # s; before it, the grapple and log may touch the scene
    approach_start: float  # s; and after it. The duration, where there is no approach
    # (4,) the swing from rest and its rate at the start, which only a plan from motion has
    first_sway: Floats = dataclasses.field(default_factory=lambda: np.zeros(4), repr=False)


def legs_of(
    motion: Trajectory, free: tuple[float, float], problem_at: Callable[[Floats, bool], Problem]
) -> list[Leg]:
    """`motion`, cut at the times at which it is `free` of contact. Raises if a leg begins in collision."""
    legs = []
    ends = itertools.pairwise((0.0, *free, motion.duration))
    for (begin, end), kind in zip(ends, (Kind.LIFT, Kind.FREE, Kind.DESCENT), strict=True):
        if end > begin + 1e-6:
            part = part_of(motion, begin, end)
            legs.append(Leg(kind, problem_at(part.positions[0], kind is not Kind.FREE), part))
    return legs


def free_times(legs: list[Leg]) -> tuple[float, float]:
    """When the lift ends, and when the descent begins, in the motion that `legs` make together."""
    times = np.round(np.cumsum([0.0, *(leg.trajectory.duration for leg in legs)]) * 1e9) / 1e9
    return float(times[int(legs[0].kind is Kind.LIFT)]), float(times[-1 - (legs[-1].kind is Kind.DESCENT)])


def first_fault(legs: list[Leg]) -> Fault | None:
    return next(filter(None, map(_leg_fault, legs)), None)


def _leg_fault(leg: Leg) -> Fault | None:
    if leg.is_contact:
        first, last = tip_pose(leg.problem.crane.geometry, leg.trajectory.positions[[0, -1]])
        is_lift = leg.kind is Kind.LIFT
        foot, top = (first, last[:3]) if is_lift else (last, first[:3])
        if cause := column_fault(leg.problem, foot, math.dist(foot[:3], top), is_lift, top):
            return Fault(cause)
    return curve_fault(leg.problem, leg.trajectory)


def release(request: Request, legs: list[Leg], budget: Budget, is_underway: bool = False) -> Plan:
    """Check the whole once more, so that safety does not rest on any search."""
    trajectory, fault = joined([leg.trajectory for leg in legs]), first_fault(legs)
    is_moving = trajectory.velocities[-1].any() or (trajectory.velocities[0].any() and not is_underway)
    if is_moving or not np.array_equal(trajectory.positions[0], request.start):
        fault = Fault("it does not lead from rest at the start to rest")
    for before, after in itertools.pairwise(leg.trajectory for leg in legs):
        ends = (before.positions[-1], before.velocities[-1]), (after.positions[0], after.velocities[0])
        fault = fault if np.array_equal(*ends) else Fault("its legs do not meet")
    if fault is not None:
        raise CraneError(ErrorCode.NO_PATH, f"the motion failed the final check: {fault.cause}")
    miss = request.miss(trajectory.positions[-1], request.goal)
    if not miss <= 1e-4:
        raise CraneError(
            ErrorCode.GOAL_UNREACHABLE, f"the joint limits keep the tip {miss:.2g} m from the goal"
        )
    budget.spent()
    retreat_end, approach_start = free_times(legs)
    return Plan(
        trajectory,
        peak_pump=limit_use(request.crane, trajectory).pump,
        clearance=min(
            least_clearance(problem.space, leg.positions) - problem.field_error for _, problem, leg in legs
        ),
        retreat_end=retreat_end,
        approach_start=approach_start if legs[-1].kind is Kind.DESCENT else trajectory.duration,
        planning_time=budget.elapsed,
    )
