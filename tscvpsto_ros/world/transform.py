"""Rigid transforms between frames, for points and for distance fields."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from tscvpsto_ros.arrays import Floats, Floats32
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.world.field import DistanceField, Grid, check_field_size, point_distance


@dataclass(frozen=True, eq=False)
class Transform:
    """Takes a point p of some frame to `rotation` p + `translation` in the base frame."""

    rotation: Floats = field(default_factory=lambda: np.eye(3))
    translation: Floats = field(default_factory=lambda: np.zeros(3))

    @property
    def is_identity(self) -> bool:
        return self.is_near(Transform(), 0.0, 0.0)

    def is_near(self, other: "Transform", distance: float, angle: float) -> bool:
        """Whether the two frames lie within `distance` metres and about `angle` radians of each other."""
        shift = np.linalg.norm(self.translation - other.translation)
        return bool(shift <= distance and np.linalg.norm(self.rotation - other.rotation) <= 2**0.5 * angle)

    def apply(self, points: Floats) -> Floats:
        """Transform points of shape (..., 3)."""
        return np.asarray(np.einsum("ij,...j->...i", self.rotation, points) + self.translation)

    def inverse(self) -> "Transform":
        return Transform(self.rotation.T.copy(), -self.rotation.T @ self.translation)


def transform_field(source: DistanceField, transform: Transform) -> DistanceField:
    """`source`, given in the frame that `transform` leads from, as a field in the base frame.

    A turned field is sampled anew with guaranteed lower bounds, so that no obstacle seems further away
    than it did, and space that was outside a blocked field stays blocked.
    """
    if transform.is_identity:
        return source
    grid = source.grid
    if np.abs(transform.rotation - np.eye(3)).max() < 1e-12:
        origin, values = grid.origin + transform.translation, grid.distances
    else:
        corners = transform.apply(np.array(list(itertools.product(*source.bounds.T))))
        origin = corners.min(axis=0)
        shape = [int(count) + 1 for count in np.ceil(np.ptp(corners, axis=0) / grid.voxel_size - 1e-6)]
        check_field_size(shape)
        values = resample(grid, transform, origin, grid.voxel_size, shape)
    unknown_space = "free" if grid.outside_free else "blocked"
    return DistanceField(origin, grid.voxel_size, values, source.exact, unknown_space)


def resample(grid: Grid, transform: Transform, origin: Floats, size: float, shape: list[int]) -> Floats32:
    """Lower bounds from `grid` at the voxels, `size` metres apart, of another grid in the base frame."""
    values = np.empty(shape, np.float32)
    back = transform.inverse()
    _sample(grid, back.apply(origin), back.rotation * size, values)
    return values


@leaf_kernel
def _sample(grid: Grid, start: Floats, steps: Floats, values: Floats32) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            x = start[0] + i * steps[0, 0] + j * steps[0, 1]
            y = start[1] + i * steps[1, 0] + j * steps[1, 1]
            z = start[2] + i * steps[2, 0] + j * steps[2, 1]
            for k in range(values.shape[2]):
                values[i, j, k] = point_distance(
                    grid, x + k * steps[0, 2], y + k * steps[1, 2], z + k * steps[2, 2]
                )
