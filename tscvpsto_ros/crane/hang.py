"""How the load hangs on this site: which way is down, and how far from its middle the log is gripped."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.body import MAX_LOG_DIAMETER, MAX_LOG_LENGTH, Body, Log
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL, Balance
from tscvpsto_ros.errors import CraneError, ErrorCode

# In degrees: where gravity is known, and where it is learnt from the grapple.
MOST_TILT, MOST_LEARNT_TILT = 10.0, 3.0
_TILT_TOLERANCE = 0.75
# A grip's offset is worked out from a lean, by masses that are only known to a quarter or so.
_OFFSET_DOUBT = 0.25
_ROOM_FOR_TILT, _LEAST_ROOM = 6.0, 0.06  # m for each radian of doubt, and m
_LEAST_TILT, _LEAST_OFFSET = 0.4, 0.04  # degrees and metres


class Hang(NamedTuple):
    down: Point = LEVEL  # a unit vector in the base frame
    grip_offset: float = 0.0  # m from the grip to the log's middle, along the yaw

    def rounded(self) -> "Hang":
        """Without what may be noise, so that a level crane with a centred log always gets the same plan."""
        return Hang(
            self.down if tilt_of(self.down) > _LEAST_TILT else LEVEL,
            self.grip_offset if abs(self.grip_offset) > _LEAST_OFFSET else 0.0,
        )


PLUMB = Hang()


def unit_vector(vector: ArrayLike) -> Point:
    """The direction of a finite vector (3,) that is not zero."""
    x, y, z = np.asarray(vector, dtype=float).tolist()
    length = math.hypot(x, y, z)
    return x / length, y / length, z / length


def tilt_of(down: Point) -> float:
    """The base's angle from level, in degrees."""
    return math.degrees(math.atan2(math.hypot(down[0], down[1]), -down[2]))


def check_tilt(down: Point, most: float = MOST_TILT, remedy: str = "level the truck") -> None:
    """Refuse a base that is more than `most` degrees off level."""
    if (tilt := tilt_of(down)) > most + _TILT_TOLERANCE:
        cause = f"the base has a tilt of {tilt:.1f}°, and the limit is {most:g}°; {remedy}"
        raise CraneError(ErrorCode.EXCESSIVE_TILT, cause)


def check_learnt_tilt(down: Point, doubt: float) -> None:
    """The same for a direction that the grapple has shown, with a standard deviation of `doubt` radians."""
    if tilt_of(down) - _TILT_TOLERANCE - 0.5 * math.degrees(doubt) > MOST_LEARNT_TILT:
        remedy = f"that is by how the grapple hangs. Up to {MOST_TILT:g}° needs an IMU or the scene's gravity"
        check_tilt(down, MOST_LEARNT_TILT, remedy)


def balance_of(crane: Crane, log: Log | None, hang: Hang) -> Balance:
    hanging, log_mass = crane.dynamics.hanging, log.mass if log else 0.0
    mass = float(hanging.masses[1:].sum()) + log_mass
    centre = (float(hanging.masses[1:] @ hanging.drops[1:]) + log_mass * crane.body.log_drop) / mass
    link = hanging.link_length + float(hanging.masses[0] * hanging.drops[0]) / mass
    return Balance(hang.down, log_mass * hang.grip_offset / mass, centre - hanging.link_length, link)


def hanging_body(crane: Crane, log: Log | None, hang: Hang) -> Body:
    """The crane with its load as it hangs. The log is lengthened by the doubt about its offset."""
    body = crane.body.carrying(log)._replace(
        link_length=crane.dynamics.hanging.link_length, balance=balance_of(crane, log, hang)
    )
    if log is None:
        return body
    shift = float(hang.grip_offset)
    return body._replace(log_shift=shift, log_length=body.log_length + 2 * _OFFSET_DOUBT * abs(shift))


def with_room_for_doubt(log: Log | None, tilt_doubt: float) -> list[Log]:
    """Larger logs to try first, the largest first, while a lean may be the slope's or the grip's."""
    most = _ROOM_FOR_TILT * tilt_doubt
    if log is None or not most > _LEAST_ROOM:
        return []
    # Where a cab leaves no room along the log, there may still be some around it.
    return [
        Log(
            min(log.length + 2 * along, MAX_LOG_LENGTH),
            min(log.diameter + around, MAX_LOG_DIAMETER),
            log.mass,
        )
        for along, around in ((most, most), (most / 2, most / 2), (-most / 2, most))
    ]


def swing_of(joints: Floats) -> Floats:
    """The swing outward and across from the column's axis, (..., 2), for all seven joints (..., 7)."""
    return np.stack([joints[..., 5] + joints[..., 1] + joints[..., 2] - math.pi / 2, joints[..., 6]], axis=-1)
