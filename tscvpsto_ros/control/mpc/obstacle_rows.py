"""Constraints that keep the crane and its swinging load clear of the world and of itself."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.mpc.blockage import is_watched
from tscvpsto_ros.control.mpc.horizon import Horizon
from tscvpsto_ros.control.mpc.prediction import Prediction
from tscvpsto_ros.control.mpc.reference import Reference, sample_at
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.model.swinging_body import (
    POSE,
    PROBES,
    World,
    gap,
    gap_slope,
    place,
    point_on,
    probe_axis,
    separation,
)
from tscvpsto_ros.model.vectors import add_scaled
from tscvpsto_ros.qp.rows import Rows, add_row
from tscvpsto_ros.qp.solver import UNBOUNDED

OBSTACLE_ROWS = 2 * (PROBES + 3)  # the most for one block, in which the load may begin to touch

_WATCHED = 0.6  # m: larger gaps get no row
_SWEEP_STEP = 0.06  # m that a part moves between two looks at a small gap
_DEEP = -0.06  # m: past this the field's slope may lead out on the wrong side of a thin obstacle
_MOST_ERROR = 0.15  # m
# Shares of the reference's own clearance that the crane must keep, and that it would like to.
_HARD_SHARE, _SOFT_SHARE = 0.6, 0.85


class Outlook(NamedTuple):
    """The predicted motion, and what it is held against."""

    world: World
    in_contact: bool  # as for `is_watched`
    reference: Reference
    future: Prediction
    doubt: float  # of the crane's figures, as a share of that before anything is learnt


@leaf_kernel
def _pose_at(future: Prediction, time: float, pose: Floats) -> tuple[int, float]:
    """Fill in the pose at `time`, counted in steps. Returns the step and the share of it."""
    k = min(int(time), len(future.progress) - 2)
    share = time - k
    for joint in range(5):
        pose[joint] = (1.0 - share) * future.positions[k, joint] + share * future.positions[k + 1, joint]
    for axis in range(2):
        pose[5 + axis] = (1.0 - share) * future.swing[k, axis] + share * future.swing[k + 1, axis]
    return k, share


@kernel
def _sweep(world: World, future: Prediction) -> tuple[Floats, Floats]:
    """Each probe's gap at each step, and the most that its part moves in the step after: (K + 1, PROBES)."""
    count, pose = len(future.progress), np.empty(POSE)
    gaps, moves = np.empty((count, PROBES)), np.zeros((count, PROBES))
    _pose_at(future, 0.0, pose)
    before = place(world, pose)
    for k in range(count):
        _pose_at(future, float(k), pose)
        at = place(world, pose)
        for probe in range(PROBES):
            gaps[k, probe] = gap(world, at, probe, _WATCHED)
            old, new = probe_axis(world.body, before, probe), probe_axis(world.body, at, probe)
            moves[max(k - 1, 0), probe] = max(separation(old[0], new[0]), separation(old[1], new[1]))
        before = at
    return gaps, moves


@kernel
def add_obstacles(rows: Rows, horizon: Horizon, tuning: Tuning, outlook: Outlook) -> None:
    """For each probe and block, hold the gap where it is least."""
    world, in_contact, reference, future, _ = outlook
    gaps, moves = _sweep(world, future)
    pose = np.empty(POSE)
    for probe in range(PROBES):
        for block in range(len(horizon.edges) - 1):
            least, when = _WATCHED, -1.0
            for k in range(horizon.edges[block], horizon.edges[block + 1]):
                if not is_watched(reference, sample_at(reference, future.progress[k]), probe, in_contact):
                    continue
                bound = 0.5 * (gaps[k, probe] + gaps[k + 1, probe] - moves[k, probe])
                looks = (
                    math.ceil(moves[k, probe] / _SWEEP_STEP)
                    if bound < min(least, tuning.most_clearance)
                    else 1
                )
                for look in range(1, max(looks, 1) + 1):
                    time, clearance = k + 1.0, gaps[k + 1, probe]
                    if look < looks:
                        time = k + look / looks
                        _pose_at(future, time, pose)
                        clearance = gap(world, place(world, pose), probe, _WATCHED)
                    if clearance < least and least > min(gaps[0, probe], 0.0) + _DEEP:
                        least, when = clearance, time
            if when >= 0.0:
                _hold_gap(rows, horizon, tuning, outlook, probe, when, least)
            if least <= min(gaps[0, probe], 0.0) + _DEEP:
                break


@kernel
def _hold_gap(
    rows: Rows, horizon: Horizon, tuning: Tuning, outlook: Outlook, probe: int, time: float, clearance: float
) -> None:
    world, in_contact, reference, future, doubt = outlook
    pose, by_pose, slope = np.empty(POSE), np.empty(POSE), np.zeros(rows.slopes.shape[1])
    k, share = _pose_at(future, time, pose)
    along = gap_slope(world, pose, probe, by_pose)
    for step, weight in ((k, 1.0 - share), (k + 1, share)):
        for joint in range(5):
            add_scaled(slope, future.position_slope[step, joint], weight * by_pose[joint])
        for axis in range(2):
            add_scaled(slope, future.swing_slope[step, axis], weight * by_pose[5 + axis])
    here = point_on(probe_axis(world.body, place(world, pose), probe), along)
    _pose_at(future, time - 0.1, pose)
    speed = separation(here, point_on(probe_axis(world.body, place(world, pose), probe), along)) / (
        0.1 * horizon.period
    )

    index = sample_at(reference, future.progress[k])
    allowed = reference.clearance[index, probe] * is_watched(reference, index, probe, in_contact)
    # Little can be done about the next instants, and trying would only shake the crane.
    firmness = min(time * horizon.period / 0.5, 1.0) ** 4
    # The prediction is off by more, the faster a part moves and the less is known of the crane.
    error = min(tuning.doubt_clearance * doubt * speed, _MOST_ERROR)
    needed = allowed - (1.0 - _HARD_SHARE) * abs(allowed) + error
    add_row(rows, slope, needed - clearance, UNBOUNDED, firmness * tuning.hard_stiffness)
    wished = allowed - (1.0 - _SOFT_SHARE) * abs(allowed) + tuning.speed_clearance * speed
    wanted = min(wished, tuning.most_clearance) + error
    add_row(rows, slope, wanted - clearance, UNBOUNDED, tuning.soft_stiffness)
