"""A signed distance field, and guaranteed lower bounds on the distances between its voxels."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats, Floats32, Point, double
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.world.repair import HALF_DIAGONAL, usable_distances
from tscvpsto_ros.world.zones import Zone, nearest_zone, zone_table

MAX_VOXELS = 200_000_000
UNKNOWN_SPACE = ("blocked", "free")
# Along a capsule, in metres. The bound between two samples then loses about step² / (8 distance).
_MIN_STEP = 0.06
_SEARCH_STEP = 0.05


class Grid(NamedTuple):
    """A field as kernels see it: finite values only."""

    distances: Floats32  # (nx, ny, nz)
    origin: Point
    voxel_size: float
    outside_free: bool
    zones: Floats = zone_table(())


def check_field_size(shape: Sequence[int]) -> None:
    """Refuse a field's shape before its memory is allocated."""
    size = " x ".join(str(count) for count in shape)
    if len(shape) != 3 or min(shape) < 2:
        raise InputError(
            f"a field needs 2 or more voxels along x, y and z, got {size}", ErrorCode.INVALID_MAP
        )
    if math.prod(int(count) for count in shape) > MAX_VOXELS:
        raise InputError(
            f"a field of {size} voxels is past the limit of {MAX_VOXELS:,}", ErrorCode.INVALID_MAP
        )


class DistanceField:
    """Distances to the nearest obstacle on a grid in the base frame.

    Args:
        origin: the centre of voxel (0, 0, 0), in metres.
        voxel_size: in metres.
        distances: shape (nx, ny, nz), metres, negative inside. NaN, inf and -1000 mean unknown.
            A clean float32 array is used in place and must not change afterwards.
        exact: no value overstates the true distance at its voxel's centre. Otherwise, as in a map
            made from occupied voxels, half a voxel's diagonal is added to every safety margin.
        unknown_space: "blocked" or "free", for unknown voxels and all space outside the grid.
    """

    def __init__(
        self,
        origin: ArrayLike,
        voxel_size: float,
        distances: ArrayLike,
        exact: bool = False,
        unknown_space: str = "blocked",
    ) -> None:
        check_field_size(np.shape(distances))
        corner = np.asarray(origin, dtype=float)
        if corner.shape != (3,) or not np.isfinite(corner).all():
            raise InputError(
                f"a field's origin must be 3 finite numbers, got {origin!r}", ErrorCode.INVALID_MAP
            )
        if not 1e-3 <= voxel_size <= 1e4:
            cause = f"a field's voxel size must be from 0.001 to 10000 m, got {voxel_size}"
            raise InputError(cause, ErrorCode.INVALID_MAP)
        if unknown_space not in UNKNOWN_SPACE:
            raise InputError(f"unknown_space must be 'blocked' or 'free', got {unknown_space!r}")
        free = unknown_space == "free"
        values = usable_distances(np.require(distances, np.float32, ["C", "A", "W"]), float(voxel_size), free)
        self.grid = Grid(
            values, (float(corner[0]), float(corner[1]), float(corner[2])), float(voxel_size), free
        )
        self.exact = bool(exact)
        # How much nearer than the field says an obstacle may be, in metres.
        self.error = 0.0 if exact else HALF_DIAGONAL * float(voxel_size)
        # Which way is down, as a unit vector, where the field comes from a scene that says so.
        self.gravity: Point | None = None
        self.zones: tuple[Zone, ...] = ()

    def keeping_out(self, zones: Sequence[Zone]) -> "DistanceField":
        """A copy with these keep-out zones, in place of any that it has."""
        field = copy.copy(self)
        # Every margin is wider by `error`, which an exact shape does not need.
        field.zones, field.grid = tuple(zones), self.grid._replace(zones=zone_table(zones, self.error))
        return field

    @property
    def bounds(self) -> Floats:
        """The first and the last voxel's centre, shape (2, 3)."""
        span = (np.array(self.grid.distances.shape) - 1) * self.grid.voxel_size
        return np.array([self.grid.origin, self.grid.origin + span])


def empty_field() -> DistanceField:
    """A world with nothing in it."""
    return DistanceField((-500, -500, -500), 1000.0, np.full((2, 2, 2), 2000.0), True, "free")


_NOTHING = empty_field().grid


def zones_alone(grid: Grid) -> Grid:
    """What even a load that may touch the scene must keep clear of."""
    return _NOTHING._replace(zones=grid.zones)


def nearest_name(grid: Grid, zones: Sequence[Zone], a: Point, b: Point) -> str:
    """What is nearest to the segment a-b, in words: one of the grid's `zones`, or a place in the map."""
    mapped = segment_distance(grid._replace(zones=_NOTHING.zones), a, b, math.inf)
    if (row := nearest_zone(grid.zones, a, b, mapped)[1]) >= 0:
        return zones[row].title
    share, away = nearest_place(grid, a, b)
    x, y, z = np.add(a, share * np.subtract(b, a)) - max(mapped, 0.0) * np.array(away)
    return f"an obstacle or unknown space near ({x:.1f}, {y:.1f}, {z:.1f})"


@inline_kernel
def _locate(coordinate: float, count: int) -> tuple[int, float, float]:
    """The cell, the fraction across it, and the way to the grid's nearer end, all in voxels."""
    inside = min(coordinate, count - 1.0) if coordinate > 0.0 else 0.0
    cell = min(int(inside), count - 2)
    return cell, inside - cell, min(coordinate, count - 1.0 - coordinate)


@inline_kernel
def _edge(distances: Floats32, i: int, j: int, k: int, fraction: float) -> float:
    """Signed squares, interpolated along z."""
    # Unsigned indices spare the test for negative ones.
    x, y = np.uint64(i), np.uint64(j)
    low, high = double(distances[x, y, np.uint64(k)]), double(distances[x, y, np.uint64(k + 1)])
    return (1.0 - fraction) * low * abs(low) + fraction * high * abs(high)


@inline_kernel
def point_distance(grid: Grid, x: float, y: float, z: float) -> float:
    """A lower bound on the distance from a point in the base frame to the map's obstacles, before `error`.

    For any set of obstacles, d(p)² - |p|² is concave. So d² is at least its trilinear interpolation
    less the weighted squared way to the eight corners, and equal to that for a lone point.
    """
    size, values = grid.voxel_size, grid.distances
    i, fx, room_x = _locate((x - grid.origin[0]) / size, values.shape[0])
    j, fy, room_y = _locate((y - grid.origin[1]) / size, values.shape[1])
    k, fz, room_z = _locate((z - grid.origin[2]) / size, values.shape[2])
    near = (1.0 - fy) * _edge(values, i, j, k, fz) + fy * _edge(values, i, j + 1, k, fz)
    far = (1.0 - fy) * _edge(values, i + 1, j, k, fz) + fy * _edge(values, i + 1, j + 1, k, fz)
    square = (1.0 - fx) * near + fx * far - size * size * (fx * (1 - fx) + fy * (1 - fy) + fz * (1 - fz))
    room = min(room_x, room_y, room_z)
    if grid.outside_free and room < 0.0:
        beyond = min(room_x, 0.0) ** 2 + min(room_y, 0.0) ** 2 + min(room_z, 0.0) ** 2
        square = max(square, 0.0) + size * size * beyond
    distance = math.copysign(math.sqrt(abs(square)), square)
    return distance if grid.outside_free else min(distance, room * size)


@leaf_kernel
def segment_distance(grid: Grid, a: Point, b: Point, enough: float) -> float:
    """A lower bound on the distance from the whole segment a-b to any obstacle or zone, before `error`.

    It steps along the axis as far as the field allows, and bounds what lies between two samples by
    the concavity that `point_distance` uses. It is tight to about a millimetre where the distance is
    below `enough`; above that it takes longer steps and may understate the surplus by a quarter.
    """
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    length = math.sqrt(dx * dx + dy * dy + dz * dz)
    here = point_distance(grid, a[0], a[1], a[2])
    least, done = here, 0.0
    while done < length:
        if here > 0.0:
            wanted = max(min(least, enough + 0.75 * (here - enough)), 0.0)
            step = math.sqrt(max(here * here - wanted * wanted, 0.0)) + _MIN_STEP
        else:
            step = 3.0 * _MIN_STEP
        step = min(step, length - done)
        done = length if step >= length - done else done + step
        share = done / length
        there = point_distance(grid, a[0] + share * dx, a[1] + share * dy, a[2] + share * dz)
        least = min(least, there)
        if here > 0.0 and there > 0.0 and step > 1e-9:
            foot = (here * here - there * there + step * step) / (2.0 * step)
            if 0.0 < foot < step:
                least = min(least, math.sqrt(max(here * here - foot * foot, 0.0)))
        here = there
    return nearest_zone(grid.zones, a, b, least)[0] if len(grid.zones) else least


@inline_kernel
def _distance(grid: Grid, x: float, y: float, z: float) -> float:
    return nearest_zone(grid.zones, (x, y, z), (x, y, z), point_distance(grid, x, y, z))[0]


@leaf_kernel
def nearest_place(grid: Grid, a: Point, b: Point) -> tuple[float, Point]:
    """The share of the way from `a` to `b` that is nearest to anything, and the unit vector from that."""
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    count = 1 + int(math.sqrt(dx * dx + dy * dy + dz * dz) / _SEARCH_STEP)
    least, share = math.inf, 0.0
    for index in range(count + 1):
        along = index / count
        distance = _distance(grid, a[0] + along * dx, a[1] + along * dy, a[2] + along * dz)
        if distance < least:
            least, share = distance, along
    x, y, z = a[0] + share * dx, a[1] + share * dy, a[2] + share * dz
    step = min(0.5 * grid.voxel_size, _SEARCH_STEP)
    dx = _distance(grid, x + step, y, z) - _distance(grid, x - step, y, z)
    dy = _distance(grid, x, y + step, z) - _distance(grid, x, y - step, z)
    dz = _distance(grid, x, y, z + step) - _distance(grid, x, y, z - step)
    # Half-way between two obstacles the slope is short, and stretching it would invent a way out.
    size = max(math.sqrt(dx * dx + dy * dy + dz * dz), step)
    return share, (dx / size, dy / size, dz / size)
