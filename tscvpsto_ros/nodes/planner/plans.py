"""From a goal and the node's inputs to a plan: from rest, from motion, or the one that was previewed."""

import math
import time
from typing import NamedTuple

import numpy as np

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.nodes.planner.known_turns import within_known_turns
from tscvpsto_ros.nodes.planner.site import Site
from tscvpsto_ros.nodes.planner.upcoming import UpcomingGoals
from tscvpsto_ros.nodes.planner.waiting import Check
from tscvpsto_ros.planning.checks.recheck import is_blocked, is_still_safe
from tscvpsto_ros.planning.planner import Plan, Planner
from tscvpsto_ros.planning.underway import JOIN_NOTICE, join_time
from tscvpsto_ros.ros.case_output import CaseOutput
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.load import LoadInput
from tscvpsto_ros.world.field import DistanceField, empty_field
from tscvpsto_ros.world.zones import Zone

_POLL = 0.01
# In seconds. A goal waits for a missing input, and longer while discovery or a large map may be under way.
_INPUT_WAIT, _FIRST_INPUT_WAIT, _DISCOVERY_WAIT = 1.0, 3.0, 5.0
# Two readings of a joint at rest are within this many standard deviations of each other.
_NOISE_DEVIATIONS = 6.0
_JAWS_PUSH = (
    0.12  # m at the tip by which the jaws may have bent a joint, which the tracker takes up in a lift
)


class Inputs(NamedTuple):
    joints: JointPositions
    maps: MapInput
    load: LoadInput
    site: Site
    upcoming: UpcomingGoals
    cases: CaseOutput

    def now(self) -> tuple[Floats, DistanceField, Log | None]:
        """Raises `CraneError` if one of them cannot be trusted."""
        return self.joints.positions(), self.maps.field(), self.load.log()


class Planned(NamedTuple):
    plan: Plan
    field: DistanceField  # the last in which it was checked
    hang: Hang
    zones: tuple[Zone, ...]  # those that it was made for
    is_approved: bool = False  # whether it was previewed, so that no other path may take its place


class Plans:
    """The methods block, and call `check` meanwhile. A target is the tip's pose (4,), or a posture (5,)."""

    def __init__(self, planner: Planner, inputs: Inputs, seed: int, timeout: float) -> None:
        self.joins_motion = planner.method == "steady"
        self._planner, self._inputs, self._seed, self._timeout = planner, inputs, seed, timeout
        self._preview: tuple[tuple, Plan] | None = None
        self._started_at = time.monotonic()

    def from_rest(self, goal: PlanToPose.Goal, target: Floats, check: Check) -> Planned:
        start, field, log = self._await_inputs(check, is_lifting=goal.retreat > 0)
        size = log and (log.length, log.diameter)  # its mass may have been weighed since
        hang, request = self._inputs.site.hang(), (*target.round(5), goal.approach, goal.retreat, size)
        preview, self._preview = self._preview, None
        is_approved = preview is not None and not goal.plan_only and preview[0] == request
        if preview and is_approved:
            # The operator approved that path. Noise or a newer map must not pick another way round a tree.
            crane = self._planner.crane
            slack = _NOISE_DEVIATIONS * crane.dynamics.noise[:5]
            if goal.retreat and self._inputs.load.is_offered:
                slack = np.maximum(slack, _JAWS_PUSH / levers_at(crane.geometry, start))
            unmoved = (np.abs(start - preview[1].trajectory.positions[0]) <= slack).all()
            if unmoved and is_still_safe(
                self._with_jaws(self._planner).hanging(hang), preview[1], field, log
            ):
                return Planned(preview[1], field, hang, field.zones, True)
        plan = self._plan(goal, target, (start, field, log), hang, check)
        if goal.plan_only:
            self._preview = request, plan
        return Planned(plan, field, hang, field.zones, is_approved)

    def from_motion(
        self, goal: PlanToPose.Goal, target: Floats, running: Plan, progress: float, check: Check
    ) -> Planned | None:
        """A plan that joins `running` a little after `progress` seconds, or None if none is found in time."""
        join = join_time(running, progress + JOIN_NOTICE)
        is_previewed = self._preview is not None and self._preview[0][:-3] == (*target.round(5),)
        if join is None or goal.retreat or is_previewed or not self.joins_motion:
            return None
        try:
            inputs, hang = self._inputs.now(), self._inputs.site.hang()
            plan = self._plan(goal, target, inputs, hang, check, (running, join))
            return Planned(plan, inputs[1], hang, inputs[1].zones)
        except CraneError:
            # The same request from rest will give the reason, if there still is one.
            check()
            return None

    def has_new_zones(self, planned: Planned) -> bool:
        """Whether a keep-out zone that `planned` has not known of is in its way."""
        try:
            (_, field, log), hang = self._inputs.now(), self._inputs.site.hang()
        except CraneError:
            return False
        if field.zones is planned.zones or not field.zones:
            return False
        zones = empty_field().keeping_out(field.zones)
        return is_blocked(self._with_jaws(self._planner).hanging(hang), planned.plan, zones, log, 0.0)

    def present_joints(self, check: Check) -> Floats:
        return self._await_inputs(check, is_lifting=True)[0]

    def recheck(self, planned: Planned, progress: float) -> tuple[Planned, bool]:
        """`planned` as of the latest inputs, and whether those block it after `progress` seconds."""
        try:
            (_, field, log), hang = self._inputs.now(), self._inputs.site.hang()
        except CraneError:
            return planned, False
        if field is planned.field and not self._inputs.site.has_changed(planned.hang):
            return planned, False
        blocked = is_blocked(self._with_jaws(self._planner).hanging(hang), planned.plan, field, log, progress)
        return planned._replace(field=field, hang=hang), blocked

    def require_clear(self, planned: Planned, progress: float) -> Planned:
        """Like `recheck`, but raises `CraneError` if the way is blocked or the map or load is not known."""
        self._inputs.maps.field(), self._inputs.load.log(), self._inputs.site.hang()
        planned, blocked = self.recheck(planned, progress)
        if blocked:
            raise CraneError(
                ErrorCode.PATH_BLOCKED, "the map has an obstacle or a zone on the rest of the path"
            )
        return planned

    def _plan(
        self,
        goal: PlanToPose.Goal,
        target: Floats,
        inputs: tuple[Floats, DistanceField, Log | None],
        hang: Hang,
        check: Check,
        joining: tuple[Plan, float] | None = None,
    ) -> Plan:
        def cancel() -> bool:
            # Raising here gives the result its own code.
            check()
            return False

        is_posture = len(target) == len(JOINTS)
        pose = tip_pose(self._planner.crane.geometry, target) if is_posture else target
        self._inputs.cases.publish(inputs[0], pose, inputs[2], hang, (goal.retreat, goal.approach))
        with within_known_turns(self._planner, self._inputs.joints.safe_ranges()) as planner:
            planner = self._with_jaws(planner).hanging(hang, self._inputs.site.lean_doubt(goal.retreat > 0))
            if not self._inputs.site.has_swing_sensors:
                planner = planner.without_swing_sensors()
            planner = (
                planner.to_joints() if is_posture else planner.bound_for(self._inputs.upcoming.after(target))
            )
            return (planner.joining(*joining) if joining else planner).plan(
                inputs[0],
                target,
                *inputs[1:],
                seed=self._seed,
                timeout=min(self._timeout, JOIN_NOTICE) if joining else self._timeout,
                cancel=cancel,
                approach=goal.approach,
                retreat=goal.retreat,
            )

    def _with_jaws(self, planner: Planner) -> Planner:
        return planner.with_open_jaws() if self._inputs.load.jaws.is_spread else planner

    def _await_inputs(self, check: Check, is_lifting: bool) -> tuple[Floats, DistanceField, Log | None]:
        began, (joints, maps, _, site, *_) = time.monotonic(), self._inputs
        # A node that has only just started may not have been discovered yet, and its topics come one by one.
        patience = _FIRST_INPUT_WAIT if math.isinf(joints.age) or math.isinf(maps.age) else _INPUT_WAIT
        while not maps.catch_up(_POLL) or (maps.is_awaited and time.monotonic() < began + _DISCOVERY_WAIT):
            check()
            time.sleep(_POLL)
        # A log that still lies on something has nothing to show.
        while not is_lifting and site.is_awaited and time.monotonic() < began + _INPUT_WAIT:
            check()
            time.sleep(_POLL)
        while True:
            check()
            try:
                return self._inputs.now()
            except CraneError:
                if maps.is_awaited:
                    patience = _DISCOVERY_WAIT
                if time.monotonic() > max(began + patience, self._started_at + _DISCOVERY_WAIT):
                    raise
            time.sleep(_POLL)
