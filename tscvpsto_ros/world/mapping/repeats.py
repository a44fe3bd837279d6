"""Finds a driver that sends an old cloud again under a fresh stamp."""

import zlib
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.world.transform import Transform

_REMEMBERED = 256  # clouds, of all sensors: a turn may come in many
# More than the noise of the joints: m and rad of a sensor, and either of a joint.
_SAME_POSE, _SAME_POSTURE = (0.02, 0.005), 0.01


class View(NamedTuple):
    """What a cloud was taken from."""

    sensor: Transform | None
    joints: Floats  # (5,)

    def is_same(self, other: "View") -> bool:
        if self.sensor and other.sensor and not self.sensor.is_near(other.sensor, *_SAME_POSE):
            return False
        return bool(np.abs(self.joints - other.joints).max() <= _SAME_POSTURE)


class Repeats:
    """No real sensor measures the same points twice. A simulated one may, while nothing moves."""

    def __init__(self) -> None:
        self._first: OrderedDict[tuple[str, int, int], tuple[float, View]] = OrderedDict()

    def first_view(self, frame: str, stamp: float, points: Floats, view: View) -> View | None:
        """Note a cloud's `points` (n, 3). Returns their first view, if they came under another stamp."""
        key = frame, len(points), zlib.crc32(np.ascontiguousarray(points).data)
        first_stamp, first = self._first.setdefault(key, (stamp, view))
        self._first.move_to_end(key)
        if len(self._first) > _REMEMBERED:
            self._first.popitem(last=False)
        # A blind sensor's clouds are all alike too.
        return first if stamp != first_stamp and np.nan_to_num(points, posinf=0, neginf=0).any() else None
