"""The distance field of a scene: exact near the obstacles, and never overstated far from them."""

import logging
import math

import numpy as np

from tscvpsto_ros.arrays import Floats, Floats32, Point
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.body import MAX_LOG_LENGTH, Log, segment_gap
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.field import DistanceField, check_field_size, empty_field
from tscvpsto_ros.world.occupancy import distance_to
from tscvpsto_ros.world.repair import HALF_DIAGONAL
from tscvpsto_ros.world.scene import Scene
from tscvpsto_ros.world.voxel_map import VoxelMap

# Values are cut off here, in metres, so that each shape is drawn only in the voxels around it.
_RANGE = 4.0
# Clouds are measured point by point this far beyond the thickest part of the crane.
_EXACT_BEYOND = 0.3
_LONG_LOG = Log(MAX_LOG_LENGTH / 2, 0.5)


def scene_field(scene: Scene, crane: Crane, voxel_size: float = 0.1, log: Log | None = None) -> DistanceField:
    """The field over all that `crane` can reach with a 6 m log, or with `log` if that is longer."""
    if not 1e-3 <= voxel_size <= 1.0:
        raise InputError(f"the voxel size must be from 0.001 to 1 m, got {voxel_size}")
    if scene.ground_z is None and not (scene.boxes or scene.capsules or len(scene.points) or scene.octomap):
        field = empty_field()
    else:
        field = _drawn(scene, crane, voxel_size, log if log and log.length > _LONG_LOG.length else _LONG_LOG)
    field.gravity = scene.gravity
    return field.keeping_out(scene.keep_out)


def _drawn(scene: Scene, crane: Crane, voxel_size: float, log: Log) -> DistanceField:
    low, high = workspace(crane, log, scene.gravity or LEVEL)
    if scene.ground_z is not None:
        low[2] = np.clip(scene.ground_z - 0.5, low[2], high[2] - 1.0)
    origin = np.floor(low / voxel_size) * voxel_size
    shape = tuple(int(count) for count in np.ceil((high - origin) / voxel_size) + 1)
    check_field_size(shape)
    x, y, z = (origin[axis] + voxel_size * np.arange(shape[axis]) for axis in range(3))
    values = np.full(shape, _RANGE, dtype=np.float32)
    if len(scene.points):
        _draw_cloud(values, scene.points - origin, voxel_size, max(crane.body.radii[:-1]) + _EXACT_BEYOND)
    if scene.octomap:
        _draw_octomap(values, scene.octomap, origin, voxel_size)
    if scene.ground_z is not None:
        np.minimum(values, np.maximum(z - scene.ground_z, -_RANGE).astype(np.float32), out=values)
    for box in scene.boxes:
        _draw_box(values, (x, y, z), _point(box.center), _point(box.half_size), float(box.yaw))
    for capsule in scene.capsules:
        _draw_capsule(values, (x, y, z), _point(capsule.a), _point(capsule.b), float(capsule.radius))
    return DistanceField(origin, voxel_size, values, exact=True)


def workspace(crane: Crane, log: Log, down: Point = LEVEL) -> tuple[Floats, Floats]:
    """Opposite corners, shape (3,), of a box around all that the crane can touch, with room to spare."""
    lower, upper = crane.limits.position
    axes = [np.zeros(1), *np.linspace(lower[1:4], upper[1:4], 24).T, np.zeros(1)]
    tips = tip_pose(crane.geometry, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 5))
    geometry, body = crane.geometry, crane.body
    spare = max(*body.radii, log.diameter / 2) + abs(geometry.tip_offset) + 0.5
    # On a slope the load hangs to one side, and one end of the log dips.
    spare += math.hypot(down[0], down[1]) * max(body.grapple_bottom, body.log_drop, log.length / 2)
    out = max(np.abs(tips[:, 0]).max() + log.length / 2, geometry.boom_length + abs(geometry.pivot_offset))
    top = max(tips[:, 2].max(), geometry.pivot_height + geometry.boom_length)
    bottom = min(tips[:, 2].min() - max(body.grapple_bottom, body.log_drop), 0.0)
    return np.array([-out, -out, bottom]) - spare, np.array([out, out, top]) + spare


def _point(values: Floats) -> Point:
    return float(values[0]), float(values[1]), float(values[2])


def _draw_octomap(values: Floats32, octomap: VoxelMap, origin: Floats, voxel_size: float) -> None:
    blocked = octomap.mark(octomap.unknown, origin, voxel_size, values.shape)
    if blocked.any():
        logging.getLogger(__name__).warning(
            "%.3g %% of the space around the crane is unknown to the OctoMap, and counts as part of "
            "the scene; `unknown_space: free` in a scene file changes that",
            100 * blocked.mean(),
        )
    blocked |= octomap.mark(octomap.occupied, origin, voxel_size, values.shape)
    np.minimum(values, distance_to(blocked, voxel_size, _RANGE), out=values)


def _draw_cloud(values: Floats32, points: Floats, voxel_size: float, band: float) -> None:
    """Draw `points` (n, 3), given from the centre of the first voxel."""
    last = np.array(values.shape) - 1
    points = points[((points > -_RANGE) & (points < last * voxel_size + _RANGE)).all(axis=1)]
    if not len(points):
        return
    # Moving a point onto the grid's box only brings it nearer to every voxel.
    cells = np.clip(np.rint(points / voxel_size), 0, last).astype(np.intp)
    occupied = np.zeros(values.shape, dtype=bool)
    occupied[tuple(cells.T)] = True
    far = distance_to(occupied, voxel_size, _RANGE)
    far -= HALF_DIAGONAL * voxel_size
    np.clip(far, band, _RANGE, out=far)
    # In voxel order, neighbouring points write to the same memory.
    points = points[np.argsort(np.ravel_multi_index(tuple(cells.T), values.shape))]
    values.fill(np.inf)
    _stamp_squares(values, points / voxel_size, band / voxel_size)
    np.sqrt(values, out=values)
    values *= voxel_size
    np.copyto(values, far, where=values >= band)


@leaf_kernel
def _stamp_squares(squares: Floats32, points: Floats, band: float) -> None:
    """Lower `squares` to the squared distance from each point, within `band`; all in voxels."""
    nx, ny, nz = squares.shape
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        first, stop = max(math.ceil(z - band), 0), min(math.floor(z + band) + 1, nz)
        for i in range(max(math.ceil(x - band), 0), min(math.floor(x + band) + 1, nx)):
            for j in range(max(math.ceil(y - band), 0), min(math.floor(y + band) + 1, ny)):
                level = np.float32((i - x) ** 2 + (j - y) ** 2)
                if level < band * band and first < stop:
                    row, below = squares[i, j, first:stop], np.float32(first - z)
                    for k in range(len(row)):
                        up = below + np.float32(k)
                        row[k] = min(row[k], level + up * up)


@leaf_kernel
def _draw_box(
    values: Floats32, axes: tuple[Floats, Floats, Floats], center: Point, half: Point, yaw: float
) -> None:
    cos, sin = math.cos(yaw), math.sin(yaw)
    for i in range(len(axes[0])):
        for j in range(len(axes[1])):
            dx, dy = axes[0][i] - center[0], axes[1][j] - center[1]
            x, y = abs(cos * dx + sin * dy) - half[0], abs(cos * dy - sin * dx) - half[1]
            level = max(x, 0.0) ** 2 + max(y, 0.0) ** 2
            if level < _RANGE * _RANGE:
                for k in range(len(axes[2])):
                    z = abs(axes[2][k] - center[2]) - half[2]
                    distance = math.sqrt(level + max(z, 0.0) ** 2) + min(max(x, y, z), 0.0)
                    values[i, j, k] = min(values[i, j, k], max(distance, -_RANGE))


@leaf_kernel
def _draw_capsule(
    values: Floats32, axes: tuple[Floats, Floats, Floats], a: Point, b: Point, radius: float
) -> None:
    ux, uy, uz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    inverse = 1.0 / (ux * ux + uy * uy + uz * uz + 1e-18)
    for i in range(len(axes[0])):
        for j in range(len(axes[1])):
            x, y = axes[0][i], axes[1][j]
            if segment_gap((a, b), ((x, y, axes[2][0]), (x, y, axes[2][-1]))) < _RANGE + radius:
                x, y = x - a[0], y - a[1]
                for k in range(len(axes[2])):
                    z = axes[2][k] - a[2]
                    share = min(max((x * ux + y * uy + z * uz) * inverse, 0.0), 1.0)
                    gap = math.sqrt((x - share * ux) ** 2 + (y - share * uy) ** 2 + (z - share * uz) ** 2)
                    values[i, j, k] = min(values[i, j, k], max(gap - radius, -_RANGE))
