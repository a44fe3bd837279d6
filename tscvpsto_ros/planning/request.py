"""What one call of the planner asks for, and the legs that a search makes of it."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import GRAPPLE, LOG, Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.checks.column import column_fault
from tscvpsto_ros.planning.contact import vertical_leg
from tscvpsto_ros.planning.draw_in import draw_in_leg
from tscvpsto_ros.planning.escape import escape_leg
from tscvpsto_ros.planning.free_leg import Search, free_leg
from tscvpsto_ros.planning.legs import Kind, Leg
from tscvpsto_ros.planning.overload import within_chart
from tscvpsto_ros.planning.problem import WAVER, Problem, pose_problem
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.terminal import GOAL_TOLERANCE, find_branches
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import CHECKS
from tscvpsto_ros.world.field import DistanceField

_HOLD_TIME = 0.01
_GOAL_ERRORS = {ErrorCode.GOAL_UNREACHABLE, ErrorCode.GOAL_IN_COLLISION}


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `Planner` and of its `plan`, validated."""

    crane: Crane
    field: DistanceField
    log: Log | None
    hang: Hang
    margin: float
    start: Floats  # (5,)
    goal: Floats  # (4,)
    retreat: float
    approach: float
    via_points: int
    seed: int
    onward: Floats | None = None  # (3,) where the tip is to go after the goal
    load_room: float = 0.0  # m that grapple and log keep beyond the margin
    end: Floats | None = None  # (5,) the posture in which to reach the goal, unless that is free

    def problem(self, start: Floats, contact: bool) -> Problem:
        """For a leg from `start` (5,)."""
        problem = pose_problem(self.crane, self.field, self.log, self.margin, start, contact, self.hang)
        problem = replace(problem, end=self.end)
        if not self.load_room:
            return problem
        is_load = np.isin(CHECKS[:, 0], (GRAPPLE, LOG)) & (problem.space.required >= 0)
        required = problem.space.required + self.load_room * is_load
        floor = np.where(is_load, np.minimum(required, problem.room - WAVER), problem.space.floor)
        return replace(problem, space=problem.space._replace(required=required, floor=floor))

    def miss(self, joints: Floats, pose: Floats) -> float:
        """By how much `joints` (5,) miss `pose` (4,), or the `end` posture, in metres or radians."""
        if self.end is not None:
            return float(np.abs(joints - self.end).max())
        error = tip_pose(self.crane.geometry, joints) - pose
        return max(float(np.linalg.norm(error[:3])), abs(wrap_angle(error[3])))


def find_legs(request: Request, search: Search, budget: Budget) -> list[Leg]:
    """Legs from rest to rest that lead from the start to the goal. One of them is free."""
    retreat, approach, legs = request.retreat, request.approach, list[Leg]()

    def next_problem(contact: bool) -> Problem:
        return request.problem(legs[-1].trajectory.positions[-1].copy() if legs else request.start, contact)

    if approach:
        check_approach(next_problem(contact=True), request.goal, approach)
    if retreat:
        problem = next_problem(contact=True)
        if cause := column_fault(
            problem, tip_pose(request.crane.geometry, problem.start), retreat, is_lift=True
        ):
            raise CraneError(ErrorCode.START_IN_COLLISION, f"on the retreat {cause}")
        legs.append(Leg(Kind.LIFT, problem, vertical_leg(problem, retreat)))
    with _explained({ErrorCode.START_IN_COLLISION}, retreat, f"after the retreat of {retreat:g} m"):
        problem = next_problem(contact=False)
    if drawn_in := draw_in_leg(problem):
        legs.append(Leg(Kind.STEP, problem, drawn_in))
        problem = next_problem(contact=False)
    above = request.goal - approach * np.append(request.hang.down, 0.0)
    rng = np.random.default_rng(request.seed)
    if request.miss(problem.start, above) > GOAL_TOLERANCE and (escape := escape_leg(problem, rng)):
        legs.append(Leg(Kind.STEP, problem, escape))
        problem = next_problem(contact=False)
    if request.miss(problem.start, above) <= GOAL_TOLERANCE:
        hold = Trajectory(np.array([0.0, _HOLD_TIME]), np.tile(problem.start, (2, 1)), np.zeros((2, 5)))
        legs.append(Leg(Kind.FREE, problem, hold))
    else:
        with _explained(_GOAL_ERRORS, approach, f"{approach:g} m above the goal, where the approach begins"):
            legs.append(
                Leg(Kind.FREE, problem, free_leg(search, problem, above, request.via_points, rng, budget))
            )
    if approach:
        problem = next_problem(contact=True)
        legs.append(Leg(Kind.DESCENT, problem, vertical_leg(problem, -approach)))
    return legs


def check_approach(problem: Problem, goal: Floats, approach: float) -> None:
    """Refuse a `goal` (4,) that no posture reaches or holds, or whose descent would hit something."""
    if problem.among_zones:
        find_branches(problem.among_zones, goal)
    within_chart(problem, find_branches(problem, goal))
    if cause := column_fault(problem, goal, approach, is_lift=False):
        raise CraneError(ErrorCode.GOAL_IN_COLLISION, f"on the approach {cause}")


@contextlib.contextmanager
def _explained(codes: set[ErrorCode], distance: float, where: str) -> Iterator[None]:
    """Say `where` an error of `codes` arose, if a contact leg of `distance` has moved the start or goal."""
    try:
        yield
    except CraneError as error:
        if distance and error.code in codes:
            raise CraneError(error.code, f"{error} (this is {where})") from None
        raise
