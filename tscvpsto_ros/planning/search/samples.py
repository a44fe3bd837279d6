"""The paper's parameter vector θ: a sample of the search, and the path points that it stands for.

θ holds each free point's five offsets from the prior's mean, then the final boom angle. The mean
depends on the end posture, so a new boom angle carries the whole path with it.
"""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats, Floats32
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.terminal import Terminal, end_posture


class Layout(NamedTuple):
    start: Floats  # (5,)
    terminal: Terminal
    blend: Floats  # (N, 2) the prior's mean, from the start and the end
    ranges: Floats  # (2, 5) the free points are moved inside these


@leaf_kernel
def decode(layout: Layout, sample: Floats, points: Floats) -> float:
    """Write the points (N + 2, 5) of `sample` (5 N + 1,), and return how far they were moved to fit."""
    last = len(points) - 1
    end_posture(layout.terminal, sample[-1], points[last])
    moved = abs(sample[-1] - points[last, 1])
    for joint in range(5):
        first, final = layout.start[joint], points[last, joint]
        points[0, joint] = first
        for free in range(last - 1):
            value = layout.blend[free, 0] * first + layout.blend[free, 1] * final + sample[5 * free + joint]
            points[free + 1, joint] = min(max(value, layout.ranges[0, joint]), layout.ranges[1, joint])
            moved += abs(value - points[free + 1, joint])
    return moved


def points_of(layout: Layout, sample: Floats) -> Floats:
    """The points (N + 2, 5) of `sample`."""
    points = np.empty((len(layout.blend) + 2, 5))
    decode(layout, sample, points)
    return points


def sample_of(layout: Layout, points: Floats) -> Floats:
    """The inverse of `points_of`."""
    return np.append(points[1:-1] - layout.blend @ points[[0, -1]], points[-1, 1])


def sample_covariance(
    problem: Problem, layout: Layout, prior: Floats, duration: float, spread: float
) -> Floats:
    """The prior (N, N) in each joint's units: `spread` times its travel in half of `duration` seconds."""
    limits, half = problem.limits, duration / 2
    travel = np.minimum(limits.velocity[1] * half, limits.acceleration[1] * half**2 / 2)
    deviation = spread * np.minimum(travel, np.minimum(np.diff(limits.position, axis=0)[0], np.pi)) + 1e-9
    covariance = np.zeros((5 * len(prior) + 1,) * 2)
    covariance[:-1, :-1] = (prior[:, None, :, None] * np.diag(deviation**2)[None, :, None]).reshape(
        5 * len(prior), 5 * len(prior)
    )
    low, high = layout.terminal.boom
    covariance[-1, -1] = min(deviation[1], (high - low) * spread + 1e-9) ** 2
    return covariance


@inline_kernel
def trace(basis: Floats32, points: Floats, joint: int, origin: float, out: Floats32) -> None:
    """Write to `out` (k,) one joint's values Φ (w - origin), for Φᵀ (N + 2, k) and w (N + 2, 5)."""
    weight = np.float32(points[0, joint] - origin)
    for k in range(len(out)):
        out[k] = weight * basis[0, k]
    for row in range(1, len(points)):
        weight = np.float32(points[row, joint] - origin)
        for k in range(len(out)):
            out[k] += weight * basis[row, k]
