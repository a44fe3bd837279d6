"""The clearances of the grapple and its log as they swing, all along a motion."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.body import GRAPPLE, LOG, posture, swung
from tscvpsto_ros.model.swinging_body import POSE, PROBE_CHECKS, World, gap, may_touch
from tscvpsto_ros.world.collision import CHECKS, Space

LOAD_PROBES = np.flatnonzero(np.isin(CHECKS[PROBE_CHECKS, 0], (GRAPPLE, LOG)))


class Passage(NamedTuple):
    """A motion at n instants, between which it is the cubic Hermite curve."""

    times: Floats  # (n,)
    poses: Floats  # (n, POSE) the five joints, and the swing from the column's axis
    rates: Floats  # (n, POSE)
    touching: np.ndarray  # (n - 1,) whether grapple and log may touch the scene during each step


class Scan(NamedTuple):
    """How closely `nearest_passes` looks. All are in metres."""

    levels: Floats  # (PROBES,) no gap is missed that is more than half a `stride` below these
    stride: float  # the least that a part may move between two looks
    watched: float  # gaps are exact up to this much above the levels


@kernel
def nearest_passes(
    space: Space, passage: Passage, probes: np.ndarray, scan: Scan, is_swung: bool
) -> tuple[Floats, Floats]:
    """The least gap that was seen in each step, and the pose there.

    The work grows with the way that the parts go, so refuse a swing that has run away before calling this.

    Returns:
        Shapes (len(probes), n - 1) and (len(probes), n - 1, POSE). A gap is infinite where the part may
        touch, and in a step that it began too far off to come near.
    """
    world, steps = World(space.body, space.grid, 0.0), len(passage.times) - 1
    gaps, poses = np.full((len(probes), steps), math.inf), np.zeros((len(probes), steps, POSE))
    pose = np.empty(POSE)
    for row, probe in enumerate(probes):
        level, credit = scan.levels[probe], 0.0
        for k in range(steps if space.body.radii[CHECKS[PROBE_CHECKS[probe], 0]] else 0):
            if passage.touching[k] and may_touch(probe):
                credit = 0.0
                continue
            way, share = _closing_way(space, passage, PROBE_CHECKS[probe], k, is_swung), 0.0
            while credit < way * (1.0 - share):
                share += credit / way
                _blend(passage, k, share, pose)
                at = posture(space.body, pose[0], pose[1], pose[2], pose[3], pose[4])
                at = swung(at, pose[5], pose[6]) if is_swung else at
                found = gap(world, at, probe, level + scan.watched)
                if found < gaps[row, k]:
                    gaps[row, k] = found
                    _blend(passage, k, share, poses[row, k])
                credit = max(found - level, scan.stride)
            credit -= way * (1.0 - share)
    return gaps, poses


@leaf_kernel
def _blend(passage: Passage, k: int, share: float, pose: Floats) -> None:
    span, rise = passage.times[k + 1] - passage.times[k], share * share * (3.0 - 2.0 * share)
    for i in range(POSE):
        bend = (1.0 - share) * passage.rates[k, i] - share * passage.rates[k + 1, i]
        pose[i] = (1.0 - rise) * passage.poses[k, i] + rise * passage.poses[k + 1, i]
        pose[i] += span * share * (1.0 - share) * bend


@leaf_kernel
def _closing_way(space: Space, passage: Passage, check: int, k: int, is_swung: bool) -> float:
    """A bound on the metres by which a check's clearance can shrink in step `k`, at its fastest."""
    body, span, way = space.body, passage.times[k + 1] - passage.times[k], 1e-9
    reach = math.hypot(max(body.log_drop, body.grapple_bottom), body.log_length / 2 + abs(body.log_shift))
    reach = is_swung * (reach + body.link_length)
    lean = abs(passage.poses[k, 5]) + abs(passage.poses[k, 6])
    for i in range(POSE):
        first, last = span * passage.rates[k, i], span * passage.rates[k + 1, i]
        # The velocity stays within the hull of its three Bézier points.
        middle = 3.0 * (passage.poses[k + 1, i] - passage.poses[k, i]) - first - last
        lever = reach if i >= 5 else space.levers[check, i] + (i == 0) * reach * lean
        way += lever * max(abs(first), abs(middle), abs(last))
    return way


def needed_gaps(gaps: Floats, required: Floats, escaped_at: float) -> Floats:
    """The gaps (probes, steps) to keep. A part that starts with less than is `required` (probes,) keeps that.

    Once it has had `escaped_at` metres more than is required, it must keep what is required.
    """
    seen = np.isfinite(gaps)
    first = gaps[np.arange(len(gaps)), seen.argmax(axis=1)]
    has_escaped = np.logical_or.accumulate(seen & (gaps >= required[:, None] + escaped_at), axis=1)
    return np.where(has_escaped, required[:, None], np.minimum(required, first)[:, None])
