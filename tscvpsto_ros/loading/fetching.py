"""Bringing open jaws around a lying log, and bringing back jaws that have missed it."""

import math
from collections.abc import Callable

from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.loading.goals import Aim
from tscvpsto_ros.loading.mover import Mover, has_moved, require
from tscvpsto_ros.loading.rig import Job, Outcome

_TRIES = 3
# In metres from where the tip grips: jaws that land higher are on the log, and nearer ones may close.
_AROUND, _NEAR = 0.12, 0.07
_STEADY_TIME = 0.25  # s for which they must have been that near


def fetch(mover: Mover, aim: Aim, locate: Callable[[], Job]) -> Outcome:
    """Returns the last move's outcome. The jaws are then open, or have begun to close."""
    for _ in range(_TRIES):
        source, watch = aim.place, JawWatch(mover, aim, locate)
        outcome = mover.make(aim, watch)
        if not (has_landed := mover.has_landed(outcome)):
            require(outcome)
        if watch.is_closing:
            return outcome
        is_on_top = has_landed and mover.height_above(aim) > _AROUND
        if is_on_top or mover.is_stroking or mover.rig.jaws is not JawState.OPEN:
            mover.stroke(None, None)
        job = locate()
        if not (is_on_top or has_moved(source, job.source)):
            return outcome
        aim = mover.aim(job.source, job.log, is_held=False)
    if is_on_top:
        raise CraneError(ErrorCode.NO_GRIP, "the jaws land on something above it, or do not open")
    raise CraneError(ErrorCode.FRAME_ERROR, "its source keeps moving against the crane")


def put_back(mover: Mover, job: Job) -> None:
    """Even jaws that seem empty open only at the ground."""
    aim = mover.aim(job.source, job.log, is_held=False, lifts=False)
    if math.dist(mover.tip, aim.target[:3]) > _AROUND:
        outcome = mover.make(aim)
        if outcome.code in REQUESTED:
            require(outcome)
        if outcome.code and not mover.has_landed(outcome):
            cause = f"the jaws have closed on nothing, and stay closed: {outcome.message}"
            raise CraneError(ErrorCode.NO_GRIP, cause)
    mover.stroke(job.log, None)


class JawWatch:
    """Works the jaws as soon as they are around the log, while the move is still coming to rest.

    Jaws of unknown state open only there, as they may hold something that is too light to feel.
    """

    def __init__(self, mover: Mover, aim: Aim, locate: Callable[[], Job]) -> None:
        self._mover, self._aim, self._locate = mover, aim, locate
        self.is_closing, self._away_at = False, math.inf

    def __call__(self) -> None:
        mover, now = self._mover, self._mover.rig.now()
        if mover.is_stroking:
            return
        gap = math.dist(mover.tip, self._aim.target[:3])
        self._away_at = now if gap > _NEAR else self._away_at
        if mover.rig.jaws is JawState.UNKNOWN and gap < _AROUND:
            mover.begin_stroke(None)
        elif mover.rig.jaws is JawState.OPEN and mover.can_feel and now > self._away_at + _STEADY_TIME:
            job = self._locate()
            if not has_moved(self._aim.place, job.source):
                self.is_closing = True
                mover.begin_stroke(job.log)
