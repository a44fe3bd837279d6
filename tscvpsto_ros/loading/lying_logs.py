"""Logs as a map shows them: the one under a click, and where one would come to lie.

A log's pose is its middle's x, y and z in the base frame, and the heading of its axis.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import label, map_coordinates
from scipy.spatial.distance import cdist

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.field import DistanceField

RELEASE_HEIGHT = 0.04  # m above its rest, so that the log is not pressed down
# In metres: between two looks at the map, upwards and sideways.
_STEP, _SPACING = 0.01, 0.05
_CLICK_ERROR = 0.2  # m by which a click on the map's boxes may lie beside what they stand for
_LENGTH_ERROR = 0.3  # m by which a log may differ from its stated length, beyond what a map blurs
_MOST_STEP = 0.5  # m by which what carries a log may be above the clicked surface
_FAR = 40.0  # m
_MOST_GAP = 0.25  # m of air under either end of a log that has been set down


def log_at(field: DistanceField, point: Floats, log: Log) -> Floats:
    """The pose (4,) of the log at or beside `point` (3,), on a surface. Raises `InputError` with the cause.

    A level slice through the log's top is a narrow strip, unless others touch it at that height.
    """
    around = _square(log.diameter / 2 + _CLICK_ERROR) + point[:2]
    tops = _tops(field, around.reshape(-1, 2), point[2], log)
    top, seed = float(tops.max()), around.reshape(-1, 2)[tops.argmax()]
    if not stands_out(field, np.append(seed, top), log):
        raise InputError("the map shows no log there, only a flat surface")
    places, blur = _square(1.5 * log.length + 1.0) + seed, max(log.diameter / 3, field.grid.voxel_size / 2)
    distances = distances_at(field, np.dstack([places, np.full(places.shape[:2], top)]))
    parts, centre = label(distances <= blur + _SPACING / 2)[0], len(places) // 2
    strip = places[parts == parts[centre, centre]]
    axes = np.linalg.eigh(np.cov(strip.T, bias=True))[1]
    low, high = (strip @ axes).min(axis=0), (strip @ axes).max(axis=0)
    width, length = (high - low - 2 * blur).tolist()
    if width > log.diameter + field.grid.voxel_size:
        raise InputError(f"what lies there is {width:.1f} m wide, and so no single log of {log.diameter:g} m")
    if abs(length - log.length) > _LENGTH_ERROR + log.diameter / 2 + field.grid.voxel_size / 2:
        raise InputError(f"what lies there is about {length:.1f} m long, and not {log.length:g} m")
    middle = axes @ (low + high) / 2
    return _under(field, middle, top, axes[:, 1], log)


def log_between(field: DistanceField, first: Floats, second: Floats, log: Log) -> Floats:
    """The pose (4,) of the log whose top has the ends `first` and `second` (3,). Raises `InputError`."""
    if abs((span := math.dist(first, second)) - log.length) > _LENGTH_ERROR + 2 * _CLICK_ERROR:
        raise InputError(f"the two ends are {span:.1f} m apart, and not {log.length:g} m")
    middle = (first + second) / 2
    return _under(field, middle[:2], float(middle[2]), (second - first)[:2], log)


def stands_out(field: DistanceField, point: Floats, log: Log) -> bool:
    """Whether the surface drops by half a diameter or more near `point` (3,), as at a log's side or end."""
    around = _square(log.diameter + 2 * _CLICK_ERROR).reshape(-1, 2) + point[:2]
    return bool(_tops(field, around, point[2], log).min() < point[2] - log.diameter / 2)


def is_still_there(field: DistanceField, pose: Floats, log: Log) -> bool:
    """Whether the map has a log's top above the middle of `pose` (4,)."""
    top = float(pose[2]) + log.diameter / 2
    return bool(abs(_tops(field, pose[None, :2], top, log)[0] - top) < log.diameter / 2)


def resting_pose(field: DistanceField, point: Floats, heading: float, log: Log) -> Floats:
    """The pose (4,) at which to let go of a log above `point` (3,), on a surface. Raises `InputError`."""
    radius = max(log.diameter, field.grid.voxel_size) / 2
    along = np.linspace(-0.5, 0.5, 3 * math.ceil(log.length / _SPACING / 3)) * log.length
    axis = point[:2] + along[:, None] * [math.cos(heading), math.sin(heading)]
    rests = _lowered(field, axis, point[2] + radius, 2 * _MOST_STEP, radius)
    rest = float(rests.max())
    if rest - radius - point[2] > _MOST_STEP:
        raise InputError("something stands in the log's way there")
    first, _, last = np.split(rests, 3)
    if rest - min(first.max(), last.max()) > _MOST_GAP:
        raise InputError("the log would tip there, as nothing carries one of its ends")
    return np.array([*point[:2], rest - radius + log.diameter / 2 + RELEASE_HEIGHT, heading])


def ends_of(pose: ArrayLike, log: Log) -> Floats:
    """The two ends (2, 3) of the axis of a log at `pose` (4,)."""
    *middle, heading = np.asarray(pose)
    half = log.length / 2 * np.array([math.cos(heading), math.sin(heading), 0.0])
    return np.array([middle - half, middle + half])


def axis_gap(first: ArrayLike, second: ArrayLike, log: Log) -> float:
    """Metres between the axes of logs at two poses (4,), seen from above, to a hundredth of their length."""
    (a, b), (c, d) = (ends_of(pose, log)[:, :2] for pose in (first, second))
    return float(cdist(np.linspace(a, b, 101), np.linspace(c, d, 101)).min())


def distances_at(field: DistanceField, points: Floats) -> Floats:
    """Metres (...) to the nearest surface from `points` (..., 3), interpolated. Outside the map is free."""
    grid = field.grid
    cells = np.moveaxis((points - grid.origin) / grid.voxel_size, -1, 0)
    return map_coordinates(grid.distances, cells, order=1, cval=_FAR)


def _under(field: DistanceField, middle: Floats, top: float, axis: Floats, log: Log) -> Floats:
    """The pose (4,) of a log along `axis` (2,), whose top at `middle` (2,) is at about the height `top`."""
    found = float(_tops(field, middle[None], top, log)[0])
    if abs(found - top) > log.diameter / 2:
        raise InputError("the map shows no straight, free log between those ends")
    return np.array([*middle, found - log.diameter / 2, math.atan2(axis[1], axis[0])])


def _tops(field: DistanceField, places: Floats, height: float, log: Log) -> Floats:
    """The surface's z (n,) at `places` (n, 2), as far as it is within one and a half logs of `height`."""
    # A map that is made from points never falls below 0.
    radius = field.grid.voxel_size / 2
    return _lowered(field, places, height + radius, 1.5 * log.diameter, radius) - radius


def _lowered(field: DistanceField, places: Floats, height: float, span: float, radius: float) -> Floats:
    """The z (n,) at which balls come to rest at `places` (n, 2), within `span` above and below `height`."""
    levels = np.linspace(height + span, height - span, min(math.ceil(2 * span / _STEP), 200) + 1)
    x, y, z = np.broadcast_arrays(places[:, :1], places[:, 1:], levels)
    touches = distances_at(field, np.dstack([x, y, z])) <= radius
    return np.where(touches.any(axis=1), levels[touches.argmax(axis=1)], levels[-1])


def _square(half: float) -> Floats:
    """A grid (n, n, 2) that reaches `half` metres from the origin, which is its middle point."""
    count = math.ceil(half / _SPACING)
    return _SPACING * np.moveaxis(np.mgrid[-count : count + 1, -count : count + 1], 0, -1)
