"""A map of what the sensors have seen, on top of a scene's fixed shapes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import MAX_LOG_LENGTH, Log
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.field import DistanceField, check_field_size
from tscvpsto_ros.world.mapping.distances import cell_distances
from tscvpsto_ros.world.mapping.own_body import inside_capsules
from tscvpsto_ros.world.rasterize import scene_field, workspace
from tscvpsto_ros.world.scene import Capsule, Scene
from tscvpsto_ros.world.transform import Transform, resample

# A cell is forgotten once this many clouds have had a ray through it since it was last hit.
MISSES_TO_FORGET = 5
_RAY_RADIUS = 0.025  # m: how near to a remembered point a ray must pass to count
_RANGE_SLACK = 0.3  # m: how far beyond it the ray must end, or how far in front to hide it
_SHADOW_ANGLE = 0.02  # rad: wider than the gaps between a LiDAR's rays along a scan line
_SAME_VIEW = (0.05, 0.01)  # m, rad
# A pause in the clouds is no evidence that anything has gone.
_MAX_INTERVAL = 1.0  # s

# `point` is the cell's latest return, and `view` the sensor pose from which that came.
_CELL = np.dtype([("point", "f4", 3), ("view", "i8"), ("misses", "i4"), ("absent", "f4")], align=True)


class ObstacleMap:
    """Occupied cells, half a voxel wide, in the base frame. Space without a return counts as free.

    Args:
        crane: sets the map's extent, unless `bounds` does.
        scene: obstacles that are always there, such as the truck.
        voxel_size: of the field, in metres.
        bounds: two opposite corners, shape (2, 3), in metres.
        forget_after: seconds for which an unchanged view must lack a cell before it goes; 0 is never.
    """

    def __init__(
        self,
        crane: Crane,
        scene: Scene,
        voxel_size: float = 0.1,
        bounds: Floats | None = None,
        forget_after: float = 10.0,
    ) -> None:
        if bounds is None:
            bounds = np.array(workspace(crane, Log(MAX_LOG_LENGTH / 2, 0.5)))
            if scene.ground_z is not None:
                bounds[0, 2] = np.clip(scene.ground_z - 0.5, bounds[0, 2], bounds[1, 2] - 1.0)
        if not (np.abs(bounds).max() < 1e4 and (bounds[1] > bounds[0]).all()):
            raise InputError(
                f"bounds must be the lower x, y, z and then the upper, got {bounds.ravel().tolist()}"
            )
        self.voxel_size, self._forget_after = voxel_size, forget_after
        self.origin = np.floor(bounds[0] / voxel_size + 1e-6) * voxel_size
        shape = [int(count) + 1 for count in np.ceil((bounds[1] - self.origin) / voxel_size - 1e-6)]
        check_field_size(shape)
        shapes = scene_field(scene, crane, voxel_size).grid._replace(outside_free=True)
        self._fixed = resample(shapes, Transform(), self.origin, voxel_size, shape)
        self._ground_z = -np.inf if scene.ground_z is None else scene.ground_z
        self._cell_shape = tuple(2 * count - 1 for count in shape)
        self._view_numbers = itertools.count()
        self.clear()

    def clear(self) -> None:
        """Forget all but the scene."""
        self._keys: NDArray[np.int64] = np.empty(0, np.int64)
        self._cells: NDArray[Any] = np.empty(0, _CELL)
        self._views: dict[str, tuple[int, Transform, float]] = {}

    @property
    def cell_count(self) -> int:
        return len(self._keys)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._fixed.shape

    def insert(
        self,
        points: Floats,
        time: float,
        sensor: Transform | None = None,
        source: str = "",
        own_body: Sequence[Capsule] = (),
    ) -> int:
        """Add a cloud, and return how many of its points lie inside the map.

        Args:
            points: shape (n, 3), in the base frame. Those that are not finite are skipped.
            time: in seconds, on any clock that all clouds share.
            sensor: the pose from which the rays came, where that is known.
            source: tells one sensor from another.
            own_body: the crane. Points in it are no obstacles, and cells in it are neither seen nor missed.
        """
        view, interval = self._view(source, sensor or Transform(), time)
        keys = self._cell_keys(points)
        inside = keys >= 0
        wanted = np.flatnonzero(inside & (points[:, 2] > self._ground_z) & ~inside_capsules(points, own_body))
        wanted = wanted[np.argsort(keys[wanted])]
        wanted = wanted[np.diff(keys[wanted], prepend=-1) > 0]
        fresh = np.zeros(len(wanted), _CELL)
        fresh["point"], fresh["view"] = points[wanted], view

        self._keep(~np.isin(self._keys, keys[wanted], assume_unique=True))
        # A blinded sensor sends empty clouds.
        if inside.any():
            self._forget(points, sensor, view, interval, own_body)
        keys = np.concatenate([self._keys, keys[wanted]])
        order = np.argsort(keys, kind="stable")
        self._keys, self._cells = keys[order], np.concatenate([self._cells, fresh]).take(order)
        return int(inside.sum())

    def erase(self, capsule: Capsule) -> None:
        """Forget what lies inside a capsule, such as a log that has been picked up."""
        self._keep(~inside_capsules(self._cells["point"], [capsule]))

    def field(self) -> DistanceField:
        """The distances to the scene and to all remembered points, never overstated."""
        cells = np.column_stack(np.unravel_index(self._keys, self._cell_shape))
        values = cell_distances(cells, self._fixed, self.voxel_size)
        return DistanceField(self.origin, self.voxel_size, values, exact=True)

    def _cell_keys(self, points: Floats) -> NDArray[np.int64]:
        """Each point's cell as one number that sorts by x, y and z; -1 outside the map."""
        keys, inside = np.zeros(len(points)), np.ones(len(points), bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for axis, count in enumerate(self._cell_shape):
                cell = np.rint((points[:, axis] - self.origin[axis]) * (2 / self.voxel_size))
                inside &= (cell >= 0) & (cell < count)
                keys = keys * count + cell
        return np.where(inside, keys, -1).astype(np.int64)

    def _view(self, source: str, pose: Transform, time: float) -> tuple[int, float]:
        """A number that stays the same while the sensor stands still, and the time since its last cloud."""
        number, first_pose, last_time = self._views.get(source, (-1, pose, time))
        if number < 0 or not pose.is_near(first_pose, *_SAME_VIEW):
            number, first_pose = next(self._view_numbers), pose
        self._views[source] = number, first_pose, time
        return number, min(max(time - last_time, 0.0), _MAX_INTERVAL)

    def _forget(
        self,
        points: Floats,
        sensor: Transform | None,
        view: int,
        interval: float,
        own_body: Sequence[Capsule],
    ) -> None:
        """Weigh a cloud against the cells that it did not hit."""
        cells = self._cells
        visible = ~inside_capsules(cells["point"], own_body)
        if sensor is not None and len(cells):
            passed, hidden = _cast_rays(points - sensor.translation, cells["point"] - sensor.translation)
            cells["misses"] += passed
            visible &= ~hidden
        # Against the sky no ray comes back, so absence from the same view has to count as well.
        if self._forget_after > 0:
            cells["absent"] += interval * (visible & (cells["view"] == view))
        self._keep((cells["misses"] < MISSES_TO_FORGET) & (cells["absent"] <= self._forget_after))

    def _keep(self, mask: NDArray[np.bool_]) -> None:
        self._keys, self._cells = self._keys[mask], self._cells.compress(mask)


def _cast_rays(returns: Floats, targets: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether the nearest ray passes through each target, and whether it ends in front of it.

    Both arrays have shape (n, 3) and are measured from the sensor.
    """
    ranges = np.sqrt(np.einsum("ij,ij->i", returns, returns))
    usable = (ranges > 1e-3) & (ranges < 1e4)
    ranges = ranges[usable]
    distances = np.maximum(np.sqrt(np.einsum("ij,ij->i", targets, targets)), 1e-3)
    rays = cKDTree(returns[usable] / ranges[:, None], leafsize=32, balanced_tree=False, compact_nodes=False)
    angles, nearest = rays.query(targets / distances[:, None], distance_upper_bound=_SHADOW_ANGLE)
    beyond = np.append(ranges, np.nan)[nearest] - distances
    return (angles * distances < _RAY_RADIUS) & (beyond > _RANGE_SLACK), beyond < -_RANGE_SLACK
