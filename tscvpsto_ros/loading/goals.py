"""Where the tip goes for a log, and what to try when the planner refuses that."""

import math
from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import GRAPPLE, Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.loading.rig import Goal
from tscvpsto_ros.planning.contact import MAX_CONTACT_DISTANCE

_HEADROOM = 0.16  # m between the grapple and a lying log, where the straight stretch begins
_FELT = 0.17  # m that a move must aim beyond a touch, for the tracker to feel it
_CROSSED = 0.35  # of their sweep below the log_drop, by which crossed tips stand out below a log; assumed
_LONGER = 1.4  # times, for each further try
_OTHER_HEADING = (ErrorCode.GOAL_UNREACHABLE, ErrorCode.GOAL_IN_COLLISION, ErrorCode.NO_PATH)


@dataclass
class Aim:
    """A move that brings a point of the grapple to `place` (4,). Lengths are in metres.

    Attributes:
        drop: of that point below the tip.
        least: the usual length of a lift.
        offset: of that point from the grip, along the yaw.
        press: by which the goal is lower still, so that the move ends on a touch-down.
        presses: as in `Goal`.
    """

    place: Floats
    down: Floats  # (3,) gravity's direction
    drop: float
    approach: float
    retreat: float
    least: float
    offset: float = 0.0
    press: float = 0.0
    presses: bool = False

    @property
    def target(self) -> Floats:
        """The tip's pose (4,) without the press. On a slope it is uphill of the place."""
        along = np.array([math.cos(self.place[3]), math.sin(self.place[3]), 0.0])
        return self.place - np.append(self.drop * self.down + self.offset * along, 0.0)

    @property
    def goal(self) -> Goal:
        approach = min(self.approach + self.press, MAX_CONTACT_DISTANCE)
        return Goal(
            self.target + np.append(self.press * self.down, 0.0), approach, self.retreat, self.presses
        )


def nearer_heading(crane: Crane, joints: Floats, place: Floats) -> Floats:
    """A log lies the same either way round, so `place` (4,) gets the yaw that turns the rotator less."""
    x, y, _, yaw = tip_pose(crane.geometry, joints)
    unturned = yaw + math.atan2(place[1], place[0]) - math.atan2(y, x)
    return np.append(place[:3], unturned + math.remainder(place[3] - unturned, math.pi))


def aim_at(crane: Crane, joints: Floats, hang: Hang, place: Floats, log: Log, is_held: bool) -> Aim:
    place = nearer_heading(crane, joints, place)
    drop = crane.body.log_drop if is_held else crane.grapple.gripping_drop(log.diameter)
    distance = contact_distance(crane, log)
    return Aim(place, np.array(hang.down), drop, distance, distance, distance)


def contact_distance(crane: Crane, log: Log) -> float:
    """The lift or descent that takes the grapple just over a lying log."""
    body = crane.body
    below = max(body.grapple_bottom + body.radii[GRAPPLE] - body.log_drop, log.diameter / 2)
    return float(min(below + log.diameter / 2 + _HEADROOM, MAX_CONTACT_DISTANCE))


def press_for(crane: Crane, log: Log) -> float:
    """Jaws draw a thin log up to their frame, and so may touch down later than it would."""
    return _FELT + max(-undercarriage(crane, log), 0.0)


def undercarriage(crane: Crane, log: Log) -> float:
    """Metres by which the crossed tips of closed jaws reach below where `log` is taken to end."""
    grapple = crane.grapple
    crossed = _CROSSED * (grapple.lowest_drop - grapple.log_drop)
    return grapple.frame_drop + log.diameter / 2 + crossed - grapple.log_drop


def _longer(distance: float) -> float:
    return min(_LONGER * distance, MAX_CONTACT_DISTANCE)


class Adapter:
    """Changes an `Aim` after each refusal."""

    def __init__(self, aim: Aim) -> None:
        self._aim, self._first = aim, (aim.approach, aim.press)
        self._has_turned = False

    def adapt(self, code: ErrorCode) -> bool:
        """False if nothing is left to try."""
        aim = self._aim
        if code is ErrorCode.START_IN_COLLISION and aim.retreat < MAX_CONTACT_DISTANCE:
            aim.retreat = aim.least if aim.retreat < aim.least else _longer(aim.retreat)
        elif code is ErrorCode.GOAL_IN_COLLISION and aim.approach < MAX_CONTACT_DISTANCE:
            aim.approach = _longer(aim.approach)
        elif (
            code in _OTHER_HEADING and aim.press > 0
        ):  # something lies there already, or the reach ends there
            aim.approach, aim.press = self._first[0], 0.0
        elif code in _OTHER_HEADING and not self._has_turned:
            aim.place, self._has_turned = aim.place + (0.0, 0.0, 0.0, math.pi), True
            aim.approach, aim.press = self._first
        else:
            return False
        return True
