"""The body of a bunch: a bound before it has been lifted, and then what the LiDARs see of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.body import MAX_LOG_DIAMETER, MAX_LOG_LENGTH, WOOD_DENSITY, Log
from tscvpsto_ros.crane.grapple import Grapple
from tscvpsto_ros.loading.pile.grasps import Grasp
from tscvpsto_ros.loading.pile.sight import Glimpse
from tscvpsto_ros.loading.pile.surface import Surface

# All assumed. In metres:
_RISEN = 0.2  # of a return above what lay there
_SPREAD, _SHADOW = 0.15, 0.5  # within which something may have lain there, and where nothing was seen
_NEIGHBOURS = 0.2  # between returns from one log
_AT_JAWS = (1.1, 0.45)  # from the grip along and across, where what it holds comes into sight
_HIDDEN = 0.3  # of its length, beyond which an end is taken to be out of sight
_MOST_OFFSET = 0.5  # of its middle from the grip; with more, the jaws would come down among the stakes
_BETWEEN_TIPS = 0.06  # by which a log is seen to reach below tips that are about level with its axis
_UNSEEN = 0.05  # by which the far side of a bunch may stand out further
_THICK, _MOST_RADIUS = 0.87, 0.75  # of a jaw's length: of what full jaws hold, and of what may be carried
_MOST_LEAN = math.radians(11.0)
_GLIMPSES, _LEAST_POINTS = 6, 25


class Bunch(NamedTuple):
    """Metres along the grapple's axes, from its grip."""

    first: float  # end
    last: float
    radius: float
    lean: float  # rad of those axes from level
    depth: float  # of the lowest wood beside the jaws
    top: float  # the same of the highest

    @property
    def offset(self) -> float:
        """Of its middle."""
        return (self.first + self.last) / 2

    def sticks_out(self, grapple: Grapple) -> bool:
        return self.radius > _MOST_RADIUS * grapple.jaw_length

    def flaw(self, grapple: Grapple) -> str:
        """Why it is not to be carried, if there is a reason."""
        if self.sticks_out(grapple) or self.lean > _MOST_LEAN:
            return "it hangs too crooked"
        if abs(self.offset) > _MOST_OFFSET:
            return "it is gripped too far from its middle"
        is_pinched = grapple.log_drop + self.depth > grapple.lowest_drop + _BETWEEN_TIPS
        is_pinched |= grapple.log_drop + self.top > (grapple.frame_drop + grapple.lowest_drop) / 2
        return "a log hangs between the tips, by friction alone" * is_pinched

    def body(self, mass: float) -> Log:
        return _capsule(self.last - self.first, 2 * self.radius, mass)


EMPTY = Bunch(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def bound_for(grapple: Grapple, grasp: Grasp) -> Log:
    """As thick as full jaws, and as long as the logs that were seen there. The mass is that expected."""
    diameter = _THICK * grapple.jaw_length
    return _capsule(grasp.length - 0.3 * diameter, diameter, WOOD_DENSITY * grasp.volume)


def _capsule(length: float, diameter: float, mass: float) -> Log:
    """A log's body has round ends, and those cover a bunch's last part."""
    return Log(
        float(np.clip(length - 0.7 * diameter, length / 2, MAX_LOG_LENGTH)),
        min(diameter, MAX_LOG_DIAMETER),
        mass,
    )


def _from_jaws(points: Floats) -> Floats:
    """Those of `points` (n, 3), in the grapple's axes, that hang together with some at the jaws."""
    tree = KDTree(points)
    _, groups = connected_components(tree.sparse_distance_matrix(tree, _NEIGHBOURS), directed=False)
    is_near = (np.abs(points[:, 0]) < _AT_JAWS[0]) & (np.hypot(points[:, 1], points[:, 2]) < _AT_JAWS[1])
    return np.asarray(points[np.isin(groups, groups[is_near]) & (np.bincount(groups)[groups] > 3)])


def bunch_in(glimpses: Sequence[Glimpse], before: Surface, length: float, down: Point) -> Bunch | None:
    """What hangs at the jaws in the last `glimpses`, above the surface `before` they closed.

    Its logs were `length` metres long as they lay, and `down` is gravity's direction.
    None if there are too few glimpses to tell.
    """
    if len(glimpses := [each for each in glimpses if len(each.points)][-_GLIMPSES:]) < _GLIMPSES:
        return None
    near, found = before.highest(_SPREAD), []
    heights = np.where(np.isfinite(near), near, before.highest(_SHADOW))
    for _, points, grip in glimpses:
        below = before.at(heights, points)
        is_risen = np.isinf(below) | (points[:, 2] > below + _RISEN)
        found.append((points[is_risen] - grip.translation) @ grip.rotation)
    if len(wood := _from_jaws(np.vstack(found))) < _LEAST_POINTS:
        return EMPTY
    first, last = np.percentile(wood[:, 0], [0.5, 99.5]).tolist()
    if last - first < length - _HIDDEN:
        seen = max(-first, last, length / 2)
        first, last = (-seen, length - seen) if -first > last else (seen - length, seen)
    radius = float(np.percentile(np.hypot(wood[:, 1], wood[:, 2]), 97)) + _UNSEEN
    lean = math.asin(min(abs(float(glimpses[-1].grip.rotation[:, 0] @ down)), 1.0))
    beside = wood[np.argsort(np.abs(wood[:, 0]))[: len(wood) // 2]]
    return Bunch(first, last, radius, lean, *(-np.percentile(beside[:, 2], [4, 90])).tolist())
