"""Contact with a point cloud: a few spheres are kept on the points nearest to the crane."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import inline_kernel, kernel, leaf_kernel
from tscvpsto_ros.sim.mjcf import PARKED

REACH = 0.25  # m around a part within which points are looked at
_STRETCH = 0.4  # m of a part, at most, that share one nearest point
_CELL = 0.3  # m
_EXTENT = 20.0  # m from the base; points beyond it are listed in the outermost cells
_LEAST_SLACK = 0.005  # m

Indices = NDArray[np.int64]


class Scan(NamedTuple):
    """The points of a scene's clouds, in the base frame and sorted into cells."""

    corner: Floats  # (3,)
    shape: Indices  # (3,)
    starts: Indices  # for each cell, its first row in `points`; z runs fastest
    points: Floats  # (n, 3)


def sort_scan(points: Floats) -> Scan:
    """`points` has the shape (n, 3), with n above 0."""
    corner, top = np.clip([(column.min(), column.max()) for column in points.T], -_EXTENT, _EXTENT).T.copy()
    shape = ((top - corner) / _CELL).astype(np.int64) + 1
    scan = Scan(corner, shape, np.zeros(shape.prod() + 1, np.int64), np.empty((len(points), 3)))
    _sort(np.array(points, dtype=float, order="C"), scan)
    return scan


class Probes:
    """Keeps the spheres at `places` (k, 3) on the points that are nearest to the capsules `parts`.

    Those are rows of MuJoCo's `centres` (g, 3), `turns` (g, 9) and `sizes` (g, 3) of radius and half-length.
    """

    def __init__(
        self, scan: Scan, parts: list[int], centres: Floats, turns: Floats, sizes: Floats, places: Floats
    ) -> None:
        self._scan, self._places, self._geoms = scan, places, (np.array(parts), centres, turns, sizes)
        self._now, self._then = np.zeros((2, len(parts), 7))
        self._slack = -1.0

    def follow(self) -> None:
        # No point can touch until some part has moved by the gap that was last found.
        if _read_capsules(*self._geoms, self._now, self._then) > self._slack:
            self._then[:] = self._now
            self._slack = max(0.7 * _place(self._scan, self._now, self._places), _LEAST_SLACK)


@inline_kernel
def _cell(scan: Scan, axis: int, coordinate: float) -> int:
    return int(min(max((coordinate - scan.corner[axis]) / _CELL, 0.0), scan.shape[axis] - 1))


@kernel
def _sort(points: Floats, scan: Scan) -> None:
    cells = np.zeros(len(points), np.int64)
    for row in range(len(points)):
        for axis in range(3):
            cells[row] = cells[row] * scan.shape[axis] + _cell(scan, axis, points[row, axis])
        scan.starts[cells[row]] += 1
    for cell in range(1, len(scan.starts)):
        scan.starts[cell] += scan.starts[cell - 1]
    # Filling each cell from its end leaves its start behind.
    for row in range(len(points)):
        scan.starts[cells[row]] -= 1
        for axis in range(3):
            scan.points[scan.starts[cells[row]], axis] = points[row, axis]


@leaf_kernel
def _read_capsules(
    parts: Indices, centres: Floats, turns: Floats, sizes: Floats, now: Floats, then: Floats
) -> float:
    """Fill in `now` (m, 7): centre, the way to one end, and radius. Returns the most that any has moved."""
    most = 0.0
    for row in range(len(parts)):
        part, shift, swing = parts[row], 0.0, 0.0
        for axis in range(3):
            now[row, axis], now[row, 3 + axis] = (
                centres[part, axis],
                sizes[part, 1] * turns[part, 3 * axis + 2],
            )
            shift += (now[row, axis] - then[row, axis]) ** 2
            swing += (now[row, 3 + axis] - then[row, 3 + axis]) ** 2
        now[row, 6] = sizes[part, 0]
        most = max(most, math.sqrt(shift) + math.sqrt(swing))
    return most


@kernel
def _place(scan: Scan, capsules: Floats, places: Floats) -> float:
    """Fill in `places` with the nearest points, one for a stretch. Returns the least gap, up to REACH."""
    gaps, rows = np.full(len(places), REACH), np.full(len(places), -1)
    for capsule in capsules:
        count = math.ceil(2 * math.sqrt(capsule[3] ** 2 + capsule[4] ** 2 + capsule[5] ** 2) / _STRETCH) + 1
        for stretch in range(count):
            gap, row = _nearest(scan, capsule, 2 * stretch / count - 1, 2 * (stretch + 1) / count - 1)
            _rank(gaps, rows, gap, row)
    for probe in range(len(places)):
        for axis in range(3):
            places[probe, axis] = scan.points[rows[probe], axis] if rows[probe] >= 0 else PARKED[axis]
    return float(gaps[0])


@leaf_kernel
def _rank(gaps: Floats, rows: Indices, gap: float, row: int) -> None:
    """Insert a point among those with the least `gaps`, once."""
    for listed in rows:
        if listed == row:
            return
    for place in range(len(gaps)):
        if gap < gaps[place]:
            gap, row, gaps[place], rows[place] = gaps[place], rows[place], gap, row


@inline_kernel
def _cells_around(scan: Scan, capsule: Floats, first: float, last: float, axis: int) -> tuple[int, int]:
    a, b = capsule[axis] + first * capsule[3 + axis], capsule[axis] + last * capsule[3 + axis]
    margin = capsule[6] + REACH
    return _cell(scan, axis, min(a, b) - margin), _cell(scan, axis, max(a, b) + margin) + 1


@leaf_kernel
def _nearest(scan: Scan, capsule: Floats, first: float, last: float) -> tuple[float, int]:
    """The gap and row of the nearest point beside the stretch from `first` to `last`, in half-lengths."""
    a, b, c = capsule[3], capsule[4], capsule[5]
    per_length = 1 / max(a * a + b * b + c * c, 1e-18)
    least, found = (capsule[6] + REACH) ** 2, -1
    x_from, x_to = _cells_around(scan, capsule, first, last, 0)
    y_from, y_to = _cells_around(scan, capsule, first, last, 1)
    z_from, z_to = _cells_around(scan, capsule, first, last, 2)
    for i in range(x_from, x_to):
        for j in range(y_from, y_to):
            column = (i * scan.shape[1] + j) * scan.shape[2]
            for row in range(scan.starts[column + z_from], scan.starts[column + z_to]):
                point = scan.points[row]
                x, y, z = point[0] - capsule[0], point[1] - capsule[1], point[2] - capsule[2]
                foot = min(max((x * a + y * b + z * c) * per_length, -1.0), 1.0)
                square = (x - foot * a) ** 2 + (y - foot * b) ** 2 + (z - foot * c) ** 2
                if square < least and first - 1e-9 <= foot <= last + 1e-9:
                    least, found = square, row
    return (math.sqrt(least) - capsule[6] if found >= 0 else REACH), found
