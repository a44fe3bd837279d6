"""The end of an approach on which the load meets something: where that is, and whether it is arrival."""

import math
from collections import deque

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.supervision.laying import is_laying, laying_height, lean_of
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.steering import Steering
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import tip_jacobian

# In metres above the goal. Of the earliest touch-down, 0.3 is promised.
_LAID, _ON_TIME, _MOST_EARLY = 0.025, 0.04, 0.33
# In metres above the touch: where the recoil ends, and where the load then hangs straight again.
_LIFTED, _RELIEF = 0.01, 0.06
_RECOIL_SPEED = 0.4  # m/s
_SHORTEST_RECOIL, _LONGEST_RECOIL = 0.25, 1.8  # s
_BORNE = 0.12  # of the load's weight
_STALLED = 0.6  # share of the oil's speed that a free tip is sure to have
_PUSHED_OVER = math.radians(4.5)
_UNDER_WAY = 0.05  # m of descent, from which on it has a direction
_NOTICE = 0.12  # s from a touch until it shows


class Landing:
    """A load that lands is either borne, which holds the tip up, or pushed over.

    The oil that is under way then would push it over further, so the tip goes up again.
    """

    def __init__(self, crane: Crane, steering: Steering) -> None:
        self._geometry, self._steering = crane.geometry, steering
        self._past: deque[State] = deque()
        self._top = self._touch = np.zeros(5)

    def forget(self) -> None:
        """Call it whenever the load is not on its way down."""
        self._past.clear()

    def begins(self, move: Move, state: State) -> bool:
        """Follow the descent. If the load has just met something before the goal, `move` ends there."""
        self._top = self._top if self._past else state.positions
        self._past.append(state)
        while self._past[0].time < state.time - _NOTICE:
            self._past.popleft()
        down = -tip_jacobian(self._geometry, state.positions)[2]
        is_borne = state.push[2] > _BORNE and down @ state.velocities < _STALLED * (down @ state.flows)
        touch, way = state.positions if is_borne else self._past[0].positions, self._top - state.positions
        early = self._height(touch, move.trajectory.positions[-1])
        if not (is_borne or lean_of(state) > _PUSHED_OVER) or -(down @ way) < _UNDER_WAY or early < _ON_TIME:
            return False
        if early > _MOST_EARLY + laying_height(state, self._steering.log):
            cause = (
                f"the load touched down {early:.2f} m above the goal; an approach may end up to 0.3 m early"
            )
            move.end_with(CraneError(ErrorCode.GOAL_IN_COLLISION, cause))
        self._touch, upward = touch, way / -float(down @ way)
        move.land(touch + _RELIEF * upward)
        self._steering.recoil(_RECOIL_SPEED * upward)
        return True

    def has_lifted(self, move: Move, readings: Floats) -> bool:
        """Whether the `readings` (5,) have the tip back above the touch."""
        return self._height(readings, self._touch) > _LIFTED and move.time_in_phase > _SHORTEST_RECOIL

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
