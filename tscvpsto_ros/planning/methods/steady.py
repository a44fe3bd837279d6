"""The `steady` method: from the legs that a search has found, one motion whose swing is planned too."""

import dataclasses
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.planning.checks.final_check import Fault
from tscvpsto_ros.planning.checks.plumb import plumb_fault
from tscvpsto_ros.planning.checks.sway import sway_fault
from tscvpsto_ros.planning.legs import Kind, Leg, slowed
from tscvpsto_ros.planning.methods.fastest import plan_fastest
from tscvpsto_ros.planning.methods.sketch import sketch
from tscvpsto_ros.planning.onward import onward_slope
from tscvpsto_ros.planning.publish import joined
from tscvpsto_ros.planning.release import first_fault, free_times, legs_of
from tscvpsto_ros.planning.request import Request, find_legs
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.sqp.guess import first_course
from tscvpsto_ros.planning.sqp.iteration import Task
from tscvpsto_ros.planning.sqp.solve import solutions
from tscvpsto_ros.planning.trajectory import Trajectory

# Each try: the search for a guess, how much that is slowed, and how warily the gradient stage goes.
_TRIES = ((sketch, 1.0, 1.0), (plan_fastest, 1.25, 3.0))
_GENTLE = 0.01  # rad of sway on a step
_SLOWINGS = 1.12 ** np.arange(36)


class Lead(NamedTuple):
    """How a crane that is under way could come to rest."""

    braking: Trajectory
    sway: Floats  # (4,) at its start: the swing from rest, and its rate


def plan_steady(request: Request, max_sway: float, budget: Budget, lead: Lead | None = None) -> list[Leg]:
    """Legs that sway by at most `max_sway` radians, keep the swung load clear, and leave it at rest."""
    from_rest = dataclasses.replace(request, start=lead.braking.positions[-1]) if lead else request
    clear: list[Leg] = []
    for search, slowness, wariness in _TRIES:
        try:
            legs = find_legs(from_rest, search, budget)
        except CraneError as error:
            if not clear or error.code == ErrorCode.CANCELED:
                raise
            break
        task = Task(
            next(leg.problem for leg in legs if leg.kind is Kind.FREE),
            pendulum_of(request.crane, request.log, request.hang),
            max_sway,
            lead.sway if lead else np.zeros(4),
        )
        if request.onward is not None:
            end = legs[-1].trajectory.positions[-1]
            task = task._replace(onward=onward_slope(task.problem, end, request.onward))
        if found := _blended(request, task, _led(request, lead, legs), (slowness, wariness), budget):
            return found
        if lead is None and first_fault(legs) is None:
            clear = legs
    if lead:
        raise CraneError(ErrorCode.NO_PATH, "no way on from the present motion was found")
    if not clear and budget.spent():
        raise budget.timed_out()
    return _slowed(task, clear or legs)


def _led(request: Request, lead: Lead | None, legs: list[Leg]) -> list[Leg]:
    """`legs`, with the stop of `lead` as the beginning of their free leg."""
    if lead is None:
        return legs
    motion = joined([lead.braking, *(leg.trajectory for leg in legs if not leg.is_contact)])
    free = Leg(Kind.FREE, request.problem(request.start, False), motion)
    return [free, *(leg for leg in legs if leg.kind is Kind.DESCENT)]


def _blended(
    request: Request, task: Task, legs: list[Leg], care: tuple[float, float], budget: Budget
) -> list[Leg] | None:
    """The gradient stage's first motion that passes the check. A step is made apart from it, and gently."""
    apart = max((index + 1 for index, leg in enumerate(legs) if leg.kind is Kind.STEP), default=0)
    if not any(leg.kind is Kind.FREE and leg.trajectory.velocities.any() for leg in legs):
        return None if first_fault(legs) else _slowed(task, legs)
    before = _slowed(task._replace(max_sway=_GENTLE), legs[:apart]) if apart else []
    for motion, free in solutions(task, first_course(task, legs[apart:], care[0]), care[1], budget):
        try:
            found = before + legs_of(motion, free, request.problem)
        except CraneError:
            continue
        has_arrived = request.miss(motion.positions[-1], request.goal) <= 1e-4
        is_plumb = not any(map(plumb_fault, found[apart:]))
        if has_arrived and is_plumb and not (first_fault(found) or _sway_fault(task, found)):
            return found
    return None


def _slowed(task: Task, legs: list[Leg]) -> list[Leg]:
    """The last resort: the same path, so slowly that the load hardly swings."""
    fault = None
    for factor in _SLOWINGS:
        slow = slowed(legs, factor)
        if (fault := _sway_fault(task, slow)) is None:
            return slow
    raise CraneError(ErrorCode.NO_PATH, f"even at a crawl {fault.cause if fault else ''}")


def _sway_fault(task: Task, legs: list[Leg]) -> Fault | None:
    motion = joined([leg.trajectory for leg in legs])
    return sway_fault(task.problem, task.pendulum, motion, free_times(legs), task.max_sway, task.sway)
