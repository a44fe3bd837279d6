"""Turning the values that a mapper sends into a field that can be trusted between voxels."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats32
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.world.occupancy import distance_to

HALF_DIAGONAL = math.sqrt(3) / 2
# nvblox writes -1000 where it has seen nothing.
_UNKNOWN_BELOW = -999.0
_FAR = 1e4
# A repaired field is cut off here, in metres: past the thickest part and the widest margin.
_RANGE = 3.5


def usable_distances(distances: Floats32, voxel_size: float, unknown_free: bool) -> Floats32:
    """`distances` itself where it is sound, or a repaired copy; shape (nx, ny, nz), metres.

    Collision checks stride through free space, so every voxel must know of what is near it: of unknown
    space where that is blocked, and of an obstacle that was written in without updating its neighbours.
    """
    unknown_count, steep_count = _survey(distances, 1.8 * voxel_size)
    if not unknown_count and not steep_count:
        return distances
    # -inf is an obstacle, not a gap.
    unknown = ~(distances < np.inf) | ((distances <= _UNKNOWN_BELOW) & (distances > -np.inf))
    values = np.clip(distances, -_FAR, _FAR)
    values[unknown] = _FAR
    if steep_count or unknown_free:
        # A surface passes within half a diagonal of some voxel's centre.
        reach = distance_to(values <= HALF_DIAGONAL * voxel_size, voxel_size, _RANGE)
        if steep_count:
            np.minimum(values, reach, out=values)
        np.subtract(reach, HALF_DIAGONAL * voxel_size, out=values, where=unknown)
        del reach
    if unknown_count and not unknown_free:
        reach = distance_to(unknown, voxel_size, _RANGE)
        reach -= HALF_DIAGONAL * voxel_size
        np.minimum(values, reach, out=values)
    return values


def warm_up_repair() -> None:
    """Compile the kernels now, so that the first map with a gap in it does not stall a node."""
    usable_distances(np.full((2, 2, 2), np.nan, dtype=np.float32), 1.0, unknown_free=False)


@leaf_kernel
def _known(value: float) -> bool:
    return (value > _UNKNOWN_BELOW) & (value < np.inf)


@leaf_kernel
def _steep(first: float, second: float, jump: float) -> bool:
    return (abs(max(first, 0.0) - max(second, 0.0)) > jump) & _known(first) & _known(second)


@leaf_kernel
def _survey(distances: Floats32, jump: float) -> tuple[int, int]:
    """How many voxels are unknown, and how many differ from a neighbour by more than a distance can."""
    nx, ny, nz = distances.shape
    unknown = steep = 0
    for i in range(nx):
        for j in range(ny):
            row, right, behind = distances[i, j], distances[max(i - 1, 0), j], distances[i, max(j - 1, 0)]
            for k in range(nz):
                unknown += not _known(row[k])
                steep += (row[k] == -np.inf) | (row[k] > _FAR) & (row[k] < np.inf)
                steep += _steep(row[k], right[k], jump) | _steep(row[k], behind[k], jump)
            for k in range(nz - 1):
                steep += _steep(row[k], row[k + 1], jump)
    return unknown, steep
