"""From four clicks to a pile's two areas, which lie along the base's axes. This imports no ROS."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.loading.pile.job import Task, check_task
from tscvpsto_ros.nodes.goal_tool.surfaces import surface_below
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.scene import Box

_PROMPTS = (
    "click a corner of the ground around the pile",
    "click the opposite corner",
    "click the top of a stake at a corner of the bunk, or a corner on the ground",
    "click the opposite one",
)
# All in metres, and assumed.
_LEAST_SIDE, _HALF_STAKE = 1.0, 0.15
_DEPTH, _OPEN_HEIGHT = 3.0, 1.5  # of an area below its clicks, and of a stack without stakes
_LEAST_STAKE = 0.3  # above what lies between


class PileChoice:
    """Attributes:
    areas: the source and then the destination, as far as they have been marked.
    """

    def __init__(self) -> None:
        self.areas: list[Box] = []
        self._corner: Floats | None = None

    @property
    def prompt(self) -> str:
        return _PROMPTS[2 * min(len(self.areas), 1) + (self._corner is not None)]

    @property
    def task(self) -> Task | None:
        return Task(self.areas[0], self.areas[1]) if len(self.areas) == 2 else None

    def click(self, field: DistanceField, point: Floats) -> None:
        """At `point` (3,). Clicks after the fourth mark the destination anew. Raises `InputError`."""
        del self.areas[1:]
        if (surface := surface_below(field, point, LEVEL)) is None:
            raise InputError("the map has no surface under that point")
        first, self._corner = self._corner, None
        if first is None:
            self._corner = surface
            return
        low, high = np.minimum(first, surface), np.maximum(first, surface)
        if (high - low)[:2].min() < _LEAST_SIDE:
            raise InputError(
                f"those corners are less than {_LEAST_SIDE:g} m apart along x or y; {self.prompt}"
            )
        if not self.areas:
            self.areas.append(_box(low - (0.0, 0.0, _DEPTH), high + (0.0, 0.0, _DEPTH), "source"))
            return
        floor = surface_below(field, np.append((low + high)[:2] / 2, high[2] + _LEAST_STAKE), LEVEL)
        has_stakes = floor is not None and floor[2] < low[2] - _LEAST_STAKE
        inset, top = _HALF_STAKE * has_stakes, low[2] + _OPEN_HEIGHT * (not has_stakes)
        destination = _box(low + (inset, inset, -_DEPTH), np.append(high[:2] - inset, top), "destination")
        check_task(Task(self.areas[0], destination))
        self.areas.append(destination)


def _box(low: Floats, high: Floats, name: str) -> Box:
    return Box((low + high) / 2, (high - low) / 2, 0.0, name)
