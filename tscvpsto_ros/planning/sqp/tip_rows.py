"""Constraints on the tip: the goal, in any posture, and the straight stretches of deliberate contact."""

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.kinematics import Geometry
from tscvpsto_ros.planning.sqp.bounds import STIFF, Bounds, between
from tscvpsto_ros.planning.sqp.course import Course

STRAIGHT = 4e-4  # m and rad by which the tip may leave a plumb line


def pose_slopes(geometry: Geometry, positions: Floats) -> tuple[Floats, Floats]:
    """The tip's x, y, z and yaw for joints (n, 5), shape (n, 4), and their derivatives (n, 4, 5)."""
    a1, d1, a2, a3, d30 = geometry
    slew, boom, arm, telescope, rotator = positions.T
    # The boom's plane and the ground, each as the complex plane.
    turn, heading = np.exp(1j * (boom + arm)), np.exp(1j * slew)
    from_elbow = (1j * a3 - d30 - telescope) * turn
    from_pivot = a2 * np.exp(1j * boom) + from_elbow
    moves = np.stack([1j * from_pivot, 1j * from_elbow, -turn], axis=1)
    level, level_moves = (from_pivot.real - a1) * heading, moves.real * heading[:, None]
    slopes = np.zeros((len(positions), 4, 5))
    slopes[:, 0, 0], slopes[:, 1, 0], slopes[:, 3, 0], slopes[:, 3, 4] = -level.imag, level.real, 1.0, -1.0
    slopes[:, 0, 1:4], slopes[:, 1, 1:4], slopes[:, 2, 1:4] = level_moves.real, level_moves.imag, moves.imag
    return np.stack([level.real, level.imag, d1 + from_pivot.imag, slew - rotator], axis=1), slopes


def goal_rows(geometry: Geometry, course: Course, end: Floats | None) -> Bounds:
    """The last node is in the posture `end` (5,), or without one at the end of the last stretch."""
    if end is not None:
        return between(course.slopes(np.full(5, -1), np.eye(5)), course.positions[-1], end, end, 10 * STIFF)
    (pose, slopes), goal = pose_slopes(geometry, course.positions[-1:]), course.stretches[-1].end
    return between(course.slopes(np.full(4, -1), slopes[0]), pose[0], goal, goal, 10 * STIFF)


def plumb_line_rows(geometry: Geometry, course: Course, down: Point) -> list[Bounds]:
    """Each such stretch stays on its line, keeps to its speed, and is entered and left at its heights."""
    if not course.touching.any():
        return []
    first = np.cross(down, (1.0, 0.0, 0.0))
    first /= np.linalg.norm(first)
    # Two directions across the line, the yaw, and the direction along it.
    frame = np.zeros((4, 4))
    frame[0, :3], frame[1, :3], frame[2, 3], frame[3, :3] = first, np.cross(down, first), 1.0, down
    poses, slopes = pose_slopes(geometry, course.positions)
    poses, slopes, rows = poses @ frame.T, frame @ slopes, []
    for index, stretch in enumerate(course.stretches):
        samples = course.samples_of(index)
        misses = poses[samples] - frame @ stretch.end
        if stretch.speed:
            across = course.slopes(np.repeat(samples, 3), slopes[samples, :3].reshape(-1, 5))
            rows.append(between(across, misses[:, :3].ravel(), -STRAIGHT, STRAIGHT, 10 * STIFF))
            speeds = np.einsum("nj,nj->n", slopes[samples, 3], course.rates[samples])
            along = course.slopes(samples, by_rate=slopes[samples, 3])
            rows.append(between(along, speeds, min(stretch.speed, 0.0), max(stretch.speed, 0.0)))
        if index < len(course.stretches) - 1:
            end = samples[-1:]
            rows.append(between(course.slopes(end, slopes[end, 3]), misses[-1:, 3], 0.0, 0.0, 10 * STIFF))
    return rows
