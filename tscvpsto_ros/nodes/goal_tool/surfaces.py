"""The map's surfaces: boxes for RViz to draw and to click on, and the place that a click stands for."""

import itertools
import math

import numpy as np

from tscvpsto_ros.arrays import Floats, Floats32, Point
from tscvpsto_ros.loading.lying_logs import distances_at
from tscvpsto_ros.world.field import DistanceField

BOX_SIZE = 0.16  # m, as config/crane.rviz draws each point
_MAX_POINTS = 500_000
_MOST_SPLITS = 4
_LEVEL = 0.95  # the cosine of the steepest slope that counts as level
_DEEPEST, _STEP = 40.0, 0.02  # m below a point, and between two looks at the map


def surface_points(field: DistanceField) -> Floats:
    """Centres (n, 3) of boxes that cover each surface without a gap; of too many, the nearest."""
    grid = field.grid
    stride = max(math.floor(BOX_SIZE / grid.voxel_size), 1)
    distances, size = grid.distances[::stride, ::stride, ::stride], stride * grid.voxel_size
    # Outside, 0.71 voxels is the furthest that a wire can stay from every centre along its way.
    cells = np.argwhere((distances <= 0.71 * size) & (distances > -0.5 * size))
    centres, splits = grid.origin + size * cells, min(math.ceil(size / BOX_SIZE), _MOST_SPLITS)
    if len(centres) > (most := _MAX_POINTS // splits**3):
        nearest = np.argpartition(np.hypot(*centres[:, :2].T), most)[:most]
        centres, cells = centres[nearest], cells[nearest]
    here = distances[tuple(cells.T)]
    before, after = (_neighbours(distances, cells, step) for step in (-1, 1))
    # Either step will do, since a wall nearby may be nearer to the voxel above than the ground is.
    is_level = np.maximum(after[:, 2] - here, here - before[:, 2]) > _LEVEL * size
    # A box that stood proud of the ground would catch a slanting click before the ground does.
    centres[is_level, 2] -= here[is_level] + BOX_SIZE / 2
    # Elsewhere it would hide a log that is drawn there. Inside a wire there is no slope, and so no shift.
    slopes = (after - before)[~is_level] / (2 * size)
    proud = here[~is_level] + splits * BOX_SIZE / 2 * np.abs(slopes).sum(axis=1)
    centres[~is_level] -= proud[:, None] * slopes
    within = size * ((np.arange(splits) + 0.5) / splits - 0.5)
    level = centres[is_level, None] + np.array(list(itertools.product(within, within, [0.0])))
    others = centres[~is_level, None] + np.array(list(itertools.product(within, repeat=3)))
    return np.concatenate([level.reshape(-1, 3), others.reshape(-1, 3)])


def surface_below(field: DistanceField, point: Floats, down: Point) -> Floats | None:
    """The first surface (3,) along the unit vector `down` from `point` (3,), if the map has one there.

    RViz reports whatever was drawn under the mouse: a box's face, the crane, a preview or a text.
    """
    line = point + np.arange(0.0, _DEEPEST, _STEP)[:, None] * down
    distances = distances_at(field, line)
    # A map that is made from points never falls below 0.
    hits = np.flatnonzero(distances <= 0.5 * field.grid.voxel_size)
    return line[hits[0]] + float(distances[hits[0]]) * np.array(down) if len(hits) else None


def _neighbours(distances: Floats32, cells: np.ndarray, step: int) -> Floats32:
    """The distances (n, 3) at `step` cells along each axis from `cells` (n, 3), or at the map's edge."""
    beside = np.clip(cells[:, None] + step * np.eye(3, dtype=int), 0, np.array(distances.shape) - 1)
    return distances[tuple(np.moveaxis(beside, -1, 0))]
