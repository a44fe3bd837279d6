"""The slow, straight legs along gravity on which the grapple and its log may touch the scene."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import BOOM, ROTATOR, SLEW, TELESCOPE, dependent_joints, tip_pose
from tscvpsto_ros.crane.locked import boom_and_arm, is_locked
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.chart import ON_PATH
from tscvpsto_ros.planning.checks.final_check import find_fault
from tscvpsto_ros.planning.overload import overload_error
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import timed
from tscvpsto_ros.planning.terminal import least_durations
from tscvpsto_ros.planning.trajectory import Trajectory

MAX_CONTACT_DISTANCE = 3.0
# m/s; assumed to be gentle enough for a grapple that meets a log.
CONTACT_SPEED = 0.5
_SPRINGING = np.array([0.0, 0.035, 0.035, 0.2, 0.0])  # rad or m; assumed


def with_room_to_spring(crane: Crane, start: Floats) -> Crane:
    """`crane` for a move after which a load comes on or off, with limits that leave its oil room to give."""
    lower, upper = crane.limits.position
    room = np.minimum(_SPRINGING, (upper - lower) / 4)
    ranges = np.array([start.clip(lower, lower + room), start.clip(upper - room, upper)])
    return replace(crane, limits=crane.limits._replace(position=ranges))


def vertical_leg(problem: Problem, rise: float, drift: ArrayLike = (0.0, 0.0, 0.0)) -> Trajectory:
    """Move the tip `rise` metres against gravity, or with it where that is negative.

    On the way its x, y and yaw also change by `drift` (3,).
    """
    crane, start = problem.crane, problem.start
    lower, upper = problem.limits.position
    places = np.linspace(0, 1, 17)
    x, y, yaw = np.asarray(drift, dtype=float)
    turns, radii, heights = _plumb_line(problem, rise * places, complex(x, y) * places)
    booms = np.clip(start[BOOM] + abs(rise) * np.linspace(-0.6, 0.6, 61), lower[BOOM], upper[BOOM])
    paths = np.tile(start, (len(booms), len(places), 1))
    paths[:, :, [SLEW, ROTATOR]] += turns[:, None]
    paths[:, :, ROTATOR] -= yaw * places
    for path, last in zip(paths, booms, strict=True):
        for row, place, radius, height in zip(path[1:], places[1:], radii[1:], heights[1:], strict=True):
            boom = start[BOOM] + place * (last - start[BOOM])
            row[BOOM:ROTATOR] = boom, *dependent_joints(crane.geometry, radius, height, boom)
    if is_locked(crane):
        paths = paths[:1]
        paths[0, 1:, BOOM:ROTATOR] = start[BOOM:ROTATOR]
        paths[0, 1:, BOOM:TELESCOPE] = boom_and_arm(crane.geometry, start, radii[1:], heights[1:])
    paths = paths[((paths >= lower - 1e-9) & (paths <= upper + 1e-9)).all(axis=(1, 2))].clip(lower, upper)
    way, shares = "retreat" if rise > 0 else "approach", problem.chart.share(paths)
    held = shares.max(axis=1) <= ON_PATH
    if len(paths) and not held.any():
        best = shares.max(axis=1).argmin()
        raise overload_error(problem, paths[best, shares[best].argmax()], f"on the {way}")
    paths, cause = paths[held], "the joint limits do not allow it"
    for index in np.argsort(least_durations(problem, paths[:, -1])):
        leg = timed(problem, CubicSpline(places, paths[index]), paths[index, -1], abs(rise) / CONTACT_SPEED)
        fault = find_fault(problem, leg)
        if fault is None:
            return leg
        cause = fault.cause
    raise CraneError(ErrorCode.NO_PATH, f"the straight {way} of {abs(rise):g} m is not possible: {cause}")


def _plumb_line(problem: Problem, rises: Floats, asides: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """The slew from the start's, and the tip's radius and height, at `rises` (n,) metres above the start.

    `asides` (n,) are added to that, as x + iy.
    """
    start, (x, y, z) = problem.start, problem.space.body.balance.down
    radius, _, height, _ = tip_pose(problem.crane.geometry, np.where(np.arange(5) == SLEW, 0.0, start))
    # A tip behind the column stays behind it.
    side = -1.0 if radius < 0 else 1.0
    level = side * (radius + (asides - rises * complex(x, y)) * np.exp(-1j * start[SLEW]))
    return np.angle(level), side * np.abs(level), height - rises * z
