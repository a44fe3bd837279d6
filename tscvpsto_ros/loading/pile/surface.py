"""The top of what has been seen in and around an area."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.world.scene import Box

MAX_AREA_SIDE = 60.0
# All in metres.
CELL = 0.05
SURROUNDINGS = 1.5  # around an area, into which its logs and the jaws may reach
_NOISE = 0.04  # between the points of one level cell
_HIDDEN = 0.1  # around a place, without a point
_LONE, _COMPANY = 0.1, 0.35  # a point is lone if it is that much above all but one in a square this wide


def check_area(area: Box) -> None:
    sizes = 2 * area.half_size
    if not (np.isfinite([*area.center, area.yaw]).all() and ((sizes > 0) & (sizes <= MAX_AREA_SIDE)).all()):
        cause = f"the area '{area.name}' must have a finite place, and sides of up to {MAX_AREA_SIDE:g} m"
        raise InputError(f"{cause} that are above 0", ErrorCode.INVALID_GOAL)


def turned(points: Floats, yaw: float) -> Floats:
    """`points` (..., 3) along axes that are turned by `yaw` about z."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return points @ np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]], points.dtype)


def is_inside(area: Box, points: Floats, margin: float = 0.0) -> NDArray[np.bool_]:
    """For `points` (..., 3) in the base frame."""
    return np.asarray(
        (np.abs(turned(points - area.center, area.yaw)) <= area.half_size + margin).all(axis=-1)
    )


def is_over(area: Box, points: Floats, margin: float = 0.0) -> NDArray[np.bool_]:
    """`is_inside` at any height."""
    return is_inside(area, points * (1.0, 1.0, 0.0) + area.center * (0.0, 0.0, 1.0), margin)


class Surface:
    """A height for each cell of a grid that lies along the area. Lone points, as from rain, are left out.

    Attributes:
        points: (n, 3) those that are kept, in the base frame.
        cells: (n,) the flat index of each in `heights`.
        heights: (nx, ny) z in the base frame; -inf where nothing was seen.
    """

    def __init__(self, area: Box, points: Floats) -> None:
        self.area, self._corner = area, -area.half_size[:2] - SURROUNDINGS
        self._shape = tuple((-2 * self._corner / CELL).astype(int) + 1)
        self.points = points[is_inside(area, points, SURROUNDINGS)].astype(float)
        self.cells = self._cells_of(self.points)
        self._measure()
        for _ in range(2):  # one drop may hide another
            tops = ndimage.rank_filter(
                self.heights, -3, size=round(_COMPANY / CELL), mode="constant", cval=-1e9
            )
            is_kept = self.points[:, 2] <= tops.ravel()[self.cells] + _LONE
            self.points, self.cells = self.points[is_kept], self.cells[is_kept]
            self._measure()

    @property
    def places(self) -> Floats:
        """(nx, ny, 2) the middle of each cell from that of the area, along the area's axes."""
        return np.asarray(self._corner + CELL * (np.moveaxis(np.indices(self._shape), 0, -1) + 0.5))

    @property
    def is_top(self) -> NDArray[np.bool_]:
        """(n,) whether each point is the highest of its cell."""
        return np.asarray(self.points[:, 2] >= self.heights.ravel()[self.cells])

    def highest(self, reach: float) -> Floats:
        """`heights`, each raised to the highest within `reach` metres along both axes."""
        return np.asarray(ndimage.maximum_filter(self.heights, 2 * round(reach / CELL) + 1))

    def lowest(self, reach: float) -> Floats:
        """The same for the lowest that were seen, on steep sides too; inf where there is none."""
        seen = np.where(np.isfinite(self.heights), self.heights, np.inf)
        np.minimum.at(seen.ravel(), self.cells, self.points[:, 2] + _NOISE)
        return np.asarray(ndimage.minimum_filter(seen, 2 * round(reach / CELL) + 1))

    def at(self, grid: Floats, points: Floats) -> Floats:
        """The entries (n,) of a `grid` like `heights` under `points` (n, 3); inf outside it."""
        offsets = turned(points - self.area.center, self.area.yaw)[:, :2]
        return np.where(
            (np.abs(offsets) < -self._corner).all(axis=1), grid.ravel()[self._cells_of(points)], np.inf
        )

    def patched(self, older: "Surface") -> "Surface":
        """This one, with the points of an `older` wherever it has none nearby."""
        is_hidden = np.isinf(self.at(self.highest(_HIDDEN), older.points))
        return Surface(self.area, np.vstack([self.points, older.points[is_hidden]]))

    def _cells_of(self, points: Floats) -> NDArray[np.intp]:
        offsets = turned(points - self.area.center, self.area.yaw)[:, :2] - self._corner
        return np.ravel_multi_index(tuple((offsets / CELL).astype(int).T), self._shape, mode="clip")

    def _measure(self) -> None:
        self.heights = np.full(self._shape, -np.inf)
        np.maximum.at(self.heights.ravel(), self.cells, self.points[:, 2])
