"""The distance transform from occupied cells, which are half a voxel wide, to a field's voxels.

It stops at a fixed range, so that each axis is a short minimum over 16-bit squares that vectorises.
That makes it several times as quick as a full transform, and the half-size cells halve the error.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats32
from tscvpsto_ros.compiled import inline_kernel, kernel, leaf_kernel
from tscvpsto_ros.world.repair import HALF_DIAGONAL

RANGE = 2.0  # m
# Keeps the sum of two squares within 16 bits.
_MAX_REACH = 180
# Voxels of one plane that are taken together, so that all the planes within range stay in the cache.
_BLOCK = 1024
# Squares that the compiled loop takes at once. What is left over after those goes many times slower.
_STRIDE = 64

Cells = NDArray[np.int64]
Squares = NDArray[np.uint16]


def scratch_for(shape: Sequence[int]) -> Squares:
    """Working memory for a field of this shape. Fresh pages for each map would cost a tenth of its time."""
    return np.empty((2 * shape[0] - 1, shape[1], shape[2]), np.uint16)


def cell_distances(
    cells: Cells, fixed: Floats32, voxel_size: float, scratch: Squares | None = None
) -> Floats32:
    """The lesser of `fixed` (nx, ny, nz) and the distance to any point in `cells`, never overstated.

    `cells` has shape (n, 3) and is sorted. Cell (2i, 2j, 2k) has the same centre as voxel (i, j, k).
    """
    reach = min(math.ceil(2 * RANGE / voxel_size), _MAX_REACH)
    nx, ny, nz = fixed.shape
    planes = scratch_for(fixed.shape) if scratch is None else scratch
    planes.fill(reach * reach)
    _within_planes(cells, reach, planes)
    values = np.empty((nx, ny * nz), np.float32)
    _across_planes(planes.reshape(len(planes), -1), reach, voxel_size / 2, fixed.reshape(nx, -1), values)
    return values.reshape(fixed.shape)


@inline_kernel
def _lower(target: Squares, first: Squares, second: Squares, extra: int) -> None:
    addend = np.uint16(extra)
    for k in range(len(target)):
        target[k] = min(target[k], np.uint16(min(first[k], second[k]) + addend))


@leaf_kernel
def _span(cell: int, reach: int, count: int) -> tuple[int, int]:
    """The voxels along one axis that lie within `reach` cells of `cell`."""
    return max((cell - reach + 1) // 2, 0), min((cell + reach) // 2 + 1, count)


@kernel
def _within_planes(cells: Cells, reach: int, planes: Squares) -> None:
    """Squared distances within each plane of constant x: along z for each column of cells, then along y."""
    _, ny, nz = planes.shape
    column = np.full(nz, reach * reach, np.uint16)
    bottom = nz
    for index in range(len(cells)):
        x, y, z = cells[index, 0], cells[index, 1], cells[index, 2]
        first, top = _span(z, reach, nz)
        bottom = min(bottom, first)
        for k in range(first, top):
            column[k] = min(column[k], (2 * k - z) ** 2)
        if index + 1 == len(cells) or cells[index + 1, 0] != x or cells[index + 1, 1] != y:
            _spread(planes[x], column, y, bottom, top, reach)
            column[bottom:top] = reach * reach
            bottom = nz


@leaf_kernel
def _spread(plane: Squares, column: Squares, y: int, bottom: int, top: int, reach: int) -> None:
    first, stop = _span(y, reach, len(plane))
    length = min((top - bottom + _STRIDE - 1) // _STRIDE * _STRIDE, len(column))
    bottom = min(bottom, len(column) - length)
    source = column[bottom : bottom + length]
    for j in range(first, stop):
        _lower(plane[j, bottom : bottom + length], source, source, (2 * j - y) ** 2)


@kernel
def _across_planes(planes: Squares, reach: int, cell_size: float, fixed: Floats32, values: Floats32) -> None:
    size, error = np.float32(cell_size), np.float32(HALF_DIAGONAL * cell_size)
    for start in range(0, planes.shape[1], _BLOCK):
        stop = min(start + _BLOCK, planes.shape[1])
        least = np.array([np.int64(_least(planes[x, start:stop])) for x in range(len(planes))])
        squares = np.empty(stop - start, np.uint16)
        for i in range(len(values)):
            squares[:] = reach * reach
            for way in range(reach):
                # Beyond the field's edge, the plane on the other side stands in.
                before, after = 2 * i - way, 2 * i + way
                before, after = before if before >= 0 else after, after if after < len(planes) else before
                if (
                    before < len(planes)
                    and after >= 0
                    and min(least[before], least[after]) + way**2 < reach**2
                ):
                    _lower(squares, planes[before, start:stop], planes[after, start:stop], way**2)
            row, limit = values[i, start:stop], fixed[i, start:stop]
            for k in range(len(row)):
                row[k] = min(limit[k], np.sqrt(np.float32(squares[k])) * size - error)


@leaf_kernel
def _least(squares: Squares) -> int:
    least = squares[0]
    for k in range(len(squares)):
        least = min(least, squares[k])
    return int(least)
