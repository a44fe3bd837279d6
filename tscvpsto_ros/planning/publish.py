"""From a path to the trajectory that is published: a fine re-timing, as Hermite points."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.planning.checks.final_check import at_the_limits
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.search.moments import write_moment_rows
from tscvpsto_ros.planning.search.retime import acceleration_rows, new_stages, retime
from tscvpsto_ros.planning.search.splines import control_path, end_weighted
from tscvpsto_ros.planning.trajectory import Trajectory

# Places (n,) in [0, 1] and the order of a derivative, to joint values (n, 5).
Path = Callable[[Floats, int], Floats]

_POINT_STEP = 0.02


def timed(problem: Problem, path: Path, end: Floats, shortest: float = 1e-3) -> Trajectory:
    """The fastest trajectory along `path` to `end` (5,), with ṡ at most 1 / `shortest`."""
    places = end_weighted(97)
    times, _ = _schedule(problem, path, places, shortest)
    # Acceleration can switch only at a point, so the points go evenly in time.
    count = int(np.clip(times[-1] / _POINT_STEP, 24, 1000))
    places = np.interp(np.linspace(0, times[-1], count + 1), times, places)
    times, speeds = _schedule(problem, path, places, shortest)
    positions = path(places, 0)
    positions[0], positions[-1] = problem.start, end
    draft = Trajectory(times, positions, path(places, 1) * speeds[:, None])
    return at_the_limits(problem, within_range(problem.limits.position, draft), speed_up=False)


def within_range(ranges: Floats, trajectory: Trajectory) -> Trajectory:
    """A motion that runs along a joint's limit in `ranges` (2, 5) must not bulge past it between points."""
    (lower, upper), steps = ranges, np.diff(trajectory.times)[:, None] / 3
    positions, velocities = trajectory.positions.copy(), trajectory.velocities.copy()
    positions[1:-1] = np.clip(positions[1:-1], lower, upper)
    # An end may be just outside, and must still be at rest.
    below, above = np.minimum(lower - positions, 0.0), np.maximum(upper - positions, 0.0)
    velocities[:-1] = np.clip(velocities[:-1], below[:-1] / steps, above[:-1] / steps)
    velocities[1:] = np.clip(velocities[1:], -above[1:] / steps, -below[1:] / steps)
    return Trajectory(trajectory.times, positions, velocities + 0.0)


def _schedule(problem: Problem, path: Path, places: Floats, shortest: float) -> tuple[Floats, Floats]:
    """The time and ṡ at `places`, with the acceleration limits held at both ends of every stage."""
    stages, lengths = (
        new_stages(places, (0.0, 1.0), problem.limits, problem.chart.limit_count),
        np.diff(places),
    )
    slope, bend = path(places, 1).T, path(places, 2).T
    stages.positions[:], stages.slopes[:] = path(places[:-1], 0).T, slope[:, :-1]
    stages.after[:5], stages.before[:5] = acceleration_rows(slope[:, :-1], bend[:, :-1], lengths, 0.0)
    stages.after[5:10], stages.before[5:10] = acceleration_rows(slope[:, 1:], bend[:, 1:], lengths, 1.0)
    write_moment_rows(problem.chart, stages)
    retime(problem.limits, problem.crane.pump, stages, shortest)
    speeds = np.sqrt(stages.squares.astype(float))
    speeds[1:-1] = np.maximum(speeds[1:-1], 1e-4)
    return np.concatenate([[0.0], np.cumsum(2 * lengths / (speeds[:-1] + speeds[1:]))]), speeds


def through_corners(problem: Problem, corners: Floats) -> Trajectory:
    """Straight joint moves between `corners` (n, 5), with a stop at each."""
    legs = [
        timed(dataclasses.replace(problem, start=first), control_path(np.array([first, last])), last)
        for first, last in itertools.pairwise(corners)
        if np.abs(last - first).max() > 1e-12
    ]
    return at_the_limits(problem, joined(legs), speed_up=False)


def joined(legs: Sequence[Trajectory]) -> Trajectory:
    """Legs that each start where, and as fast as, the one before ends, as one trajectory."""
    begins = np.cumsum([0.0, *(leg.duration for leg in legs[:-1])])
    times = np.concatenate([[0.0], *(begin + leg.times[1:] for begin, leg in zip(begins, legs, strict=True))])
    return Trajectory(
        np.round(times * 1e9) / 1e9,
        np.concatenate([legs[0].positions[:1], *(leg.positions[1:] for leg in legs)]),
        np.concatenate([legs[0].velocities[:1], *(leg.velocities[1:] for leg in legs)]),
    )
