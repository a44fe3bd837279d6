"""The moves and strokes for one bunch, and what is tried when one of them fails."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.goals import Aim
from tscvpsto_ros.loading.mover import Mover, require
from tscvpsto_ros.loading.pile.bunch import EMPTY, bunch_in
from tscvpsto_ros.loading.pile.bunk import Place
from tscvpsto_ros.loading.pile.grasps import Grasp
from tscvpsto_ros.loading.pile.grip import BadGrip, Dropped, Grip, Refused
from tscvpsto_ros.loading.pile.moves import LIFT, REFUSALS, SNAGS, STEP, Moves
from tscvpsto_ros.loading.pile.putting_back import bring_down
from tscvpsto_ros.loading.pile.sight import Sight
from tscvpsto_ros.loading.pile.surface import Surface, is_over, turned
from tscvpsto_ros.loading.rig import Outcome
from tscvpsto_ros.world.field import empty_field

# All assumed. In metres:
_ROOM = 0.04  # under the tips' way there: jaws that open on the load would push the crane up
_ON_TOP, _DOWN = 0.7, 0.5  # by which jaws may end too high and still close, and still open
_NEAR = 0.4  # to its place, for a bunch that has landed
_SQUEEZING, _LIFTED = 0.02, 0.55  # of a lift, after which the jaws close once more, and the bunch is seen
_SPRINGS = 0.8  # of a lift, that the crane may take up as the wood comes to hang on it
_PLACES, _MOST_STOPS = 5, 4  # that are tried for one bunch, and on its way
_IN_LINE = 0.1  # rad
_SQUEEZING_TIME, _HANGING_TIME = 1.5, 0.3  # s at least; in the second the tracker finds how the bunch hangs
_CALMING_TIME = 3.0  # s after a hard stop, in which wood comes to rest in the jaws
_LOOKING_TIME = 3.0  # s


class _NearEnough(CraneError):
    """Ends a move that needs no exact place, without its checks at the goal."""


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
            or moves.deepen(aim, None, (0.0, -STEP, -2 * STEP))
            # Wood holds the jaws up by about half of their bite.
            or moves.vet_lift(replace(aim, press=aim.press - grasp.bite / 2), body)
        ):
            raise Refused(refusal.code, refusal.message)
        self._rig.announce([aim.target, moves.to_place(onward).target, aim.target + 1e-3])
        if self._rig.jaws is not JawState.OPEN:  # they may hold something, so they open just above the wood
            self._go_down(replace(aim, press=-grasp.bite, presses=False))
            mover.stroke(None, None)
            aim = moves.lower(max(mover.height_above(aim) + aim.press, STEP))
        self._go_down(aim)
        if mover.height_above(aim) > _ON_TOP:
            raise BadGrip(ErrorCode.NO_GRIP, "the jaws land on something above it")

    def _go_down(self, aim: Aim) -> None:
        mover, outcome = self._mover, self._moves.make(aim)
        is_at_pile = bool(outcome.duration) and math.dist(mover.tip, aim.target[:3]) < aim.approach
        if outcome.code and not (mover.has_landed(outcome) or (outcome.code in SNAGS and is_at_pile)):
            if outcome.code in REFUSALS:
                raise Refused(outcome.code, outcome.message)
            require(outcome)
        self._moves.note_down()

    def close(self, body: Log) -> None:
        self._sight.log = body
        if self._rig.jaws is not JawState.CLOSED:
            self._mover.stroke(body, body)
            self._moves.note_down()

    def lift(self, grip: Grip) -> None:
        """Draw the bunch out of its pile, and give it the body that is then seen. Raises `BadGrip`.

        It rises slowly, which leaves the jaws the oil to close on what comes loose.
        """
        mover, began = self._mover, self._mover.tip[2]
        grip.pose = self._moves.pose if grip.pose is None else grip.pose
        seen_from = squeezed_from = math.inf
        # The jaws may have been pushed along the wood, which still lies where its lift has been vetted.
        pushed = abs(turned(mover.tip - grip.grasp.grip, grip.grasp.yaw)[0])
        self._set_body(replace(self.body, length=max(self.body.length - 2 * pushed, self.body.length / 2)))

        def watch() -> None:
            nonlocal seen_from, squeezed_from
            if math.isinf(squeezed_from) and mover.tip[2] > began + _SQUEEZING:
                squeezed_from = self._rig.now()
                self._rig.move_jaws(close=True)
            if mover.tip[2] < began + _LIFTED:
                seen_from = self._sight.now
            elif self._rig.now() > squeezed_from + _SQUEEZING_TIME and mover.tip[2] > began + LIFT - STEP:
                raise _NearEnough(ErrorCode.PREEMPTED, "")

        outcome = Outcome()
        with contextlib.suppress(_NearEnough):
            outcome = self._moves.rise(LIFT + _SPRINGS, watch)
        if outcome.code not in REFUSALS + SNAGS:
            require(outcome)
        self._rig.stop_jaws()
        mover.wait(_HANGING_TIME)
        mover.wait(_LOOKING_TIME, lambda: self._rig.jaws is not JawState.CLOSING)
        if mover.tip[2] < began + _LIFTED:
            raise BadGrip(
                outcome.code or ErrorCode.OVERLOAD, outcome.message or "it does not come out of its pile"
            )
        self._inspect(grip, grip.before, seen_from)
        if outcome.code is ErrorCode.COLLISION:
            raise BadGrip(outcome.code, outcome.message)

    def carry(self, places: list[Place], load: Surface, grip: Grip | None) -> None:
        """Set the bunch down on the first of `places` on `load` that has a way to it, or raise `BadGrip`."""
        outcome, tried, stops = Outcome(), places[:: math.ceil(len(places) / _PLACES)], 0
        while tried and stops <= _MOST_STOPS:
            if (outcome := self._set_down(tried[0], grip)).code is ErrorCode.OK:
                self._moves.note_down()
                return
            if outcome.duration and outcome.code in (*SNAGS, ErrorCode.PATH_BLOCKED):
                stops += 1
                try:
                    self._look_after(outcome, grip, load)
                except BadGrip as error:
                    foot = self._moves.to_place(tried[0]).target
                    if isinstance(error, Dropped) or math.dist(self._mover.tip[:2], foot[:2]) > 2 * _NEAR:
                        raise
                    # Its shortest way down is here.
                    return bring_down(self._mover, self._moves, foot, None)
            elif outcome.code in REFUSALS:
                del tried[0]
            else:
                require(outcome)
        raise BadGrip(outcome.code, outcome.message)

    def _set_down(self, place: Place, grip: Grip | None) -> Outcome:
        """OK only if the bunch is then down at `place`."""
        mover, moves = self._mover, self._moves
        aim = moves.to_place(place, grip.seen.offset if grip and grip.seen else 0.0)
        is_turned = abs(math.remainder(moves.pose[3] - place.pose[3], math.pi)) < _IN_LINE
        if (
            is_turned and math.dist(mover.tip[:2], aim.target[:2]) < STEP * 2
        ):  # it was stopped on its way down
            aim = moves.lower(max(mover.height_above(aim), _NEAR))
        else:
            aim = moves.clear_above(aim, self.body)
        if refusal := moves.vet(aim, None) or moves.deepen(aim, self.body, -_ROOM - STEP * np.arange(3)):
            return refusal
        outcome = moves.make(aim, detours=0)
        is_down = (mover.has_landed(outcome) or not outcome.code) and mover.height_above(aim) < _DOWN
        if is_down and math.dist(mover.tip[:2], aim.target[:2]) < _NEAR:
            return Outcome()
        return outcome if outcome.code else Outcome(ErrorCode.GOAL_IN_COLLISION, "it misses its place")

    def put_back(self, grip: Grip) -> None:
        """Open the jaws as near to where they closed as the bunch goes, or at once if seen empty."""
        if grip.pose is not None and grip.seen is not EMPTY:
            bring_down(self._mover, self._moves, grip.pose, grip.seen)
        self.let_go()
        if self._moves.is_down:
            self._sight.disturb(grip.before.area)

    def let_go(self) -> None:
        if self._sight.log:
            self._mover.stroke(self.body, None)
            self._sight.log = None

    def rise(self) -> None:
        """Lift open jaws clear of the wood, if there is room."""
        if (
            self._moves.is_down
            and (outcome := self._moves.rise(self._moves.clearing + 2 * STEP)).code not in REFUSALS
        ):
            require(outcome)

    def _look_after(self, stop: Outcome, grip: Grip | None, load: Surface) -> None:
        """Wood that shifts or falls may `stop` a carry. Outside both areas a collision may be anything."""
        if grip is None:
            return require(stop) if stop.code in SNAGS else None
        below = next(
            (each for each in (grip.before, load) if is_over(each.area, self._mover.tip, LIFT)), None
        )
        if not below and stop.code is ErrorCode.COLLISION:
            require(stop)
        self._mover.wait(_CALMING_TIME * (stop.code in SNAGS))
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
        if grip.seen is EMPTY:
            raise BadGrip(ErrorCode.NO_GRIP, "the jaws have closed on nothing")
        if flaw := grip.seen.flaw(self._mover.crane.grapple):
            raise BadGrip(ErrorCode.NO_GRIP, flaw)
        self._set_body(grip.seen.body(self.body.mass))

    def _set_body(self, body: Log) -> None:
        self._sight.log = body
        self._rig.set_log(body)
