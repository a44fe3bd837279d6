"""What the LiDARs have lately seen of two areas, and of what hangs in the jaws."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.loading.pile.surface import SURROUNDINGS, Surface, is_inside
from tscvpsto_ros.world.scene import Box
from tscvpsto_ros.world.transform import Transform

_MOST_CLOUDS, _MOST_POINTS = 40, 150_000  # of one area
_BEYOND_ENDS, _BELOW_GRIP = 2.0, 0.9  # m within which a return may be from the load
_LATENCY = 0.3  # s from the middle of a sweep until it is heard of; assumed


class Glimpse(NamedTuple):
    """One cloud's returns."""

    stamp: float
    points: Floats  # (n, 3) in the base frame, without the crane but with its load
    grip: Transform  # of the point `log_drop` down the grapple, with x along a log and z up


class Sight:
    """Times are seconds on the stamps' clock. Clouds may come from another thread.

    Attributes:
        log: set it to what the grapple carries.
        now: about the present time.
        glimpses: of what is around that load, the newest last.
    """

    def __init__(self) -> None:
        self.log: Log | None = None
        self.now = -math.inf
        self.glimpses: deque[Glimpse] = deque(maxlen=_MOST_CLOUDS)
        self._clouds: dict[Box, deque[tuple[float, Floats]]] = {}
        self._changed_at: dict[Box, float] = {}

    def watch(self, *areas: Box) -> None:
        """Keep the returns from these areas, and from no others."""
        self._changed_at = dict.fromkeys(areas, -math.inf)
        self._clouds = {area: deque(maxlen=_MOST_CLOUDS) for area in areas}

    def add(self, cloud: Glimpse) -> None:
        self.now, points = cloud.stamp + _LATENCY, cloud.points
        if log := self.log:
            offsets = points - cloud.grip.translation
            is_near = np.hypot(offsets[:, 0], offsets[:, 1]) < log.length / 2 + _BEYOND_ENDS
            self.glimpses.append(cloud._replace(points=points[is_near]))
            points = points[~is_near | (offsets[:, 2] < -_BELOW_GRIP)]
        for area, clouds in self._clouds.items():
            if (is_there := is_inside(area, points, SURROUNDINGS)).any():
                clouds.append((cloud.stamp, points[is_there]))

    def disturb(self, area: Box, delay: float = 0.0) -> None:
        """What is seen of `area` up to `delay` seconds from now no longer counts."""
        self._changed_at[area] = self.now + delay

    def looks(self, area: Box) -> int:
        """How many clouds have shown `area` as it is."""
        return len(self._fresh(area))

    def surface(self, area: Box) -> Surface:
        return Surface(area, np.vstack([np.empty((0, 3)), *self._fresh(area)])[-_MOST_POINTS:])

    def _fresh(self, area: Box) -> list[Floats]:
        return [points for stamp, points in list(self._clouds[area]) if stamp > self._changed_at[area]]
