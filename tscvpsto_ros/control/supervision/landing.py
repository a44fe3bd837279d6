"""The end of an approach on which the load meets something: where that is, and whether it is arrival."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.supervision.laying import is_laying, laying_height, lean_of
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.steering import Steering
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import levers_at, tip_jacobian
from tscvpsto_ros.model.state import ALPHA, DELAY, PUMP, VELOCITY

# In metres above the goal. Of the earliest touch-down, 0.3 is promised.
_LAID, _ON_TIME, _MOST_EARLY = 0.025, 0.04, 0.33
# In metres above the touch: where the tip has risen, and where a load that was pushed over hangs straight.
_LIFTED, _RELIEF = 0.01, 0.05
# Metres of oil for jaws that are to open: a tip that catches would walk the load aside.
_JAWS_ROOM = 0.06
_RECOIL_SPEEDS, _RECOIL_TIME = (0.18, 0.4), 0.2  # m/s; and s in which the rest of the way would be gone
_SHORTEST_RECOIL, _LONGEST_RECOIL = 0.25, 1.8  # s
_WINDOWS = (0.15, 0.3, 0.5)  # s over which the motion is held against that of a load that hangs free
_STALLED, _SHORTFALL = 0.6, 0.012  # share of that way which a free tip is sure to go, and m less
# A ringing boom can hold a slow tip up too. So either it goes at this many m/s, or this share of it is borne.
_BRISK, _BORNE = 0.2, 0.15
_CARRIED, _FUTILE = 0.2, 0.08  # the share that is borne, or the metres of oil, for a tip that stands still
# Of lean: more than any swing on an approach; and enough if the swing also grows at this unforeseen rate.
_PUSHED_OVER, _LEANING, _PUSHING_RATE = np.radians([8.0, 4.5, 8.0]).tolist()
_ROOMY = 0.3  # m at the tip from its end stops, beyond which a joint takes its full share of a recoil
_MOST_COMMANDS = 150  # a window and a delay, at the highest rate
_UNDER_WAY = 0.1  # m of descent, before which a dead band may hold the tip back


class Touch(NamedTuple):
    time: float
    positions: Floats  # (5,)


class Landing:
    """A load that lands is either borne, which holds the tip up, or pushed over.

    The filter would take either for a valve's error, so they are found by what it foresaw a moment ago.
    The oil that is under way then would push the load over further, so the tip goes up again.

    Attributes:
        touch: the last one that was found.
    """

    def __init__(self, crane: Crane, steering: Steering) -> None:
        self._crane, self._geometry, self._steering = crane, crane.geometry, steering
        self._past: deque[State] = deque()
        self._sent: deque[tuple[float, Floats]] = deque(maxlen=_MOST_COMMANDS)  # each with its end
        self._top = self._upward = np.zeros(5)
        self.touch = self._stall = Touch(-math.inf, self._top)
        self._owed, self._must_rise = 0.0, True

    def forget(self) -> None:
        """Call it whenever the load is not on its way down."""
        self._past.clear()
        self._sent.clear()

    def has_touched(self, state: State) -> bool:
        """Follow the descent. Returns whether the load has just met something."""
        past = self._past
        self._top = self._top if past else state.positions
        self._sent.append((state.time, self._steering.command))
        past.append(state)
        while len(past) > 1 and past[1].time <= state.time - _WINDOWS[-1]:
            past.popleft()
        down = -tip_jacobian(self._geometry, state.positions)[2]
        if len(past) == 1 or abs(down @ (state.positions - self._stall.positions)) > _SHORTFALL:
            self._stall = Touch(state.time, state.positions)
        if self._has_crept_down(state, down):
            self.touch = self._stall
            return True
        if down @ (state.positions - self._top) < _UNDER_WAY:
            return False
        for window in _WINDOWS:
            before = min(past, key=lambda each: abs(state.time - window - each.time))
            free = before.foreseen(state.time)
            due, gone = (down @ (each - before.positions) for each in (free[:5], state.positions))
            has_slowed = down @ state.velocities < _STALLED * (down @ before.velocities)
            least = _SHORTFALL if state.push[2] > _BORNE else _BRISK * window
            if has_slowed and gone < _STALLED * due - _SHORTFALL and due > least:
                self.touch = Touch(
                    before.time + (state.time - before.time) * max(gone, 0.0) / due, state.positions
                )
                return True
            is_pushed = math.dist(free[ALPHA:VELOCITY], state.swing) > _PUSHING_RATE * window
            if lean_of(state) > (_LEANING if is_pushed else _PUSHED_OVER):
                self.touch = Touch(before.time, before.positions)
                return True
        return False

    def _has_crept_down(self, state: State, down: Floats) -> bool:
        """The filter takes a slow touch for a dead band. Then the tip stands still though it gets oil."""
        if state.time - self._stall.time < _WINDOWS[1]:
            return False
        is_futile = down @ self.oil_since(self._stall.time, state) > _FUTILE
        is_borne = min(each.push[2] for each in self._past) > _CARRIED
        is_under_way = down @ (state.positions - self._top) > _UNDER_WAY
        return bool(is_borne or (is_futile and is_under_way and self._steering.is_load_near(state)))

    def is_early(self, move: Move) -> bool:
        return self._height(self.touch.positions, move.trajectory.positions[-1]) > _ON_TIME

    def begin(self, move: Move, state: State, may_be_stuck: bool, is_in_jaws: bool) -> None:
        """End `move` just above the touch, or at it for a log that lies flat, which is to stay lying.

        `may_be_stuck` says whether a reading has stood so still that only its rising again clears it.
        """
        self._must_rise = may_be_stuck or self._steering.log is None or lean_of(state) > _LEANING
        relief = _RELIEF if self._must_rise else _JAWS_ROOM * is_in_jaws
        (time, touch), down = self.touch, -tip_jacobian(self._geometry, state.positions)[2]
        early = self._height(touch, move.trajectory.positions[-1])
        if early > _MOST_EARLY + laying_height(state, self._steering.log):
            cause = (
                f"the load touched down {early:.2f} m above the goal; an approach may end up to 0.3 m early"
            )
            move.end_with(CraneError(ErrorCode.GOAL_IN_COLLISION, cause))
        self._upward = _way_up(self._crane, state.positions)
        # Friction may have bent the crane aside at the touch, and it springs back as the load is relieved.
        goal = move.trajectory.positions[-1]
        move.land(goal + (early + relief) * _way_up(self._crane, goal))
        self._owed = relief + float(down @ self.oil_since(time, state))
        self.recoil(0.0)

    def oil_since(self, time: float, state: State) -> Floats:
        """The joints' way (5,) by all the oil that has reached a cylinder since `time`, or is still to."""
        ends, commands = (np.array(each) for each in zip(*self._sent, strict=True))
        since = time - state.mean[DELAY:PUMP] - self._crane.dynamics.lag
        return np.asarray((np.diff(np.maximum(ends[:, None], since), axis=0) * commands[1:]).sum(axis=0))

    def recoil(self, elapsed: float) -> None:
        """Command the way up, after `elapsed` seconds of the last command."""
        self._owed -= elapsed * self._recoil_speed
        self._steering.recoil(self._recoil_speed * self._upward)

    @property
    def _recoil_speed(self) -> float:
        """A tip that has not risen when the oil should be back has its valves in their dead bands."""
        return float(np.clip(abs(self._owed) / _RECOIL_TIME, *_RECOIL_SPEEDS))

    def has_lifted(self, move: Move, readings: Floats) -> bool:
        """Whether the oil has gone back, and the `readings` (5,) have the tip above the touch."""
        is_up = self._height(readings, self.touch.positions) > _LIFTED or not self._must_rise
        return is_up and self._owed < 2 * _LIFTED and move.time_in_phase > _SHORTEST_RECOIL

    def failure(self, move: Move) -> CraneError | None:
        """A reading that sticks looks like a touch-down, but does not come up again."""
        cause = (
            "the load seemed to touch down, but the tip did not rise again: a joint or its sensor is stuck"
        )
        return CraneError(ErrorCode.TRACKING_FAILED, cause) if move.time_in_phase > _LONGEST_RECOIL else None

    def has_laid(self, move: Move, state: State) -> bool:
        """Whether a leaning log has been brought down to its goal, where friction now holds it."""
        return self._height(state.positions, move.trajectory.positions[-1]) < _LAID and is_laying(state)

    def _height(self, positions: Floats, below: Floats) -> float:
        tips = tip_pose(self._geometry, np.array([positions, below]))
        return float(tips[0, 2] - tips[1, 2])


def _way_up(crane: Crane, positions: Floats) -> Floats:
    """The least motion (5,) that lifts the tip a metre. Joints that cancel would add up their errors."""
    levers = levers_at(crane.geometry, positions)
    rooms = np.abs(crane.limits.position - positions).min(axis=0) * levers
    shares = np.clip(rooms / _ROOMY, 0.05, 1.0) * movable(crane) / levers
    jacobian = tip_jacobian(crane.geometry, positions) * shares
    return np.asarray(shares * np.linalg.lstsq(jacobian, np.eye(4)[2], rcond=0.01)[0])
