"""Where the next bunch goes: in the lowest place across the destination, with its ends in line."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.loading.pile.surface import CELL, Surface, turned

# All in metres, and assumed.
_STEP = 0.1  # between the places that are tried
_BESIDE_STAKES = 0.32  # that the body of a bunch keeps from the area's sides; opening jaws spread it there
_BEARING = 0.3  # to either side of a bunch's middle, where it is borne
_SETTLING = 0.1  # by which it may come down past a single high log
_SIDE_FIRST = 0.25  # of height, that a place is worth for each metre from the middle
_FROM_CAB = 0.35  # that the body's end keeps from what stands higher than the load can grow
_WALL = 0.2  # of width, from which that is no cluster of raindrops
_LEAST_HEADROOM = 0.2  # below the area's top, for one more log


class Place(NamedTuple):
    pose: Floats  # (4,) on what will bear the bunch's middle, and its yaw
    depth: float  # m below the highest wood beside it


def find_places(surface: Surface, body: Log) -> list[Place]:
    """For a bunch with this `body`, the best first. None is left in a full area.

    Logs lie along the area's longer side, as near to its middle as a cab allows.
    Where nothing is seen, none is set down.
    """
    area = surface.area
    is_across = int(area.half_size[1] > area.half_size[0])
    yaw = area.yaw + is_across * math.pi / 2
    along, aside = np.moveaxis(surface.places, -1, 0)[:: 1 - 2 * is_across]
    aside, heights = aside * (1 - 2 * is_across), surface.heights
    top = area.center[2] + area.half_size[2]
    most = max(area.half_size[1 - is_across] - body.diameter / 2 - _BESIDE_STAKES, 0.0)
    rows, counts = np.unique(
        along[(np.abs(aside) < max(most, _BEARING)) & (heights > top)], return_counts=True
    )
    walls, reach = rows[counts >= _WALL / CELL], (body.length + body.diameter) / 2
    first, last = walls[walls < -reach / 2].max(initial=-np.inf), walls[walls > reach / 2].min(initial=np.inf)
    spare = max(area.half_size[is_across] - body.length / 2, 0.0)
    middle = np.clip(np.clip(0.0, first + reach + _FROM_CAB, last - reach - _FROM_CAB), -spare, spare)
    is_under = (np.abs(along - middle) < body.length / 2) & (np.abs(along) < area.half_size[is_across])
    is_under &= np.isfinite(heights)
    aside, heights = aside[is_under], heights[is_under]
    ranked, reaches = [], np.maximum([0.0, body.diameter / 2, body.diameter / 2 + _BESIDE_STAKES], _BEARING)
    for place in np.linspace(-most, most, 2 * math.ceil(most / _STEP) + 1).tolist():
        below, around, beside = (heights[np.abs(aside - place) < each] for each in reaches)
        if not len(below):
            continue
        support = max(np.percentile(below, 92), np.percentile(around, 99.5) - _SETTLING)
        if support < top - _LEAST_HEADROOM:
            x, y, _ = area.center + turned(np.array([middle, place, 0.0]), -yaw)
            depth = max(float(np.percentile(beside, 92) - support), 0.0)
            ranked.append(
                ((below.mean() + support) / 2 - _SIDE_FIRST * abs(place), depth, x, y, support, yaw)
            )
    return [Place(np.array(pose), depth) for _, depth, *pose in sorted(ranked)]
