"""The gradient stage's loop, and the trajectories that come out of it."""

import math
from collections.abc import Iterator

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.planning.checks.final_check import at_the_limits
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import within_range
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.sqp.course import Course
from tscvpsto_ros.planning.sqp.iteration import Task, improvement, linearised, sized
from tscvpsto_ros.planning.sqp.tip_rows import pose_slopes
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.qp.solver import SolverError

_LEAST_ITERATIONS, _MOST_ITERATIONS = 3, 25
# The swung load's clearances mean little until the swing is near its bound.
_SWUNG_FROM = 2
_FIRST_CAUTION, _CAUTION_GROWTH = 0.03, 1.5
_FIRST_FIRMNESS, _FIRMNESS_GROWTH = 0.01, 5.0
# In seconds: what the constraints' excess may cost, and the last iteration have gained, when it ends.
# Swing and clearance may be further out than the limits, as their bounds have some to spare.
_LEAST_EXCESS, _LEAST_GAIN = (0.1, 0.6), 0.03
_POINT_STEP = 0.02  # s


def solutions(
    task: Task, course: Course, wariness: float, budget: Budget
) -> Iterator[tuple[Trajectory, tuple[float, float]]]:
    """Motions that are not checked yet, each with the times at which its free stretch begins and ends.

    Each keeps further from the obstacles and from the bound on sway than the one before.
    A `wariness` above 1 takes smaller steps.
    """
    caution, pad, gain = wariness * _FIRST_CAUTION, 0.0, math.inf
    trust, last = 1.0 / wariness, np.zeros(course.size - len(course.steps) + 1)
    for iteration in range(_MOST_ITERATIONS):
        try:
            held = linearised(task, course, iteration >= _SWUNG_FROM, pad)
        except SolverError:
            return
        is_late = budget.spent() or iteration == _MOST_ITERATIONS - 1
        is_met = np.less(held.rows.costs(), _LEAST_EXCESS).all()
        if is_late or (iteration >= _LEAST_ITERATIONS and is_met and gain < _LEAST_GAIN):
            yield _published(task.problem, course)
            if is_late:
                return
            task, pad, gain = task._replace(max_sway=0.98 * task.max_sway), pad + 0.01, math.inf
            continue
        try:
            firmness = min(_FIRST_FIRMNESS * _FIRMNESS_GROWTH**iteration, 1.0)
            change = improvement(task, course, held, caution, firmness)
        except SolverError:
            return
        step, before = sized(task, course, change), course.duration
        # A step that undoes the one before has gone too far.
        is_reversal = step @ last < -0.5 * np.linalg.norm(step) * np.linalg.norm(last)
        trust = 0.5 * min(trust, np.abs(last).max()) if is_reversal else min(1.5 * trust, 1.0 / wariness)
        share = trust / max(np.abs(step).max(), trust)
        course.change(share * change)
        gain, last = abs(before - course.duration), share * step
        if gain < 0.02 * before:
            caution *= _CAUTION_GROWTH


def _published(problem: Problem, course: Course) -> tuple[Trajectory, tuple[float, float]]:
    """The course with what is left of its errors taken out: on the goal, in range, and within the limits."""
    nodes = slice(None, None, course.substeps)
    times, positions, velocities = course.times[nodes], course.positions[nodes], course.velocities
    share = (times / times[-1])[:, None]
    miss = _on_goal(problem, positions[-1], course.stretches[-1].end) - positions[-1]
    positions = positions + share**2 * (3 - 2 * share) * miss
    velocities = velocities + 6 * share * (1 - share) * miss / times[-1]
    coarse = within_range(problem.limits.position, Trajectory(times, positions, velocities))
    parts = np.ceil(np.diff(times) / _POINT_STEP).astype(int).clip(1, 40)
    points = np.append(0, np.cumsum(parts))
    times = np.interp(np.arange(points[-1] + 1), points, times)
    positions, velocities, _ = coarse.sample(times)
    positions[points], velocities[points] = coarse.positions, coarse.velocities
    motion = at_the_limits(problem, Trajectory(times, positions, velocities + 0.0), speed_up=False)
    free = np.flatnonzero(~course.touching[nodes])
    return motion, (float(motion.times[points[free[0]]]), float(motion.times[points[free[-1] + 1]]))


def _on_goal(problem: Problem, joints: Floats, goal: Floats) -> Floats:
    """The joints (5,) nearest to `joints` that are in range and put the tip on `goal` (4,)."""
    if problem.end is not None:
        return problem.end
    lower, upper = problem.limits.position
    is_free = np.ones(5, dtype=bool)
    for _ in range(4):
        is_free &= (joints > lower) & (joints < upper)
        joints = joints.clip(lower, upper)
        (pose,), (slopes,) = pose_slopes(problem.crane.geometry, joints[None])
        if np.abs(goal - pose).max() < 1e-6:
            break
        joints = joints + np.linalg.lstsq(slopes * is_free, goal - pose, rcond=1e-4)[0]
    return joints.clip(lower, upper)
