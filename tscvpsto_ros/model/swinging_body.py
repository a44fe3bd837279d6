"""The crane's capsules with the grapple and log swung out, and their gaps to the world and to each other.

A pose is (q1, ..., q5, α, β). A probe is one gap that is watched: first the parts against the distance field,
with the log in two halves because its ends move differently, then the pairs of `SELF_PAIRS`.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.body import (
    GRAPPLE,
    LOG,
    SELF_PAIRS,
    Body,
    Posture,
    Segment,
    base_axis,
    pair_clearance,
    posture,
    swung,
)
from tscvpsto_ros.model.vectors import dot, plus, times
from tscvpsto_ros.world.field import Grid, nearest_place, segment_distance

POSE = 7
WORLD_PROBES = LOG + 2
PROBES = WORLD_PROBES + len(SELF_PAIRS)
# The collision check that each probe belongs to. The log's two halves share one.
PROBE_CHECKS = np.array([probe - (probe > LOG) for probe in range(PROBES)])
FAR = 9.0  # m: the gap of a log that is not there

_NUDGE = 1e-4


class World(NamedTuple):
    body: Body
    grid: Grid
    error: float  # m by which the field may overstate a distance


@leaf_kernel
def may_touch(probe: int) -> bool:
    """Whether this is a gap that deliberate contact may close."""
    return GRAPPLE <= probe < WORLD_PROBES


@leaf_kernel
def place(world: World, pose: Floats) -> Posture:
    return swung(posture(world.body, pose[0], pose[1], pose[2], pose[3], pose[4]), pose[5], pose[6])


@leaf_kernel
def probe_axis(body: Body, at: Posture, probe: int) -> Segment:
    """The axis of a probe's part in the base frame."""
    part = min(probe, LOG) if probe < WORLD_PROBES else SELF_PAIRS[probe - WORLD_PROBES][0]
    a, b = base_axis(body, at, part)
    if LOG <= probe < WORLD_PROBES:
        a, b = a if probe == LOG else b, times(plus(a, b, 1.0), 0.5)
    return a, b


@leaf_kernel
def point_on(axis: Segment, share: float) -> Point:
    return plus(times(axis[0], 1.0 - share), axis[1], share)


@leaf_kernel
def separation(a: Point, b: Point) -> float:
    way = plus(a, b, -1.0)
    return math.sqrt(dot(way, way))


@leaf_kernel
def gap(world: World, at: Posture, probe: int, enough: float) -> float:
    """A lower bound in metres, tight where it is below `enough`."""
    body = world.body
    if probe >= WORLD_PROBES:
        first, second = SELF_PAIRS[probe - WORLD_PROBES]
        if body.radii[first] == 0.0:
            return FAR
        return pair_clearance(body, at, first, second)
    radius = body.radii[min(probe, LOG)]
    if radius == 0.0:
        return FAR
    a, b = probe_axis(body, at, probe)
    return segment_distance(world.grid, a, b, enough + radius + world.error) - radius - world.error


@leaf_kernel
def gap_slope(world: World, pose: Floats, probe: int, slope: Floats) -> float:
    """Put the gap's derivatives by the pose into `slope` (POSE,). Returns its place along the axis."""
    share, normal = 0.5, (0.0, 0.0, 0.0)
    if probe < WORLD_PROBES:
        a, b = probe_axis(world.body, place(world, pose), probe)
        share, normal = nearest_place(world.grid, a, b)
    here = _height(world, pose, probe, share, normal)
    for index in range(POSE):
        pose[index] += _NUDGE
        slope[index] = (_height(world, pose, probe, share, normal) - here) / _NUDGE
        pose[index] -= _NUDGE
    return share


@leaf_kernel
def _height(world: World, pose: Floats, probe: int, share: float, normal: Point) -> float:
    """The gap but for a constant, with the obstacle taken as a plane."""
    at = place(world, pose)
    if probe >= WORLD_PROBES:
        return gap(world, at, probe, 0.0)
    return dot(normal, point_on(probe_axis(world.body, at, probe), share))
