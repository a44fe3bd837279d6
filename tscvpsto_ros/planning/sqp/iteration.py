"""One step of the gradient stage: the least time, to first order and not too far from the last motion."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.absent import has_dynamics
from tscvpsto_ros.crane.kinematics import BOOM, ROTATOR
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.pendulum import Pendulum
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.sqp import limit_rows
from tscvpsto_ros.planning.sqp.bounds import STIFF, Bounds, together
from tscvpsto_ros.planning.sqp.clearance_rows import clearance_rows
from tscvpsto_ros.planning.sqp.course import Course
from tscvpsto_ros.planning.sqp.oil_rows import command_rows
from tscvpsto_ros.planning.sqp.swing_rows import sway_rows, swing_slopes
from tscvpsto_ros.planning.sqp.tip_rows import goal_rows, plumb_line_rows
from tscvpsto_ros.qp import solver as qp

# The seconds that squared accelerations at the tip cost, and squared jumps between them.
_EFFORT, _JERK = 0.004, 0.002
_STEP_CAUTION = 3.0  # on a change of the steps, relative to that on a change of the velocities
# The most for one iteration: m/s at the tip, seconds of duration, and the share of any step.
_MOST_SPEED, _MOST_DURATION, _MOST_STEP = 2.0, 0.6, 0.3
_RUNAWAY = 30.0  # rad or rad/s of swing


class Task(NamedTuple):
    """`problem` is that of the way through free space."""

    problem: Problem
    pendulum: Pendulum
    max_sway: float  # rad
    sway: Floats  # (4,) at the start
    onward: Floats = np.zeros(2)  # as from `onward_slope`


class Constraints(NamedTuple):
    rows: Bounds
    velocities: Floats  # (2, N - 1, 5) the least and the most at each inner node


def linearised(task: Task, course: Course, is_swung: bool, pad: float) -> Constraints:
    """Every constraint, with `pad` more metres of clearance. Only with `is_swung` for the swung load too.

    Raises `SolverError` if the simulated swing has run away.
    """
    problem, geometry = task.problem, task.problem.crane.geometry
    swing = swing_slopes(task.pendulum, course, task.sway)
    # The clearances are looked at every few centimetres of the load's way, which would then never end.
    if not np.abs(swing.path.swing).max() < _RUNAWAY:
        raise qp.SolverError("the simulated swing has run away")
    accelerations = limit_rows.acceleration_slopes(course)
    pump, directions = limit_rows.pump_rows(problem.crane.pump, course)
    rows = [
        limit_rows.acceleration_rows(course, problem.limits.acceleration, *accelerations),
        limit_rows.end_stop_rows(problem, course, _levers(task, course)),
        pump,
        goal_rows(geometry, course, problem.end),
        *plumb_line_rows(geometry, course, problem.space.body.balance.down),
        *sway_rows(task.pendulum, course, swing, task.max_sway),
        clearance_rows(problem.space, course, swing, False, pad),
    ]
    if is_swung and has_dynamics(problem.crane) and not problem.crane.dynamics.is_servo:
        rows.append(command_rows(problem, task.pendulum, course, swing, *accelerations))
    if is_swung:
        rows.append(clearance_rows(problem.space, course, swing, True, pad))
    if problem.chart.limit_count:
        rows.append(limit_rows.chart_rows(problem.chart, course, *accelerations))
    velocities = problem.limits.velocity[:, None] * [directions <= 0, directions >= 0]
    return Constraints(together(rows), velocities * movable(problem.crane))


def improvement(task: Task, course: Course, held: Constraints, caution: float, firmness: float) -> Floats:
    """The change of the decisions. Raises `SolverError`.

    Args:
        caution: weighs the change's size against the seconds that it gains.
        firmness: up to 1, on the rows of swing and clearance, which are far from linear at first.
    """
    rows, room = held.rows, (held.velocities - course.velocities[1:-1]).transpose(0, 2, 1)
    lower = np.concatenate([room[0].ravel(), -_MOST_STEP * course.steps, rows.lower])
    upper = np.concatenate([room[1].ravel(), _MOST_STEP * course.steps, rows.upper])
    stiffness = np.append(
        np.zeros(course.size), rows.stiffness * np.where(rows.stiffness < STIFF, firmness, 1)
    )
    return qp.solve(qp.Problem(*_cost(task, course, caution), rows.slopes, lower, upper, stiffness))


def sized(task: Task, course: Course, change: Floats) -> Floats:
    """`change` in shares of the most that one iteration can be trusted with."""
    count = len(course.steps)
    speeds = change[:-count].reshape(5, -1) * _levers(task, course)[:, None] / _MOST_SPEED
    return np.append(speeds, change[-count:] @ course.counts / _MOST_DURATION)


def _cost(task: Task, course: Course, caution: float) -> tuple[Floats, Floats]:
    """The Hessian and the gradient. Effort keeps a joint that does not set the duration from wandering."""
    levers, steps, inner = _levers(task, course), course.node_steps, len(course.stretch_of) - 1
    accelerations = np.diff(np.eye(inner + 2), axis=0) / steps[:, None]
    jerks = np.diff(accelerations, axis=0, prepend=0.0, append=0.0)
    effort = _EFFORT * accelerations.T @ (steps[:, None] * accelerations) + _JERK * jerks.T @ jerks
    spans = (steps[1:] + steps[:-1]) / 2
    ways = np.tril(np.ones((inner, inner))) * spans * np.sqrt(spans)[:, None]
    block = effort[1:-1, 1:-1] + caution * (np.diag(spans) + ways.T @ ways)
    hessian, last = np.zeros((course.size, course.size)), np.arange(5 * inner, course.size)
    for joint, lever in enumerate(levers):
        own = slice(joint * inner, (joint + 1) * inner)
        hessian[own, own] = lever**2 * block
    hessian[last, last] = _STEP_CAUTION * caution * course.counts / course.steps
    gradient = np.append((levers**2 * (effort[1:-1] @ course.velocities)).T, course.counts)
    if task.onward.any():
        by_boom = task.onward @ (1.0, course.positions[-1, BOOM]) * np.eye(5)[[BOOM]]
        gradient += course.slopes(np.array([-1]), by_boom)[0]
    return hessian, gradient


def _levers(task: Task, course: Course) -> Floats:
    levers = levers_at(task.problem.crane.geometry, course.positions[len(course.times) // 2])
    levers[ROTATOR] = max(levers[ROTATOR], task.problem.space.body.log_length / 2)
    return levers
