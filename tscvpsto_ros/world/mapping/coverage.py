"""In which directions a sensor gives returns, and where it has stopped doing so: its blind sectors.

A beam into the sky and a beam into a leaf both give nothing. The leaf shows itself by taking away more
than one thin obstacle could: a wide patch of returns, or all of a sector between two that still have theirs.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats, Floats32
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.world.transform import Transform

# Tiles are 7.5° of azimuth about the sensor's z axis, by an equal share of the sine of elevation.
SECTORS, _BANDS = 48, 16
_WIDE = 4  # sectors
# A tile or sector that usually has _USUAL returns is dark with less than this share of them.
_USUAL, _DARK = 4.0, 0.1
_SMOOTHING = 0.2
_SAME_TILT = 0.05  # rad
# A driver may send a turn in parts, or several sensors' clouds in one frame. All come within this time.
TURN = 0.45  # s
_MOST_PARTS = 256

Flags = NDArray[np.bool_]


class Coverage:
    """Of one sensor.

    Attributes:
        blind: (SECTORS,) in the last turn, from azimuth -π on.
        is_blinded: whether the last cloud had next to nothing of what is usual.
    """

    def __init__(self) -> None:
        self.blind, self.is_blinded = np.zeros(SECTORS, bool), False
        self._pose, self._up = Transform(), np.zeros(3)
        # The usual counts: of tiles in this view, and of sectors at this tilt, which slewing leaves alone.
        self._tiles, self._sectors = np.zeros((SECTORS, _BANDS)), np.zeros(SECTORS)
        self._ever = np.zeros((SECTORS, _BANDS), bool)
        self._turn: deque[tuple[float, NDArray[np.int64]]] = deque(maxlen=_MOST_PARTS)

    def update(self, time: float, pose: Transform, points: Floats, is_own: Flags, is_new_view: bool) -> None:
        """Take in a cloud's returns (n, 3), in the base frame. Those on the crane come and go with it."""
        self._pose = pose
        tiles = self._tiles_of(points)
        part, scene = (
            np.bincount(each, minlength=SECTORS * _BANDS).reshape(SECTORS, _BANDS)
            for each in (tiles, tiles[~is_own])
        )
        self._ever |= part > 0
        self._turn.append((time, part))
        while abs(time - self._turn[0][0]) > TURN:
            self._turn.popleft()
        lit = np.max([counts for _, counts in self._turn], axis=0)
        if is_new_view:
            self._tiles[:] = 0.0
        if np.linalg.norm(pose.rotation[2] - self._up) > _SAME_TILT:
            self._up, self._sectors[:] = pose.rotation[2], 0.0
        dark_tiles, dark = _is_dark(lit, self._tiles), _is_dark(lit.sum(axis=1), self._sectors)
        is_lit = lit.sum(axis=1) >= _USUAL
        blind = np.zeros(SECTORS, bool)
        for run in _runs(dark_tiles.sum(axis=1) > 0):
            blind[run] = len(run) >= _WIDE
        for run in _runs(dark):
            is_gap = is_lit[run[0] - 1] and is_lit[(run[-1] + 1) % SECTORS]
            blind[run] |= len(run) >= _WIDE or is_gap
        least = _DARK * self._sectors.sum()
        self.is_blinded = bool(part.sum() < least)
        # The sectors at a leaf's edges are covered in part.
        self.blind = blind | np.roll(blind, 1) | np.roll(blind, -1) | (blind.any() and lit.sum() < least)
        # What lies in another part of the turn is left as it was.
        for usual, counts, shown in (
            (self._tiles, scene, (part >= _DARK * lit) & ~self.blind[:, None]),
            (self._sectors, scene.sum(axis=1), (part.sum(axis=1) >= _DARK * lit.sum(axis=1)) & ~self.blind),
        ):
            share = _SMOOTHING if usual.any() else 1.0
            usual[shown] += share * (counts - usual)[shown]

    def is_blind_to(self, places: NDArray[np.floating]) -> Flags:
        """Which of the places (n, 3), in the base frame, lie in a blind sector."""
        return np.asarray(self.blind[self._tiles_of(places) // _BANDS])

    def covers(self, places: NDArray[np.floating]) -> Flags:
        """Which of the places (n, 3) lie in a direction from which this sensor has ever had a return."""
        return np.asarray(self._ever.ravel()[self._tiles_of(places)])

    def _tiles_of(self, places: NDArray[np.floating]) -> NDArray[np.int64]:
        local, tiles = np.empty((3, len(places)), np.float32), np.empty(len(places), np.int64)
        pose = np.vstack([self._pose.rotation, self._pose.translation], dtype=float)
        # A matrix product this large would wake BLAS's threads, which then spin for longer than it takes.
        _localise(np.require(places, float, ["C", "A", "W"]), pose, local)
        _number_tiles(local, np.arctan2(local[1], local[0]), tiles)
        return tiles


@leaf_kernel
def _localise(places: Floats, pose: Floats, local: Floats32) -> None:
    """`pose` (4, 3) is a rotation above a translation. Fills in `local` (3, n)."""
    for index in range(len(places)):
        x, y, z = places[index, 0] - pose[3, 0], places[index, 1] - pose[3, 1], places[index, 2] - pose[3, 2]
        for axis in range(3):
            local[axis, index] = x * pose[0, axis] + y * pose[1, axis] + z * pose[2, axis]


@leaf_kernel
def _number_tiles(local: Floats32, azimuths: Floats32, tiles: NDArray[np.int64]) -> None:
    for index in range(len(tiles)):
        x, y, z = float(local[0, index]), float(local[1, index]), float(local[2, index])
        band = min(int((z / (math.sqrt(x * x + y * y + z * z) + 1e-9) + 1.0) * 0.5 * _BANDS), _BANDS - 1)
        tiles[index] = int((azimuths[index] / (2 * math.pi) + 0.5) * SECTORS) % SECTORS * _BANDS + band


def _is_dark(counts: NDArray[np.int64], usual: Floats) -> Flags:
    return (usual >= _USUAL) & (counts < _DARK * usual)


def _runs(flags: Flags) -> list[NDArray[np.int64]]:
    """The indices of each unbroken run of set flags around the circle."""
    start = int(flags.argmin())
    found = np.flatnonzero(np.roll(flags, -start))
    runs = np.split(found, np.flatnonzero(np.diff(found) > 1) + 1)
    return [(run + start) % len(flags) for run in runs if len(run)]
