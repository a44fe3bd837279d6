"""Carrying a log until it rests on its destination."""

import math
from collections.abc import Callable

import numpy as np

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.goals import Aim, press_for, undercarriage
from tscvpsto_ros.loading.mover import Mover, has_moved, require
from tscvpsto_ros.loading.rig import Job, Outcome, Redirect
from tscvpsto_ros.world.field import point_distance

_MOVES, _DESCENTS = 6, 2  # in all, and below the destination in search of a support
_REDIRECTS = 3
# All in metres.
_FEELING = 0.3  # of each such descent
_EARLY = 0.12  # by which a log may land too high, and as much again as it is thick on a wide support
_BORNE = 0.08  # half of the most between a log and what the map has below it
_BLUR = 0.3  # by which a map may widen a single log
_SAME_TOUCH, _REBOUND = 0.1, 0.075
_OFF_CENTRE = 0.12  # of the grip, that is worth a new plan; a log's taper alone may seem nearly that


class EmptyGrab(Exception):
    """The jaws hold nothing, and the crane has been brought to rest."""


def carry(mover: Mover, aim: Aim, locate: Callable[[], Job]) -> Outcome:
    """Returns the last move's outcome, once a log that was felt in the jaws rests on something."""
    aim.offset = 0.0 if aim.retreat else mover.rig.hang().grip_offset
    watch, (_, place, log), descents, landed_at = _Watch(mover, aim), locate(), 0, math.inf
    for _ in range(_MOVES):
        outcome = _make(mover, aim, watch)
        has_landed, height = mover.has_landed(outcome), mover.height_above(aim)
        early = height - undercarriage(mover.crane, log)
        if not (has_landed and early < log.diameter + _EARLY):
            require(outcome)
        if has_moved(place, destination := locate().destination):
            place, descents = destination, 0
            vars(aim).update(vars(mover.aim(place, log, is_held=True)) | {"offset": aim.offset})
        elif not mover.can_feel:
            if _is_borne(mover, log):
                return outcome
            break
        elif not has_landed:
            if (descents := descents + bool(aim.press)) > _DESCENTS:
                break
            aim.place = aim.place + np.append(bool(aim.press) * _FEELING * aim.down, 0.0)
            aim.press, aim.approach, aim.retreat = press_for(mover.crane, log), _FEELING, 0.0
        elif not (_is_borne(mover, log) or abs(height - landed_at) < _SAME_TOUCH):
            # A tip can also stall in the air, so a support that the map lacks must be felt twice.
            landed_at, aim.approach, aim.retreat = height, _FEELING + max(height, 0.0), _FEELING
        elif early > _EARLY and not all(_is_borne(mover, log, side) for side in (-1, 1)):
            cause = f"it has landed {early:.2f} m too high and would roll off, so the jaws keep hold"
            raise CraneError(ErrorCode.GOAL_IN_COLLISION, cause)
        elif mover.holding is Holding.HOLDING:
            return _set_down(mover, aim, watch.lowest) if height > watch.lowest + _REBOUND else outcome
        else:
            raise CraneError(ErrorCode.NO_GRIP, "it was never felt in the jaws, which stay closed")
    raise CraneError(ErrorCode.INVALID_GOAL, "nothing bears it at its destination, so the jaws keep hold")


def _set_down(mover: Mover, aim: Aim, height: float) -> Outcome:
    """The tip has risen again from its touch, `height` metres above the aim, and goes back there."""
    aim.press, aim.approach, aim.retreat = -height, aim.least + height, _FEELING
    if not mover.has_landed(outcome := mover.make(aim)):
        require(outcome)
    return outcome


def _make(mover: Mover, aim: Aim, watch: "_Watch") -> Outcome:
    watch.lowest = math.inf
    try:
        watch.feel()
        return mover.make(aim, watch)
    except CraneError as error:
        if error.code is ErrorCode.NO_GRIP:
            raise EmptyGrab from None
        raise


def _is_borne(mover: Mover, log: Log, side: int = 0) -> bool:
    """Whether the map has something just below the grip, or below a place well to one `side` of it."""
    rig, drop = mover.rig, mover.crane.body.log_drop + log.diameter / 2
    x, y, z, yaw = tip_pose(mover.crane.geometry, rig.joints())
    aside = side * (log.diameter + _BLUR) * np.array([-math.sin(yaw), math.cos(yaw), 0.0])
    below = (x, y, z) + aside + (drop + _BORNE) * np.array(rig.hang().down)
    return point_distance(rig.field().grid, *below.tolist()) < _BORNE


class _Watch:
    """Ends a carry with empty jaws, and redirects one whose log turns out to be gripped off its middle."""

    def __init__(self, mover: Mover, aim: Aim) -> None:
        self._mover, self._aim, self._start = mover, aim, mover.tip
        self._has_held, self._redirects = False, 0
        self.lowest = math.inf  # m above the aim that the tip has been on this descent

    def feel(self) -> None:
        holding = self._mover.holding
        if holding is Holding.EMPTY and self._has_held:
            raise CraneError(ErrorCode.LOAD_LOST, "it has fallen out of the jaws")
        if holding is Holding.EMPTY:
            raise CraneError(ErrorCode.NO_GRIP, "the jaws have closed on nothing")
        self._has_held |= holding is Holding.HOLDING

    def __call__(self) -> None:
        mover, aim = self._mover, self._aim
        self.feel()
        height = mover.height_above(aim)
        is_above = math.dist(mover.tip, aim.target[:3]) < abs(height) + _FEELING and height < aim.least
        self.lowest = min(self.lowest, height) if is_above else math.inf
        offset = mover.rig.hang().grip_offset
        if self._has_held and self._redirects < _REDIRECTS and abs(offset - aim.offset) > _OFF_CENTRE:
            gone, left = (math.dist(mover.tip, place[:3]) for place in (self._start, aim.target))
            if aim.approach < left < gone:  # by half-way the offset is well known
                aim.offset, self._redirects = offset, self._redirects + 1
                raise Redirect
