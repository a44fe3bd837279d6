"""The course from which the gradient stage starts."""

import math

import numpy as np

from tscvpsto_ros.crane.body import GRAPPLE, LOG
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.model.swing_path import swing_along
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.planning.checks.plumb import SLOW_DESCENT, SLOW_LIFT
from tscvpsto_ros.planning.legs import Kind, Leg
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import joined
from tscvpsto_ros.planning.sqp.course import Course, Stretch
from tscvpsto_ros.planning.sqp.iteration import Task
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import clearances

# In m/s, and assumed to be gentle enough: where the load may meet something, and further from that.
_TOUCH_SPEED, _CLEAR_SPEED = 0.45, 1.2
_LEAST_STRETCH, _SLIDING = 0.1, 0.08  # m
_FREE_STEP, _CONTACT_STEP, _SAMPLE_STEP = 0.33, 0.3, 0.11  # s
_FREE_STEPS = (10, 24)
_SLOWINGS = 1.05 * 1.1 ** np.arange(16)
_WILD = 2.6  # times the bound on sway


def first_course(task: Task, legs: list[Leg], slowness: float) -> Course:
    """A course near `legs`, of which one is free. That one takes at least `slowness` times as long."""
    stretches, motions = [], []
    for leg in legs:
        motion = leg.trajectory
        if leg.is_contact:
            stretches += _contact_stretches(task.problem, leg)
        else:
            if not motion.velocities[0].any():
                motion = _calmed(task, motion, slowness)
            steps = int(np.clip(math.ceil(motion.duration / _FREE_STEP), *_FREE_STEPS))
            end = tip_pose(task.problem.crane.geometry, motion.positions[-1])
            stretches.append(Stretch(motion.duration, steps, end))
        motions.append(motion)
    longest = max(stretch.duration / stretch.steps for stretch in stretches)
    return Course(joined(motions), stretches, max(math.ceil(longest / _SAMPLE_STEP), 3))


def _calmed(task: Task, motion: Trajectory, slowness: float) -> Trajectory:
    """`motion` slowed until its swing is small enough to be taken as linear."""
    times = np.linspace(0.0, motion.duration, min(math.ceil(motion.duration / 0.06), 400) + 2)
    positions, velocities, _ = motion.sample(times)
    for factor in slowness * _SLOWINGS:
        path = swing_along(task.pendulum, factor * times, positions, velocities / factor)
        if max(path.peak, path.left_over(task.pendulum)) < _WILD * task.max_sway:
            break
    return stretched(motion, factor)


def _contact_stretches(free: Problem, leg: Leg) -> list[Stretch]:
    """Slow where the load may meet something, and brisker where the map has it clear."""
    motion, is_lift = leg.trajectory, leg.kind is Kind.LIFT
    tips = tip_pose(free.crane.geometry, motion.positions)
    heights = np.linalg.norm(tips[:, :3] - tips[0 if is_lift else -1, :3], axis=1)
    slow, sign = (SLOW_LIFT, -1.0) if is_lift else (SLOW_DESCENT, 1.0)
    if not is_lift or (free.space.body.radii[LOG] and not free.space.body.is_across):
        gaps = clearances(free.space, motion.positions[::2].copy())[:, [GRAPPLE, LOG]]
        # A lift draws away from what it has touched, unless its log slides along something.
        is_near = (
            gaps[:, 1] < _SLIDING if is_lift else (gaps < np.add(free.field_error, [0, _SLIDING])).any(axis=1)
        )
        highest = heights[::2][is_near].max(initial=0.0)
        if not is_lift or highest > 4 * free.space.body.radii[LOG]:
            slow = max(slow, highest)
    parts = [(len(tips) - 1, _TOUCH_SPEED)]
    if heights.max() > slow + _LEAST_STRETCH:
        slow_points = np.flatnonzero(heights <= slow)
        if is_lift:
            parts = [(slow_points[-1] + 1, _TOUCH_SPEED), (len(tips) - 1, _CLEAR_SPEED)]
        else:
            parts = [(slow_points[0] - 1, _CLEAR_SPEED), *parts]
    durations = np.diff(motion.times[[0, *(point for point, _ in parts)]])
    return [
        Stretch(duration, min(max(math.ceil(duration / _CONTACT_STEP), 2), 6), tips[point], sign * speed)
        for duration, (point, speed) in zip(durations, parts, strict=True)
    ]
