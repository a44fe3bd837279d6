"""Whether an IMU's gravity can be the base's: by its tilt, and by how the empty grapple hangs.

A mirrored axis leaves the tilt's size as it is, and does no harm on level ground. All thresholds are assumed.
"""

import math
from collections import deque

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.hang import swing_of, tilt_of

# In degrees: the tilt at which no truck stands, and the one below which no mirror could show.
_IMPOSSIBLE_TILT, TELLING_TILT = 30.0, 1.25
_FITS, _DIFFERS = math.radians(0.8), math.radians(2 * TELLING_TILT)
_WINDOW, _LEAST_SAMPLES = 1.5, 8  # s: over half a swing
_AT_REST = np.array([0.01] * 5 + [0.035] * 2)  # rad or m that each of the seven joints may move meanwhile
# What a driver or a mount can do to the base's x and y.
_MIRRORS = {
    "its x axis were mirrored": ((-1, 0), (0, 1)),
    "its y axis were mirrored": ((1, 0), (0, -1)),
    "it were turned by 180°": ((-1, 0), (0, -1)),
    "its x and y axes were swapped": ((0, 1), (1, 0)),
    "its x and y axes were swapped and mirrored": ((0, -1), (-1, 0)),
    "it were turned left by 90°": ((0, -1), (1, 0)),
    "it were turned right by 90°": ((0, 1), (-1, 0)),
}


def check_upright(down: Point) -> None:
    """Raises `ValueError` for a unit vector that cannot be gravity's direction in the base frame."""
    if (tilt := tilt_of(down)) > 180 - _IMPOSSIBLE_TILT:
        raise ValueError(
            "it has the base upside down. On level ground it must read +9.81 m/s² upward; "
            "check its sign and its frame"
        )
    if tilt > _IMPOSSIBLE_TILT:
        raise ValueError(
            f"it gives the base a tilt of {tilt:.0f}°, at which no truck stands; check its frame"
        )


class MirrorCheck:
    """A mirror that the grapple has once ruled out stays so, as a grapple may later lean on something."""

    def __init__(self) -> None:
        self._postures: deque[tuple[float, Floats]] = deque()
        self._possible, self._found = dict(_MIRRORS), ""

    def add(self, time: float, joints: Floats, down: Point) -> None:
        """The seven `joints` (7,) with an empty grapple, and the IMU's `down`, at a steady `time` in s."""
        postures = self._postures
        postures.append((time, joints))
        while postures[0][0] < time - _WINDOW:
            postures.popleft()
        rows = np.array([each for _, each in postures])
        is_long_enough = len(rows) >= _LEAST_SAMPLES and time - postures[0][0] > 0.8 * _WINDOW
        if not (is_long_enough and (np.ptp(rows, axis=0) <= _AT_REST).all()):
            return
        plumb = _plumb_line(rows.mean(axis=0))
        misfit = math.dist(plumb, down[:2])
        others = {name: math.dist(plumb, np.dot(each, down[:2])) for name, each in self._possible.items()}
        if misfit < _FITS:
            self._possible = {name: _MIRRORS[name] for name, other in others.items() if other < _DIFFERS}
        elif misfit > _DIFFERS and min(others.values(), default=math.inf) < _FITS:
            self._found = min(others, key=others.__getitem__)

    def check(self) -> None:
        """Raises `ValueError` from when a mirror has been found, until the grapple rules it out."""
        if self._found in self._possible:
            raise ValueError(
                f"the grapple hangs as if {self._found}, in the base frame. Check the IMU's axes and its "
                "frame, and that the grapple hangs free"
            )


def _plumb_line(joints: Floats) -> tuple[float, float]:
    """The x and y, in the base frame, of the unit vector along which the grapple hangs."""
    out, across = swing_of(joints).tolist()
    outward, sideways = math.sin(out) * math.cos(across), math.sin(across)
    cos, sin = math.cos(joints[0]), math.sin(joints[0])
    return cos * outward - sin * sideways, sin * outward + cos * sideways
