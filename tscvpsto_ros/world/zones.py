"""Keep-out zones. They are kept as exact shapes beside the map, so they have no voxels and no bounds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel

MAX_ZONES = 100
MAX_EXTENT = 10_000.0  # m, of any coordinate or size
_HALVINGS = 16  # which leave 0.2 mm of a 12 m log


class Zone(NamedTuple):
    """All points within `radius` of a box, in metres. A capsule's box is a line along its first axis."""

    name: str
    center: Floats  # (3,)
    axes: Floats  # (3, 3), as rows
    half_size: Floats  # (3,)
    radius: float = 0.0

    @property
    def title(self) -> str:
        """As errors name it."""
        x, y, z = self.center
        return "the keep-out zone " + (f"'{self.name}'" if self.name else f"at ({x:.1f}, {y:.1f}, {z:.1f})")

    @property
    def ends(self) -> Floats:
        """Of a capsule's axis, shape (2, 3)."""
        return np.asarray(self.center + np.outer([-1, 1], self.half_size[0] * self.axes[0]))

    @property
    def is_box(self) -> bool:
        return bool(self.half_size[1:].any())


def box_zone(name: str, center: Floats, half_size: Floats, yaw: float) -> Zone:
    return Zone(name, center, Rotation.from_euler("z", yaw).as_matrix().T, half_size)


def capsule_zone(name: str, a: Floats, b: Floats, radius: float) -> Zone:
    x, y, z = b - a
    turn = Rotation.from_euler("ZY", (math.atan2(y, x), -math.atan2(z, math.hypot(x, y))))
    return Zone(name, (a + b) / 2, turn.as_matrix().T, np.array([math.hypot(x, y, z) / 2, 0.0, 0.0]), radius)


def zone_table(zones: Sequence[Zone], shrunk: float = 0.0) -> Floats:
    """The zones as kernels see them, shape (n, 16), each smaller by `shrunk` metres."""
    rows = [[*zone.center, *zone.axes.ravel(), *zone.half_size, zone.radius - shrunk] for zone in zones]
    return np.array(rows, dtype=float).reshape(-1, 16)


@inline_kernel
def _local(table: Floats, row: int, point: Point) -> Point:
    x, y, z = point[0] - table[row, 0], point[1] - table[row, 1], point[2] - table[row, 2]
    return (
        table[row, 3] * x + table[row, 4] * y + table[row, 5] * z,
        table[row, 6] * x + table[row, 7] * y + table[row, 8] * z,
        table[row, 9] * x + table[row, 10] * y + table[row, 11] * z,
    )


@inline_kernel
def _along(table: Floats, row: int, a: Point, b: Point, share: float) -> tuple[float, bool]:
    """The signed distance at `share` of the way from `a` to `b`, both local, and whether it grows there."""
    square = rise = 0.0
    depth, depth_rise = -math.inf, 0.0
    for axis in range(3):
        way = b[axis] - a[axis]
        place = a[axis] + share * way
        excess, slope = abs(place) - table[row, 12 + axis], way if place > 0.0 else -way
        if excess > 0.0:
            square, rise = square + excess * excess, rise + excess * slope
        if excess > depth:
            depth, depth_rise = excess, slope
    if depth > 0.0:
        return math.sqrt(square) - table[row, 15], rise > 0.0
    return depth - table[row, 15], depth_rise > 0.0


@leaf_kernel
def nearest_zone(table: Floats, a: Point, b: Point, least: float) -> tuple[float, int]:
    """A tight lower bound on the signed distance from the segment a-b to the zones, and the nearest's row.

    It is (`least`, -1) if none is nearer than that. The distance to a convex shape is convex along a
    line, so halving finds its minimum.
    """
    length, nearest = math.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2 + (b[2] - a[2]) ** 2), -1
    for row in range(len(table)):
        first, last = _local(table, row, a), _local(table, row, b)
        share, step, bound = 0.5, 0.5, -math.inf
        for _ in range(_HALVINGS):
            distance, is_rising = _along(table, row, first, last, share)
            bound = distance - step * length
            if bound >= least or length == 0.0:
                break
            step *= 0.5
            share += -step if is_rising else step
        if bound < least:
            least, nearest = bound, row
    return least, nearest
