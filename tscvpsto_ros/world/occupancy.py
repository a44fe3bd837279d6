"""Distances to marked voxels, up to a range. The `edt` package holds the GIL, which would stall a node."""

import math

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats32
from tscvpsto_ros.compiled import leaf_kernel

# In voxels. It keeps the sum of two squares within 16 bits.
_MAX_REACH = 180


def distance_to(marked: NDArray[np.bool_], voxel_size: float, most: float) -> Floats32:
    """Metres from each voxel's centre to the nearest marked one's, (nx, ny, nz), cut off near `most`."""
    reach = min(math.ceil(most / voxel_size) + 1, _MAX_REACH)
    squares = np.where(marked, np.uint16(0), np.uint16(reach * reach))
    for _ in range(3):
        # Each axis comes first in turn, so that the inner loop always runs over a whole plane.
        planes = np.ascontiguousarray(squares.transpose(1, 2, 0))
        squares = planes.copy()
        _spread(planes.reshape(len(planes), -1), reach, squares.reshape(len(planes), -1))
    distances = np.sqrt(squares, dtype=np.float32)
    distances *= voxel_size
    return distances


@leaf_kernel
def _spread(planes: NDArray[np.uint16], reach: int, out: NDArray[np.uint16]) -> None:
    for index in range(len(planes)):
        target = out[index]
        for other in range(max(index - reach + 1, 0), min(index + reach, len(planes))):
            source, extra = planes[other], np.uint16((index - other) ** 2)
            for k in range(len(target)):
                target[k] = min(target[k], np.uint16(source[k] + extra))
