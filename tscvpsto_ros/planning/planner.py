"""A request from top to bottom: validate, find the end postures, search, check, release."""

import contextlib
import copy
import dataclasses
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang, check_tilt, unit_vector, with_room_for_doubt
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS, tip_pose, wrap_angle
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.crane.unseen_swing import LEAST_ROOM, MOST_PLANNED_SWAY, unseen_reach
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.planning.contact import MAX_CONTACT_DISTANCE, with_room_to_spring
from tscvpsto_ros.planning.methods.fastest import plan_fastest
from tscvpsto_ros.planning.methods.paper import plan_tsc_vp_sto, plan_vp_sto
from tscvpsto_ros.planning.methods.steady import Lead, plan_steady
from tscvpsto_ros.planning.one_leg import one_leg
from tscvpsto_ros.planning.release import Plan, release
from tscvpsto_ros.planning.request import Request, find_legs
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.underway import lead_from
from tscvpsto_ros.planning.upright import kept_upright
from tscvpsto_ros.planning.warm_up import warm_up_search, warm_up_steady
from tscvpsto_ros.world.field import DistanceField

# Each method's search, and its number of via-points unless one is given.
_METHODS = {
    "steady": (plan_fastest, 2),
    "fastest": (plan_fastest, 2),
    "tsc-vp-sto": (plan_tsc_vp_sto, 4),
    "vp-sto": (plan_vp_sto, 4),
}
METHODS = tuple(_METHODS)
MAX_VIA_POINTS = 50
DEFAULT_MARGIN = 0.1
DEFAULT_TIMEOUT = 10.0
DEFAULT_MAX_SWAY, MAX_SWAY_RANGE = 0.26179, (0.03, 0.8)  # rad: 15°, and about 2° to 45°
_TOUCHING = {ErrorCode.START_IN_COLLISION, ErrorCode.GOAL_IN_COLLISION}
_TOO_LARGE = {*_TOUCHING, ErrorCode.NO_PATH}
_ROUNDING = 1e-3  # rad or m by which a typed posture may be past a limit
_warm: set[str] = set()
_warming = threading.Lock()


class Planner:
    """Plans moves of one crane. One planner may serve several threads.

    Args:
        method: "steady", "fastest", "tsc-vp-sto" or "vp-sto".
        via_points: free points of the path. The first two methods start with these and add more.
        margin: the clearance in metres that every part keeps from the scene and from the crane itself.
        max_sway: the most that "steady" lets the load swing, in radians.
    """

    def __init__(
        self,
        crane: Crane,
        method: str = METHODS[0],
        via_points: int | None = None,
        margin: float = DEFAULT_MARGIN,
        max_sway: float = DEFAULT_MAX_SWAY,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"the method must be one of {', '.join(METHODS)}, got {method!r}")
        if via_points is not None and via_points not in range(MAX_VIA_POINTS + 1):
            raise InputError(
                f"via-points must be a whole number from 0 to {MAX_VIA_POINTS}, got {via_points}"
            )
        if not 0 <= margin <= 2:
            raise InputError(f"the margin must be from 0 to 2 m, got {margin}")
        if not MAX_SWAY_RANGE[0] <= max_sway <= MAX_SWAY_RANGE[1]:
            raise InputError(
                "the most sway must be from {} to {} rad, got {}".format(*MAX_SWAY_RANGE, max_sway)
            )
        self.crane, self.method, self.margin, self.max_sway = crane, method, float(margin), float(max_sway)
        self._joining: tuple[Plan, float] | None = None
        self._onward: Floats | None = None
        self._is_for_joints = False
        self.via_points = _METHODS[method][1] if via_points is None else int(via_points)
        self._hang: Hang | None = None
        self._tilt_doubt, self._swing_sensors = 0.0, True

    def hanging(self, hang: Hang, tilt_doubt: float = 0.0) -> "Planner":
        """A copy that plans for a load that hangs so, whatever gravity a field has.

        `tilt_doubt` is the standard deviation of gravity's direction, in radians.
        """
        if not (np.isfinite([*hang.down, hang.grip_offset]).all() and any(hang.down)):
            raise InputError(f"gravity and the grip's offset must be finite, and gravity not 0, got {hang}")
        planner = copy.copy(self)
        planner._hang = Hang(unit_vector(hang.down), float(hang.grip_offset))
        planner._tilt_doubt = tilt_doubt
        return planner

    def without_swing_sensors(self) -> "Planner":
        """A copy for a crane that cannot see its load swing: with less sway, and more room for the load."""
        planner = copy.copy(self)
        planner._swing_sensors, planner.max_sway = False, min(self.max_sway, MOST_PLANNED_SWAY)
        return planner

    def with_open_jaws(self) -> "Planner":
        """A copy that keeps open jaws clear while they hold no log. Otherwise they are taken to be closed."""
        planner = copy.copy(self)
        planner.crane = self.crane.with_open_jaws()
        return planner

    def joining(self, running: Plan, time: float) -> "Planner":
        """A copy whose plans start at speed, where `running` is after `time` seconds. Only for "steady".

        The `start` and `retreat` of its requests are not used.
        """
        planner = copy.copy(self)
        planner._joining = running, time
        return planner

    def bound_for(self, onward: Floats | None) -> "Planner":
        """A copy whose "steady" plans end in a posture that suits a next move to the point `onward` (3,)."""
        planner = copy.copy(self)
        planner._onward = onward
        return planner

    def to_joints(self) -> "Planner":
        """A copy whose goals are the five joints' positions, such as for parking, and have no approach."""
        planner = copy.copy(self)
        planner._is_for_joints = True
        return planner

    def hang_in(self, field: DistanceField) -> Hang:
        """How this planner takes the load to hang in `field`. Raises EXCESSIVE_TILT."""
        hang = self._hang or Hang(field.gravity or LEVEL)
        check_tilt(hang.down)
        return hang

    def warm_up(self) -> None:
        """Compile or load every kernel now. Otherwise the first request does, before its clock starts."""
        with _warming:
            if self.method not in _warm:
                warm_up_search(self.crane, _METHODS[self.method][0])
                if self.method == "steady":
                    warm_up_steady(self.crane)
                _warm.add(self.method)

    def plan(
        self,
        start: ArrayLike,
        goal: ArrayLike,
        field: DistanceField,
        log: Log | None = None,
        *,
        seed: int = 0,
        timeout: float = DEFAULT_TIMEOUT,
        cancel: Callable[[], bool] | None = None,
        approach: float = 0.0,
        retreat: float = 0.0,
    ) -> Plan:
        """Plan a move, or raise `CraneError` with the code and the cause.

        Args:
            start: the five joints at rest, in rad or m.
            goal: the tip's x, y, z and the grapple's yaw, in the base frame.
            field: the obstacles.
            log: what the grapple carries.
            seed: the same seed gives the same plan, unless the timeout cuts the search short.
            timeout: after these seconds, return the best checked motion so far.
            cancel: asked every few milliseconds, from any thread; true ends the request with CANCELED.
            approach: the last metres go straight along gravity, and the grapple and log may touch the scene.
            retreat: the same for the first metres, straight up.
        """
        if not timeout > 0:
            raise InputError(f"the timeout must be above 0 s, got {timeout}")
        joints = _vector(start, JOINTS, "start", ErrorCode.INVALID_INPUT)
        end = _posture(self.crane, goal, approach) if self._is_for_joints else None
        goal = goal if end is None else tip_pose(self.crane.geometry, end)
        pose = _vector(goal, ("x", "y", "z", "yaw"), "goal", ErrorCode.INVALID_GOAL)
        pose[3] = wrap_angle(pose[3])
        for name, distance in (("approach", approach), ("retreat", retreat)):
            if not (distance == 0 or 1e-3 <= distance <= MAX_CONTACT_DISTANCE):
                cause = f"the {name} must be 0, or from 0.001 to {MAX_CONTACT_DISTANCE:g} m, got {distance}"
                raise InputError(cause, ErrorCode.INVALID_GOAL)
        if not isinstance(seed, (int, np.integer)) or seed < 0:
            raise InputError(f"the seed must be a whole number, 0 or more, got {seed}")

        hang = self.hang_in(field)
        self.warm_up()
        budget, lead = Budget(timeout, cancel), None
        if self._joining:
            lead = lead_from(*self._joining, self.crane.limits, pendulum_of(self.crane, log, hang))
            joints, retreat = lead.braking.positions[0], 0.0
        request = Request(
            self.crane,
            field,
            log,
            hang,
            self.margin,
            joints,
            pose,
            retreat,
            approach,
            self.via_points,
            seed,
            self._onward,
            end=end,
        )
        *roomier, request = self._by_room(request)
        for each in roomier:
            try:
                return self._move(each, lead, budget)
            except CraneError as error:
                if error.code not in (*_TOO_LARGE, ErrorCode.GOAL_UNREACHABLE, ErrorCode.OVERLOAD):
                    raise
        try:
            return self._move(request, lead, budget)
        except CraneError as error:
            if not (request.load_room and error.code in _TOO_LARGE):
                raise
            why = f"without swing sensors the load keeps {request.load_room:.2f} m more than the margin"
            raise CraneError(error.code, f"{error}; {why}") from None

    def _by_room(self, request: Request) -> list[Request]:
        """What to try, from all the room that the doubts call for to the least that will do."""
        larger = with_room_for_doubt(request.log, self._tilt_doubt)
        requests = [*(dataclasses.replace(request, log=log) for log in larger), request]
        if (request.approach or request.retreat) and (request.log or request.crane.body.open_jaws[0]):
            crane = with_room_to_spring(request.crane, request.start)
            requests = [*(dataclasses.replace(each, crane=crane) for each in requests), request]
        if self._swing_sensors:
            return requests
        room = unseen_reach(self.crane.body.carrying(request.log))
        wide = [dataclasses.replace(each, load_room=room) for each in requests]
        return [*wide, dataclasses.replace(request, load_room=LEAST_ROOM * room)]

    def _move(self, request: Request, lead: Lead | None, budget: Budget) -> Plan:
        if not lead and (plan := _of_one_leg(request, budget, False)):
            return plan
        try:
            return self._search(request, lead, budget)
        except CraneError as error:
            if error.code in _TOUCHING and not lead and (plan := _of_one_leg(request, budget, True)):
                return plan
            raise

    def _search(self, request: Request, lead: Lead | None, budget: Budget) -> Plan:
        if self.method != "steady":
            legs = find_legs(request, _METHODS[self.method][0], budget)
            return release(request, kept_upright(request, legs), budget)
        plan = release(request, plan_steady(request, self.max_sway, budget, lead), budget, bool(lead))
        return dataclasses.replace(plan, first_sway=lead.sway) if lead else plan


def _of_one_leg(request: Request, budget: Budget, is_last_resort: bool) -> Plan | None:
    """Why there is none is for the search to say."""
    with contextlib.suppress(CraneError):
        if legs := one_leg(request, is_last_resort):
            return release(request, kept_upright(request, legs), budget)
    return None


def _posture(crane: Crane, goal: ArrayLike, approach: float) -> Floats:
    end = _vector(goal, JOINTS, "goal", ErrorCode.INVALID_GOAL)
    if approach:
        raise InputError("a move to joint positions can have no approach", ErrorCode.INVALID_GOAL)
    for joint, unit, value, (lower, upper) in zip(JOINTS, UNITS, end, crane.limits.position.T, strict=True):
        if not lower - _ROUNDING <= value <= upper + _ROUNDING:
            cause = f"the goal has the {joint} at {value:g} {unit}, outside {lower:g} to {upper:g}"
            raise CraneError(ErrorCode.GOAL_UNREACHABLE, cause)
    return end.clip(*crane.limits.position)


def _vector(values: ArrayLike, names: tuple[str, ...], what: str, code: ErrorCode) -> Floats:
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        vector = np.empty(0)
    if vector.shape != (len(names),):
        raise InputError(f"the {what} must be {len(names)} numbers: {', '.join(names)}", code)
    for name, value in zip(names, vector, strict=True):
        if not abs(value) < 1e12:
            raise InputError(f"the {what}'s {name} is {value}, and must be a finite number below 1e12", code)
    return vector
