"""Constraints that keep the crane clear, with its load both at rest and swung out.

The first holds if the crane has to stop on the way, and the second if it does not.
"""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.crane.rest import rest_angles
from tscvpsto_ros.model.swinging_body import POSE, PROBE_CHECKS, PROBES, World, gap_slope
from tscvpsto_ros.planning.checks.final_check import ESCAPED_AT
from tscvpsto_ros.planning.checks.passage import (
    LOAD_PROBES,
    Passage,
    Scan,
    nearest_passes,
    needed_gaps,
)
from tscvpsto_ros.planning.sqp.bounds import FIRM, Bounds, between
from tscvpsto_ros.planning.sqp.course import Course
from tscvpsto_ros.planning.sqp.swing_rows import SwingSlopes
from tscvpsto_ros.world.collision import Space

_ALL_PROBES = np.arange(PROBES)
_STRIDE, _WATCHED = 0.12, 0.45  # m
# Metres beyond the margin, for what passes between two looks, and the seconds from an end in which they grow.
_LEAST_PAD, _PAD, _PAD_TIME = 0.002, 0.015, 0.6


def clearance_rows(space: Space, course: Course, swing: SwingSlopes, is_swung: bool, pad: float) -> Bounds:
    """For each probe and step, hold the gap where it is least. `pad` is more metres to keep."""
    poses = np.hstack([course.positions, swing.path.swing[:, :2]])
    passage = Passage(
        course.times, poses, np.hstack([course.rates, swing.path.swing[:, 2:]]), course.touching
    )
    probes, required = LOAD_PROBES if is_swung else _ALL_PROBES, space.required[PROBE_CHECKS]
    gaps, places = nearest_passes(space, passage, probes, Scan(required + 0.1, _STRIDE, _WATCHED), is_swung)
    needed = needed_gaps(gaps, required[probes], ESCAPED_AT)
    free = course.times[1:][~course.touching]
    from_ends = np.minimum(course.times[1:] - free[0], free[-1] - course.times[1:]).clip(0.0, _PAD_TIME)
    pads = _LEAST_PAD + (_PAD + pad) * from_ends / _PAD_TIME
    needed = np.where(needed < required[probes, None], needed + pads - _LEAST_PAD, needed + pads)
    spare = (gaps - needed).reshape(len(probes), -1, course.substeps)
    probe, step = np.nonzero(spare.min(axis=2) < _WATCHED)
    sample = step * course.substeps + spare[probe, step].argmin(axis=1)
    at = places[probe, sample]
    by_pose = _gap_slopes(space, probes[probe], at, is_swung)
    # The slopes are those of the nearer of the two samples that each place lies between.
    away = np.abs(at[:, None, :5] - course.positions[sample[:, None] + (0, 1)]).sum(axis=2)
    nearer = sample + away.argmin(axis=1)
    slopes = course.slopes(nearer, by_pose[:, :5])
    if is_swung:
        slopes += np.einsum("ra,rai->ri", by_pose[:, 5:], swing.slopes[nearer, :2])
    return between(slopes, gaps[probe, sample], needed[probe, sample], stiffness=10 * FIRM)


@kernel
def _gap_slopes(space: Space, probes: np.ndarray, poses: Floats, is_swung: bool) -> Floats:
    world, slopes = World(space.body, space.grid, 0.0), np.empty((len(poses), POSE))
    for row in range(len(poses)):
        if not is_swung:
            poses[row, 5], poses[row, 6] = rest_angles(space.body.balance, poses[row, 0], poses[row, 4])
        gap_slope(world, poses[row], probes[row], slopes[row])
    return slopes
