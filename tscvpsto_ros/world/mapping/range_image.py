"""One cloud's rays, by direction: which returns back each other up, and what the rays say of a place."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats, Floats32, Point
from tscvpsto_ros.compiled import inline_kernel, kernel, leaf_kernel

# What a return is.
NOTHING, LONE, MIXED, SUPPORTED = range(4)
# What the rays say of a place.
UNSEEN, HIDDEN, PASSED, TOUCHED = range(4)

# Nearer returns, in metres, come from the sensor's window or what sticks to it.
MIN_RANGE = 0.3
# A beam that grazes an edge can return from this far behind it, in metres.
MIXED_DEPTH = 1.3
_RAY_RADIUS = 0.025  # m: how near to a place a ray must pass to count
_RANGE_SLACK = 0.3  # m: how far beyond it the ray must end, or how far in front to hide it
_RANGE_NOISE = 0.06  # m, assumed: three standard deviations
_EDGE_STEP = 0.12  # m
# Bins are 0.7° to 1.4° wide. A return's neighbours lie within _WINDOW bins of its own.
_COLUMNS, _ROWS, _WINDOW = 320, 160, 2
_NEIGHBOURHOOD = (0.1, 0.02)  # m, and rad where that is more

Kinds = NDArray[np.uint8]


class RangeImage(NamedTuple):
    """m usable rays in the order of their bins, which run row by row."""

    centre: Point  # from which directions are measured
    starts: NDArray[np.int64]  # each bin's first ray, and then m
    owners: NDArray[np.int64]  # (m,) each ray's point in the cloud
    rays: Floats32  # (m, 6): the origin and the unit direction
    ranges: Floats32  # (m,)


def range_image(points: Floats, origins: Floats, centre: Point) -> RangeImage:
    """Rays from `origins` to `points`, both (n, 3). Those without a length or an end are left out."""
    return RangeImage(centre, *_sort_rays(points, origins, centre))


def classify(image: RangeImage, points: Floats, has_sensor: bool) -> Kinds:
    """What each of the cloud's points (n, 3) is. Without a sensor, no ray is real."""
    kinds = np.full(len(points), NOTHING, np.uint8)
    _classify(image, points, has_sensor, kinds)
    return kinds


def look_at(image: RangeImage, opaque: NDArray[np.bool_], places: Floats32) -> Kinds:
    """What the rays say of `places` (k, 3). Only the cloud's points that are `opaque` (n,) hide anything."""
    verdicts = np.empty(len(places), np.uint8)
    _look_at(image, _nearest_ranges(image, opaque), places, verdicts)
    return verdicts


@inline_kernel
def _bin(x: float, y: float, z: float, length: float) -> tuple[float, float]:
    """Row and column of a direction. The column follows a square's rim, which spares an arctangent."""
    turn = y / (abs(x) + abs(y) + 1e-12)
    turn = 1.0 + turn if x >= 0.0 else 3.0 - turn
    return (z / length + 1.0) * (0.5 * _ROWS - 1e-4), turn * (0.25 * _COLUMNS - 1e-4)


@kernel
def _sort_rays(
    points: Floats, origins: Floats, centre: Point
) -> tuple[NDArray[np.int64], NDArray[np.int64], Floats32, Floats32]:
    bins, starts = np.full(len(points), -1), np.zeros(_ROWS * _COLUMNS + 2, np.int64)
    for i in range(len(points)):
        x, y, z = points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1], points[i, 2] - origins[i, 2]
        if 1e-6 < x * x + y * y + z * z < 1e8:
            x, y, z = points[i, 0] - centre[0], points[i, 1] - centre[1], points[i, 2] - centre[2]
            row, column = _bin(x, y, z, math.sqrt(x * x + y * y + z * z) + 1e-9)
            bins[i] = int(row) * _COLUMNS + int(column)
            starts[bins[i] + 2] += 1
    starts = np.cumsum(starts)
    index, rays = np.empty(starts[-1], np.int64), np.empty((starts[-1], 6), np.float32)
    ranges = np.empty(starts[-1], np.float32)
    for i in range(len(points)):
        if bins[i] >= 0:
            ray = starts[bins[i] + 1]
            starts[bins[i] + 1] += 1
            x, y, z = points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1], points[i, 2] - origins[i, 2]
            length = math.sqrt(x * x + y * y + z * z)
            index[ray], ranges[ray] = i, length
            rays[ray, 0], rays[ray, 1], rays[ray, 2] = origins[i, 0], origins[i, 1], origins[i, 2]
            rays[ray, 3], rays[ray, 4], rays[ray, 5] = x / length, y / length, z / length
    return starts[:-1], index, rays, ranges


@inline_kernel
def _run(image: RangeImage, row: int, left: int, right: int, wrapped: int) -> tuple[int, int]:
    """The rays in a row's columns `left` to `right`; with `wrapped`, in those that lie across the seam."""
    if wrapped:
        shift = _COLUMNS if left < 0 else -_COLUMNS
        left, right = left + shift, right + shift
    left, right = min(max(left, 0), _COLUMNS), max(min(right + 1, _COLUMNS), 0)
    return image.starts[row * _COLUMNS + left], image.starts[row * _COLUMNS + right]


@leaf_kernel
def _classify(image: RangeImage, points: Floats, has_sensor: bool, kinds: Kinds) -> None:
    for place in range(_ROWS * _COLUMNS):
        for ray in range(image.starts[place], image.starts[place + 1]):
            if image.ranges[ray] >= MIN_RANGE or not has_sensor:
                # Most find their neighbours in their own bin, which spares the search of all around it.
                kind = _kind(image, points, ray, place // _COLUMNS, place % _COLUMNS, 0)
                if kind != SUPPORTED:
                    kind = _kind(image, points, ray, place // _COLUMNS, place % _COLUMNS, _WINDOW)
                kinds[image.owners[ray]] = LONE if kind == MIXED and not has_sensor else kind


@inline_kernel
def _kind(image: RangeImage, points: Floats, ray: int, row: int, column: int, window: int) -> int:
    """SUPPORTED with two neighbours at its range; else MIXED just behind an edge; else LONE."""
    own, length = image.owners[ray], image.ranges[ray]
    radius, depth = max(_NEIGHBOURHOOD[0], _NEIGHBOURHOOD[1] * length), _RANGE_NOISE + 0.005 * length
    left, right = column - window, column + window
    neighbours, nearer, farther = 0, 0.0, 0.0
    for step in range(2 * window + 1):
        # Its own row first, where most find their neighbours.
        line = row + (step + 1) // 2 * (1 if step % 2 else -1)
        for wrapped in range((0 <= line < _ROWS) * (1 + (left < 0 or right >= _COLUMNS))):
            first, stop = _run(image, line, left, right, wrapped)
            for other in range(first, stop):
                beyond = image.ranges[other] - length
                if abs(beyond) <= depth:
                    near = image.owners[other]
                    x, y = points[near, 0] - points[own, 0], points[near, 1] - points[own, 1]
                    z = points[near, 2] - points[own, 2]
                    # A second echo of one beam is no neighbour.
                    neighbours += 1e-12 < x * x + y * y + z * z <= radius * radius
                    if neighbours == 2:
                        return SUPPORTED
                else:
                    nearer = max(nearer, -beyond * (beyond > -MIXED_DEPTH))
                    farther = max(farther, beyond)
    # A slanting surface goes on behind a return about as far as it does in front.
    is_slope = 0.6 * nearer < farther < 1.8 * nearer
    return MIXED if nearer > _EDGE_STEP and farther > 0.0 and not is_slope else LONE


@kernel
def _nearest_ranges(image: RangeImage, opaque: NDArray[np.bool_]) -> Floats32:
    """The least range within the window around each bin, which bridges the gaps between scan lines."""
    own = np.full((_ROWS + 2 * _WINDOW, _COLUMNS + 2 * _WINDOW), np.float32(1e9))
    for row in range(_ROWS):
        for column in range(_COLUMNS):
            for ray in range(
                image.starts[row * _COLUMNS + column], image.starts[row * _COLUMNS + column + 1]
            ):
                if opaque[image.owners[ray]]:
                    at = row + _WINDOW, column + _WINDOW
                    own[at] = min(own[at], np.float32(image.ranges[ray]))
    for row in range(len(own)):
        for column in range(_WINDOW):
            own[row, column] = own[row, column + _COLUMNS]
            own[row, column + _COLUMNS + _WINDOW] = own[row, column + _WINDOW]
    nearest = np.full((_ROWS, _COLUMNS), np.float32(1e9))
    for row in range(_ROWS):
        for down in range(2 * _WINDOW + 1):
            for across in range(_WINDOW - 1, _WINDOW + 2):
                target, source = nearest[row], own[row + down, across:]
                for column in range(_COLUMNS):
                    target[column] = min(target[column], source[column])
    return nearest


@leaf_kernel
def _look_at(image: RangeImage, nearest: Floats32, places: Floats32, verdicts: Kinds) -> None:
    rays, centre = image.rays, image.centre
    for index in range(len(places)):
        px, py, pz = places[index, 0], places[index, 1], places[index, 2]
        x, y, z = px - centre[0], py - centre[1], pz - centre[2]
        length = math.sqrt(x * x + y * y + z * z) + 1e-9
        row, column = _bin(x, y, z, length)
        verdict = HIDDEN if nearest[int(row), int(column)] < length - _RANGE_SLACK else UNSEEN
        # In bins. A ray that is overlooked here only makes forgetting slower.
        reach = min(0.5 * _ROWS * _RAY_RADIUS / length, 1.0)
        left, right = max(int(column - reach), 0), min(int(column + reach), _COLUMNS - 1)
        for line in range(max(int(row - reach), 0), min(int(row + reach), _ROWS - 1) + 1):
            for ray in range(image.starts[line * _COLUMNS + left], image.starts[line * _COLUMNS + right + 1]):
                x, y, z = px - rays[ray, 0], py - rays[ray, 1], pz - rays[ray, 2]
                along = x * rays[ray, 3] + y * rays[ray, 4] + z * rays[ray, 5]
                if x * x + y * y + z * z - along * along < _RAY_RADIUS**2:
                    if abs(image.ranges[ray] - along) < 0.5 * _RANGE_NOISE:
                        verdict = TOUCHED
                        break
                    if image.ranges[ray] - along > _RANGE_SLACK:
                        verdict = PASSED
            if verdict == TOUCHED:
                break
        verdicts[index] = verdict
