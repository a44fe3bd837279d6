"""The moves and strokes for one bunch, and what is tried when one of them fails."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.fetching import JawWatch
from tscvpsto_ros.loading.goals import Aim
from tscvpsto_ros.loading.mover import Mover, require
from tscvpsto_ros.loading.pile.bunch import EMPTY, Bunch, bunch_in
from tscvpsto_ros.loading.pile.bunk import Place
from tscvpsto_ros.loading.pile.grasps import Grasp
from tscvpsto_ros.loading.pile.moves import DESCENT, LIFT, REFUSALS, Moves
from tscvpsto_ros.loading.pile.sight import Sight
from tscvpsto_ros.loading.pile.surface import Surface, is_over
from tscvpsto_ros.loading.rig import Job, Outcome
from tscvpsto_ros.world.field import empty_field

# All assumed. In metres:
_STEP = 0.12  # between the heights that are tried for setting a bunch down
_ROOM = 0.04  # under the tips' way there: jaws that open on the load would push the crane up
_ON_TOP, _DOWN = 0.35, 0.25  # by which jaws may end too high and still close, and still open
_NEAR = 0.4  # to its place, for a bunch that has landed
_MOST_SHORT = 0.5  # of its old place, at which a bunch that sticks out far may be let go
_SQUEEZING, _LIFTED = 0.02, 0.55  # of a lift, after which the jaws close once more, and the bunch is seen
_PLACES = 5  # that are tried for one bunch
_LOOKING_TIME, _CLEARING_TIME = 3.0, 15.0  # s; in the second the map forgets wood that has moved
# What wood does to a move in and over its pile.
_SNAGS = (ErrorCode.COLLISION, ErrorCode.LOAD_LOST)


class Refused(CraneError):
    """There is no way to a grasp. The jaws are empty."""


class BadGrip(CraneError):
    """What the jaws have closed on is not to be carried. The crane rests."""


class Dropped(BadGrip):
    """The bunch seems to have fallen on its way."""


class _NearEnough(CraneError):
    """Ends a move that needs no exact place, without its checks at the goal."""


@dataclass
class Grip:
    """One grasp on its way, and the surface `before` it."""

    grasp: Grasp
    before: Surface
    pose: Floats | None = None  # (4,) of the tip, before the lift
    seen: Bunch | None = None  # in the jaws, after it


class Handler:
    def __init__(self, mover: Mover, sight: Sight) -> None:
        self._mover, self._moves, self._sight, self._rig = mover, Moves(mover), sight, mover.rig

    @property
    def body(self) -> Log:
        assert self._sight.log is not None
        return self._sight.log

    @property
    def weighed(self) -> float:
        """The bunch's kg; those expected where nothing has weighed it."""
        sensed = self._rig.sensed()
        return sensed.weight.mass if sensed and math.isfinite(sensed.weight.deviation) else self.body.mass

    def open_if_empty(self) -> None:
        """For jaws that are neither open nor said to hold anything."""
        if self._mover.holding is not Holding.EMPTY:
            cause = "the jaws are not open and may hold a log; open them first"
            raise CraneError(ErrorCode.INVALID_PAYLOAD, cause)
        self._mover.stroke(None, None)

    def fetch(self, grasp: Grasp, body: Log, onward: Place) -> None:
        """Bring the jaws down at `grasp`, for a bunch with this `body`. Raises `Refused` or `BadGrip`."""
        mover, moves = self._mover, self._moves
        aim = moves.to_grasp(grasp)
        if (
            refusal := moves.vet(aim, body, empty_field())
            or moves.vet(aim, None)
            or moves.vet_lift(aim, body)
        ):
            raise Refused(refusal.code, refusal.message)
        self._rig.announce([aim.target, moves.to_place(onward).target, aim.target + 1e-3])
        job = Job(aim.place, aim.place, body)
        outcome = moves.make(aim, watch := JawWatch(mover, aim, lambda: job, _ON_TOP))
        is_at_pile = bool(outcome.duration) and math.dist(mover.tip, aim.target[:3]) < aim.approach
        if outcome.code and not (mover.has_landed(outcome) or (outcome.code in _SNAGS and is_at_pile)):
            if outcome.code in REFUSALS and not mover.is_stroking:
                raise Refused(outcome.code, outcome.message)
            require(outcome)
        moves.note_down()
        if outcome.code:
            mover.forget_stroke()
        if watch.is_closing:
            return
        if mover.is_stroking or self._rig.jaws is not JawState.OPEN:  # they may have held something
            mover.stroke(None, None)
        if mover.height_above(aim) > _ON_TOP:
            raise BadGrip(ErrorCode.NO_GRIP, "the jaws land on something above it")

    def close(self, body: Log) -> None:
        self._sight.log = body
        if self._mover.is_stroking or self._rig.jaws is not JawState.CLOSED:
            self._mover.stroke(body, body)
            self._moves.note_down()

    def lift(self, grip: Grip) -> None:
        """Draw the bunch out of its pile, and give it the body that is then seen. Raises `BadGrip`.

        It rises slowly, which leaves the jaws the oil to close on what comes loose.
        """
        mover, began = self._mover, self._mover.tip[2]
        grip.pose = self._moves.pose if grip.pose is None else grip.pose
        seen_from, has_squeezed = math.inf, False

        def watch() -> None:
            nonlocal seen_from, has_squeezed
            if not has_squeezed and mover.tip[2] > began + _SQUEEZING:
                has_squeezed = True
                self._rig.move_jaws(close=True)
            if mover.tip[2] < began + _LIFTED:
                seen_from = self._sight.now
            elif self._rig.jaws is JawState.CLOSED and mover.tip[2] > began + LIFT - _STEP:
                raise _NearEnough(ErrorCode.PREEMPTED, "")

        outcome = Outcome()
        with contextlib.suppress(_NearEnough):
            outcome = self._moves.rise(LIFT, watch)
        if outcome.code not in REFUSALS + _SNAGS:
            require(outcome)
        mover.wait(_LOOKING_TIME, lambda: self._rig.jaws is not JawState.CLOSING)
        if not outcome.code and self._rig.jaws is not JawState.CLOSED:
            raise CraneError(ErrorCode.VALVES_DISABLED, "the jaws were stopped")
        if mover.tip[2] < began + _LIFTED:
            raise BadGrip(outcome.code, outcome.message)
        self._inspect(grip, grip.before, seen_from)
        if outcome.code is ErrorCode.COLLISION:
            raise BadGrip(outcome.code, outcome.message)
        if self._rig.jaws is not JawState.CLOSED:  # the move's end has halted them
            mover.stroke(self.body, self.body)

    def carry(self, places: list[Place], load: Surface, grip: Grip | None) -> None:
        """Set the bunch down on the first of `places` on `load` that has a way to it, or raise `BadGrip`."""
        mover, moves, outcome = self._mover, self._moves, Outcome()
        for place in places[:: math.ceil(len(places) / _PLACES)]:
            aim = moves.to_place(place, grip.seen.offset if grip and grip.seen else 0.0)
            refusal = moves.vet_release(aim) or moves.deepen(aim, self.body, (-_ROOM, -_ROOM - _STEP))
            outcome = refusal or moves.make(aim)
            is_down = mover.has_landed(outcome) or (not outcome.code and mover.height_above(aim) < _DOWN)
            if is_down and math.dist(mover.tip[:2], aim.target[:2]) < _NEAR:
                moves.note_down()
                return
            if grip and outcome.duration and outcome.code in (*_SNAGS, ErrorCode.PATH_BLOCKED):
                self._look_after(outcome, grip, load)
            elif outcome.code not in REFUSALS:
                require(outcome)
        raise BadGrip(outcome.code or ErrorCode.TRACKING_FAILED, outcome.message or "it misses its place")

    def put_back(self, grip: Grip) -> None:
        """Open the jaws as near to where they closed as the bunch goes, or at once if seen empty."""
        mover, moves = self._mover, self._moves
        if grip.pose is not None and not (moves.is_down or grip.seen is EMPTY):
            aim, deadline = moves.to(grip.pose), self._rig.now() + _CLEARING_TIME
            aim.approach = min(max(mover.height_above(aim), DESCENT), LIFT)
            depths = np.arange(0.0, -_MOST_SHORT, -_STEP).tolist()
            while True:
                outcome = moves.deepen(aim, self.body, depths) or self._lower(aim)
                is_refused = not outcome.duration and outcome.code in REFUSALS
                if not (is_refused or outcome.code is ErrorCode.LOAD_LOST) or self._rig.now() > deadline:
                    break
                mover.wait(1.0 * is_refused)
            if not (mover.has_landed(outcome) or (outcome.code in _SNAGS and mover.height_above(aim) < LIFT)):
                require(outcome._replace(message=f"the bunch cannot be put back: {outcome.message}"))
            moves.note_down()
        self.let_go()
        if moves.is_down:
            self._sight.disturb(grip.before.area)

    def let_go(self) -> None:
        if self._sight.log:
            self._mover.stroke(self.body, None)
            self._sight.log = None

    def rise(self) -> None:
        """Lift open jaws clear of the wood, if there is room."""
        if self._moves.is_down and (outcome := self._moves.rise(self._moves.clearing)).code not in REFUSALS:
            require(outcome)

    def _lower(self, aim: Aim) -> Outcome:
        """A pile may give way too softly for a touch-down, and the tip would then press on."""

        def watch() -> None:
            if math.dist(self._mover.tip, aim.goal.target[:3]) < _STEP:
                raise _NearEnough(ErrorCode.PREEMPTED, "")

        try:
            return self._moves.make(aim, watch)
        except _NearEnough:
            return Outcome()

    def _look_after(self, stop: Outcome, grip: Grip, load: Surface) -> None:
        """Wood that shifts or falls may `stop` a carry. Outside both areas a collision may be anything."""
        below = next((each for each in (grip.before, load) if is_over(each.area, self._mover.tip)), None)
        if not below and stop.code is ErrorCode.COLLISION:
            require(stop)
        try:
            self._inspect(grip, below or load, self._sight.now)
        except BadGrip:
            if grip.seen not in (None, EMPTY):
                raise
            if self._mover.holding is not Holding.EMPTY:  # then the jaws open only at the pile
                grip.seen = None
            raise Dropped(ErrorCode.LOAD_LOST, "the bunch is no longer seen in the jaws") from None

    def _inspect(self, grip: Grip, below: Surface, since: float) -> None:
        """By the clouds `since` that time, above `below`. Raises `BadGrip` for what is not to be carried."""
        sight = self._sight

        def has_seen() -> bool:
            glimpses = [each for each in list(sight.glimpses) if each.stamp > since]
            grip.seen = bunch_in(glimpses, below, grip.grasp.length, self._rig.hang().down)
            return grip.seen is not None

        sight.disturb(below.area)
        self._mover.wait(_LOOKING_TIME, has_seen)
        if grip.seen is None:
            raise CraneError(ErrorCode.NO_MAP, "no LiDAR sees what the jaws hold, so they stay closed")
        if grip.seen is EMPTY and self._mover.holding is Holding.HOLDING:
            grip.seen = None
            raise BadGrip(ErrorCode.NO_GRIP, "the jaws feel a load that the LiDARs do not see")
        if grip.seen is EMPTY:
            raise BadGrip(ErrorCode.NO_GRIP, "the jaws have closed on nothing")
        if flaw := grip.seen.flaw(self._mover.crane.grapple):
            raise BadGrip(ErrorCode.NO_GRIP, flaw)
        sight.log = grip.seen.body(self.body.mass)
        self._rig.set_log(sight.log)
