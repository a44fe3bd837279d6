"""One move or one stroke of the jaws, with all that is tried before it counts as failed."""

import contextlib
import dataclasses
import math
from collections.abc import Callable

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.goals import Adapter, Aim, aim_at, press_for
from tscvpsto_ros.loading.open_jaws import check_opening
from tscvpsto_ros.loading.rig import Check, Goal, Outcome, Redirect, Rig

_DETOURS = 2
_MOVED = 0.1  # m by which a place may have shifted since the move to it began


class Mover:
    def __init__(self, crane: Crane, rig: Rig, check: Check) -> None:
        self.crane, self.rig, self.check = crane, rig, check
        self._stroke: bool | None = None  # whether one that has not been waited for closes

    @property
    def tip(self) -> Floats:
        """Its place (3,)."""
        return tip_pose(self.crane.geometry, self.rig.joints())[:3]

    @property
    def can_feel(self) -> bool:
        return self.rig.sensed() is not None

    @property
    def holding(self) -> Holding:
        return sensed.weight.state if (sensed := self.rig.sensed()) else Holding.UNKNOWN

    @property
    def is_stroking(self) -> bool:
        return self._stroke is not None

    def aim(self, place: Floats, log: Log, is_held: bool, lifts: bool = True) -> Aim:
        """From where the crane is now to a log at `place` (4,)."""
        aim = aim_at(self.crane, self.rig.joints(), self.rig.hang(), place, log, is_held)
        aim.retreat *= lifts
        aim.press = press_for(self.crane, log) if is_held and self.can_feel else 0.0
        return aim

    def height_above(self, aim: Aim) -> float:
        return float((aim.target[:3] - self.tip) @ aim.down)

    def has_landed(self, outcome: Outcome) -> bool:
        """Whether the move that has just ended in this way did so on a touch-down."""
        is_down = bool(outcome.duration) and outcome.code in (ErrorCode.OK, ErrorCode.GOAL_IN_COLLISION)
        return is_down and bool((sensed := self.rig.sensed(is_fresh=True)) and sensed.has_landed)

    def make(self, aim: Aim, watch: Check = lambda: None, detours: int = _DETOURS) -> Outcome:
        """How the move has ended. `watch` is called all along, and may change `aim` and raise `Redirect`."""

        def check() -> None:
            self.check()
            watch()

        blocked = 0
        while True:
            with contextlib.suppress(Redirect):
                outcome = _ask(self.rig.pursue, aim, check)
                if outcome.code is not ErrorCode.PATH_BLOCKED or (blocked := blocked + 1) > detours:
                    return outcome
            aim.retreat = 0.0

    def wait(self, duration: float, is_done: Callable[[], bool] = lambda: False) -> None:
        """For up to `duration` seconds."""
        deadline = self.rig.now() + duration
        while not is_done() and self.rig.now() < deadline:
            self.check()
            self.rig.pause()

    def begin_stroke(self, log: Log | None) -> None:
        """Start to close the jaws on `log`, or to open them for None."""
        if self._stroke is not bool(log):
            if log:
                self.rig.move_jaws(close=True)
            else:
                self._open_jaws()
            self._stroke = bool(log)
            self.rig.set_log(log)

    def stroke(self, before: Log | None, after: Log | None, then: Aim | None = None) -> None:
        """A stroke, or the rest of one, from holding `before`. Meanwhile it plans the move that follows."""
        try:
            self.begin_stroke(after)
            if then is not None:
                # Only the real goal's refusal counts, as the map may change with the jaws.
                trial = dataclasses.replace(then)
                if not _ask(self.rig.preview, trial, self.check).code:
                    vars(then).update(vars(trial))
            self.rig.await_jaws(self.check)
        except BaseException:
            self.rig.stop_jaws()
            self.rig.set_log(before or after)
            raise
        finally:
            self._stroke = None

    def _open_jaws(self) -> None:
        """Every opening begins here."""
        check_opening(self.crane, self.rig.field(), self.rig.joints(), self.rig.hang())
        self.rig.move_jaws(close=False)


def require(outcome: Outcome) -> None:
    if outcome.code:
        raise CraneError(outcome.code, outcome.message)


def has_moved(before: Floats, now: Floats) -> bool:
    """Of a log's pose (4,). A turn counts by the way of a point one metre along the log."""
    return math.hypot(math.dist(before[:3], now[:3]), math.remainder(before[3] - now[3], math.pi)) > _MOVED


def _ask(send: Callable[[Goal, Check], Outcome], aim: Aim, check: Check) -> Outcome:
    """The move's outcome, or the first refusal of its kind if nothing helps."""
    adapter, refusals = Adapter(aim), dict[ErrorCode, Outcome]()
    while True:
        outcome = send(aim.goal, check)
        if outcome.duration or not outcome.code:
            return outcome
        refusals.setdefault(outcome.code, outcome)
        if not adapter.adapt(outcome.code):
            return refusals[outcome.code]
