"""Whether the load may be touching something. Then its angles are no swing, and it weighs less."""

import math
from enum import Enum

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import Geometry, tip_pose

_LIFTED = 0.35  # m, after which even the low end of a leaning log is in the air
_SNAGGING = 1.5  # m, within which a crooked log may still touch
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

    def enter(self, contact: Contact, positions: Floats, thickness: float = 0.0) -> None:
        """A bunch is free of its pile only once it has risen by its own `thickness` in metres."""
        self.now, self._place = contact, tuple(tip_pose(self._geometry, positions)[:3])
        self._way = max(_LIFTED, thickness)

    def is_near(self, positions: Floats) -> bool:
        return self._gone(positions) < _SNAGGING

    def extend(self, positions: Floats) -> None:
        """The load still slides along something."""
        self._way = max(self._way, self._gone(positions) + _PAST)

    def follow(self, positions: Floats) -> None:
        """A load that has been carried far enough from its rest is free."""
        if self.now in (Contact.RESTING, Contact.LIFTING) and self._gone(positions) > self._way:
            self.now = Contact.FREE

    def _gone(self, positions: Floats) -> float:
        return math.dist(tip_pose(self._geometry, positions)[:3], self._place)
