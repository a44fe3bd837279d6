"""Going into loose wood, so that open jaws bite or a bunch beds itself, and drawing a bunch out of it.

Feedback would wind the crane up against whatever holds the tip, and then fling the load. So the joints get
just the oil that would take them to the goal in the air. The crane's own springs then limit the force.
"""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.supervision.landing import Landing, Touch
from tscvpsto_ros.control.supervision.laying import lean_of, pitch_of
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.steering import Steering
from tscvpsto_ros.crane.body import MAX_LOG_MASS, Log
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import Geometry, tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import tip_jacobian
from tscvpsto_ros.planning.chart import chart_of

# In metres from the goal: where pressing begins, the same for open jaws, and where it ends.
_LAST_STRETCH, _LONGEST_BITE, _THERE = 0.35, 0.7, 0.03
_SPEED, _FADING = 0.45, 0.15  # m/s; and s in which the rest of the way would be gone
_BORNE = 0.5  # of the load's weight
# From which more oil would only push it over. Across the logs it leans until both jaws stand on something.
_MOST_PITCH, _MOST_LEAN = math.radians(7.0), math.radians(18.0)
_SAME_PLACE, _LITTLE = 0.02, 0.15  # m


def ends_at(geometry: Geometry, move: Move, place: Floats | None) -> bool:
    """Whether `move` brings the tip to `place` (3,)."""
    return place is not None and _gap(geometry, move, place) < _SAME_PLACE


class Pressing:
    """Joint positions have shape (5,).

    Attributes:
        is_in_wood: from when a move begins to press until one that does not. Wood may then force any joint.
    """

    def __init__(self, crane: Crane, steering: Steering, landing: Landing) -> None:
        self._crane, self._geometry, self._steering, self._landing = crane, crane.geometry, steering, landing
        self._oil = self._goal = np.zeros(5)  # where the oil so far would take free joints, and is to
        self.is_in_wood = self.is_rising = False

    def begin(self, move: Move, state: State, has_touched: bool, may_bite: bool) -> bool:
        """Take over a descent that is near enough to its goal. Returns whether it is."""
        time, start = self._landing.touch if has_touched else Touch(state.time, state.positions)
        reach = _LONGEST_BITE if may_bite else _LAST_STRETCH
        if _gap(self._geometry, move, tip_pose(self._geometry, start)[:3]) > reach:
            return False
        self._take_over(move, start + self._landing.oil_since(time, state), False)
        move.land(self._goal)
        return True

    def begin_at_once(self, move: Move) -> bool:
        """Call it as any move begins. It takes over one that presses and is just a retreat or approach."""
        times = (move.retreat_end, move.approach_start, 0.0, math.inf)
        lifted, above, start, goal = tip_pose(self._geometry, move.trajectory.sample(times)[0])[:, :3]
        is_one_leg = math.dist(lifted, start) < _LITTLE or math.dist(above, goal) < _LITTLE
        if move.presses and is_one_leg and math.dist(lifted, above) < _LITTLE:
            oil = self._oil if self.is_in_wood else move.trajectory.positions[0]
            self._take_over(move, oil, bool(goal[2] > start[2]))
            move.reference = move.reference._replace(touching=np.ones_like(move.reference.touching))
        else:
            self.is_in_wood = False
        return self.is_in_wood

    def follow(self, elapsed: float) -> None:
        """The last command has stood for `elapsed` seconds."""
        self._oil = self._oil + elapsed * self._steering.command

    def is_done(self, state: State) -> bool:
        """Command the rest."""
        owed, jacobian = self._goal - self._oil, tip_jacobian(self._geometry, state.positions)[:3]
        length = math.hypot(*jacobian @ owed)
        speed = min(_SPEED * self._steering.scale, length / _FADING)
        self._steering.feed(owed * speed / max(length, _THERE))
        below = float(jacobian[2] @ (self._goal - state.positions))
        if self.is_rising:
            return min(length, below) < _THERE
        is_toppling = state.push[2] > _BORNE and (
            pitch_of(state) > _MOST_PITCH or lean_of(state) > _MOST_LEAN
        )
        return bool(min(length, -below) < _THERE or is_toppling)

    def overload(self, state: State, hang: Hang) -> CraneError | None:
        """Wood that does not come loose is pulled at as hard as the oil is ahead of the tip."""
        if not self.is_rising or self._crane.dynamics.is_servo:
            return None
        up = tip_jacobian(self._geometry, state.positions)[2]
        pull = float(up @ (self._oil - state.positions) / (up**2 @ (1 / self._crane.dynamics.stiffness)))
        load = Log(1.0, 0.1, min(max(pull / GRAVITY, 1.0), MAX_LOG_MASS))
        if (
            pull <= 0
            or chart_of(self._crane, load, Hang(hang.down), reserve=0.0).share(state.positions) <= 1.0
        ):
            return None
        cause = (
            f"it pulls with about {pull / 1e3:.0f} kN, which is past the load chart, and does not come loose"
        )
        return CraneError(ErrorCode.OVERLOAD, cause)

    def _take_over(self, move: Move, oil: Floats, is_rising: bool) -> None:
        self._oil, self._goal = oil, move.trajectory.positions[-1]
        self.is_in_wood, self.is_rising = True, is_rising
        self._steering.feed(self._steering.command)


def _gap(geometry: Geometry, move: Move, place: Floats) -> float:
    return math.dist(tip_pose(geometry, move.trajectory.positions[-1])[:3], place)
