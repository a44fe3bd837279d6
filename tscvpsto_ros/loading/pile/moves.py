"""Where the tip goes for a bunch, and whether the map lets it."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.supervision.arrival import UNSETTLED
from tscvpsto_ros.crane.body import GRAPPLE, Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.goals import Aim, nearer_heading
from tscvpsto_ros.loading.mover import Mover
from tscvpsto_ros.loading.pile.bunk import Place
from tscvpsto_ros.loading.pile.grasps import Grasp
from tscvpsto_ros.loading.pile.surface import turned
from tscvpsto_ros.loading.rig import Check, Goal, Outcome
from tscvpsto_ros.loading.vetting import vet_aim
from tscvpsto_ros.planning.checks.column import column_fault
from tscvpsto_ros.planning.planner import DEFAULT_MARGIN
from tscvpsto_ros.planning.problem import problem_at
from tscvpsto_ros.planning.terminal import find_branches
from tscvpsto_ros.world.field import DistanceField

# All assumed. In metres:
DESCENT, LIFT = 0.55, 0.85  # the straight stretches with a bunch, unless the planner needs more
_HEADROOM = 0.3  # between the grapple and the wood, where a straight stretch ends
_BITING = 0.22  # by which the approach to a grasp is longer
STEP = 0.12  # between the heights that are tried for a goal
_FIRST_RISE = 0.1
_SLANTS = (
    (0.0, 0.0),
    (0.3, 0.0),
    (-0.3, 0.0),
    (0.0, 0.3),
    (0.0, -0.3),
)  # along and across, for each metre up
_SHIFTS = (0.0, 0.15, -0.15, 0.3, -0.3)  # of a place along its logs
# Why there may be no way to one goal, and one to another.
REFUSALS = (
    ErrorCode.START_IN_COLLISION,
    ErrorCode.GOAL_UNREACHABLE,
    ErrorCode.GOAL_IN_COLLISION,
    ErrorCode.NO_PATH,
    ErrorCode.OVERLOAD,
    ErrorCode.TIMEOUT,
    ErrorCode.PATH_BLOCKED,
    ErrorCode.INVALID_TRAJECTORY,  # the crane has slid off the wood while the move was planned
)
SNAGS = (ErrorCode.COLLISION, ErrorCode.LOAD_LOST)  # what wood does to a move in and over its pile


class Moves:
    def __init__(self, mover: Mover) -> None:
        self._mover, self._crane, self._rig = mover, mover.crane, mover.rig
        self._rests_at: Floats | None = None  # the tip's place when the grapple last came down

    @property
    def pose(self) -> Floats:
        """Of the tip, (4,)."""
        return tip_pose(self._crane.geometry, self._rig.joints())

    @property
    def is_down(self) -> bool:
        return self._rests_at is not None and math.dist(self._mover.tip, self._rests_at) < LIFT / 2

    @property
    def clearing(self) -> float:
        """Metres that take the whole grapple over wood that reaches up to its frame."""
        body = self._crane.body
        return body.grapple_bottom + body.radii[GRAPPLE] - self._crane.grapple.frame_drop + _HEADROOM

    def note_down(self) -> None:
        self._rests_at = self._mover.tip

    def to_grasp(self, grasp: Grasp) -> Aim:
        aim = self.to(np.append(grasp.grip, grasp.yaw), self._crane.body.log_drop)
        aim.approach, aim.retreat = self.clearing + _BITING, (self.clearing + _HEADROOM) * self.is_down
        return aim

    def to_place(self, place: Place, offset: float = 0.0) -> Aim:
        """For a bunch whose middle is `offset` metres from the grip, along the yaw."""
        aim = self.to(place.pose, self._crane.grapple.gripping_drop(0.0))
        aim.approach, aim.offset = DESCENT + place.depth, offset
        # A retreat tells the planner that it is not yet known how the bunch hangs.
        aim.retreat = max(aim.retreat, _FIRST_RISE)
        return aim

    def to(self, place: Floats, drop: float = 0.0) -> Aim:
        """Brings the point `drop` metres below the tip to `place` (4,)."""
        place, down = nearer_heading(self._crane, self._rig.joints(), place), np.array(self._rig.hang().down)
        return Aim(place, down, drop, DESCENT, LIFT * self.is_down, LIFT, presses=True)

    def make(self, aim: Aim, detours: int = 2) -> Outcome:
        onward = dataclasses.replace(aim, retreat=_FIRST_RISE)
        outcome = self._mover.make(aim, detours=detours)
        if outcome.code is ErrorCode.START_IN_COLLISION and not self.rise(LIFT + _HEADROOM).code:
            vars(aim).update(vars(onward))
            outcome = self._mover.make(aim, detours=detours)
        return _even_unsettled(outcome)

    def rise(self, least: float, watch: Check = lambda: None) -> Outcome:
        """Up by `least` metres of oil: straight, or else leaning away from a stake or the cab."""

        def check() -> None:
            self._mover.check()
            watch()

        for slant in _SLANTS:
            pose = self.pose
            way = turned(np.array([*slant, 0.0]), -pose[3]) - self._rig.hang().down
            outcome = self._rig.pursue(
                Goal(pose + least * np.append(way, 0.0), 0.0, least, presses=True), check
            )
            if outcome.duration or outcome.code not in REFUSALS:
                break
        return _even_unsettled(outcome)

    def lower(self, drop: float) -> Aim:
        """Straight down by `drop` metres."""
        aim = self.to(self.pose + drop * np.append(self._rig.hang().down, 0.0))
        return dataclasses.replace(aim, approach=drop, retreat=0.0)

    def vet(self, aim: Aim, body: Log | None, field: DistanceField | None = None) -> Outcome | None:
        """The planner's refusal of what no longer approach or other heading would mend."""
        rig = self._rig
        try:
            vet_aim(self._crane, field or rig.field(), rig.joints(), rig.hang(), aim, body)
        except CraneError as error:
            return Outcome(error.code, error.message)
        return None

    def clear_above(self, aim: Aim, body: Log) -> Aim:
        """`aim`, shifted a little along the logs if `body` then needs no long descent beside a cab."""
        rig = self._rig
        problem = problem_at(self._crane, rig.field(), body, DEFAULT_MARGIN, rig.joints(), False, rig.hang())
        for shift, longer in itertools.product(_SHIFTS, (0.0, _HEADROOM)):
            shifted = dataclasses.replace(aim, offset=aim.offset + shift, approach=aim.approach + longer)
            with contextlib.suppress(CraneError):
                find_branches(problem, shifted.target - shifted.approach * np.append(aim.down, 0.0))
                return shifted
        return aim

    def vet_lift(self, aim: Aim, body: Log) -> Outcome | None:
        """The same for the lift of `body` from where `aim` ends."""
        rig = self._rig
        problem = problem_at(self._crane, rig.field(), body, 0.0, rig.joints(), True, Hang(rig.hang().down))
        cause = column_fault(problem, aim.goal.target, 2 * LIFT, is_lift=True)
        return Outcome(ErrorCode.GOAL_IN_COLLISION, f"on its lift {cause}") if cause else None

    def deepen(self, aim: Aim, body: Log | None, presses: Iterable[float]) -> Outcome | None:
        """Give `aim` the first of `presses` that the map allows `body`. Returns the refusal if none."""
        refusal = None
        for aim.press in presses:
            if not (refusal := self.vet(aim, body)):
                break
        return refusal


def _even_unsettled(outcome: Outcome) -> Outcome:
    """A loose log may rock on in the jaws, and wood may hold them aside. That is no reason to stop."""
    is_unsettled = outcome.code is ErrorCode.TRACKING_FAILED and outcome.message.startswith(UNSETTLED)
    return outcome._replace(code=ErrorCode.OK, message="") if is_unsettled else outcome
