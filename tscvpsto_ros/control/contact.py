"""Whether the load may be touching something. Then its angles are no swing, and it weighs less."""

import math
from enum import Enum

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import Geometry, tip_pose

_LIFTED = 0.35  # m, after which even the low end of a leaning log is in the air
_PAST = 0.05  # m beyond what it has slid along


class Contact(Enum):
    FREE = "free"
    DESCENDING = "descending"  # on an approach, where it may touch down at any time
    RESTING = "resting"  # it has touched down, or may have
    LIFTING = "lifting"  # on its way from there


class ContactState:
    """`now` is the state. Joint positions have shape (5,)."""

    def __init__(self, geometry: Geometry) -> None:
        self.now, self._geometry = Contact.FREE, geometry
        self._place = (0.0, 0.0, 0.0)  # of the tip, where the load last may have touched
        self._way = _LIFTED  # m from there, after which it is free

    def enter(self, contact: Contact, positions: Floats) -> None:
        self.now, self._place = contact, tuple(tip_pose(self._geometry, positions)[:3])
        self._way = _LIFTED

    def extend(self, positions: Floats) -> None:
        """The load still slides along something."""
        tip = tuple(tip_pose(self._geometry, positions)[:3])
        self._way = max(self._way, math.dist(tip, self._place) + _PAST)

    def follow(self, positions: Floats) -> None:
        """A load that has been carried far enough from its rest is free."""
        is_leaving = self.now in (Contact.RESTING, Contact.LIFTING)
        if is_leaving and math.dist(tip_pose(self._geometry, positions)[:3], self._place) > self._way:
            self.now = Contact.FREE
