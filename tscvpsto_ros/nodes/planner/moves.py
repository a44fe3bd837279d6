"""The goals that move the crane: which of them has it, and how one finds its way round what turns up."""

import contextlib
import threading
from collections.abc import Callable
from typing import NamedTuple

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.nodes.planner.controller_handover import ControllerHandover
from tscvpsto_ros.nodes.planner.handover import Handover, Sent
from tscvpsto_ros.nodes.planner.plans import Planned, Plans
from tscvpsto_ros.nodes.planner.site import Site
from tscvpsto_ros.nodes.planner.waiting import Check, turn
from tscvpsto_ros.planning.planner import Plan

_REPLANS = 3
_NO_WAY = (
    ErrorCode.NO_PATH,
    ErrorCode.TIMEOUT,
    ErrorCode.GOAL_IN_COLLISION,
    ErrorCode.START_IN_COLLISION,
)


class Pursuit(NamedTuple):
    """One goal, and the ways back to its client."""

    number: int  # a later goal has a higher one
    sent_at: float  # s on the steady clock
    goal: PlanToPose.Goal
    target: Floats  # as for `Plans`
    check: Check
    describe: Callable[[Plan], None]
    report: Callable[[str, float], None]


class Moves:
    """A move goes on while a newer goal plans to join it, and is braked as soon as that gives up."""

    def __init__(self, plans: Plans, handover: Handover | ControllerHandover, site: Site) -> None:
        self._plans, self._handover, self._site = plans, handover, site
        self._newest = self._braking_before = 0
        self._order, self._from_rest = threading.Lock(), threading.Lock()

    def pursue(self, pursuit: Pursuit) -> None:
        """Return on arrival, or raise `CraneError` once the crane rests or another goal has it."""
        with self._order:
            self._newest = max(self._newest, pursuit.number)
        planned = sent = None
        try:
            if (running := self._handover.running) and (planned := self._join(pursuit, running)):
                sent = self._send(pursuit, planned)
        finally:
            with self._order:
                if sent is None and self._newest == pursuit.number:
                    self._braking_before = pursuit.number
        blocked: CraneError | None = None
        for replans in range(_REPLANS + 1):
            if planned is None or sent is None:
                planned, sent = self._set_out(pursuit, blocked)
            if not (blocked := self._follow(pursuit, planned, sent)):
                return
            if replans == _REPLANS:
                raise blocked
            self._handover.clear_stop(blocked.code)
            pursuit, sent = pursuit._replace(goal=PlanToPose.Goal(approach=pursuit.goal.approach)), None

    def _check(self, pursuit: Pursuit, newest: int) -> None:
        pursuit.check()
        if newest > pursuit.number:
            raise CraneError(ErrorCode.PREEMPTED, "a newer goal replaced this one")

    def _join(self, pursuit: Pursuit, running: Sent) -> Planned | None:
        progress = self._handover.progress(running)
        return self._plans.from_motion(
            pursuit.goal, pursuit.target, running.plan, progress, lambda: self._check(pursuit, self._newest)
        )

    def _send(self, pursuit: Pursuit, planned: Planned) -> Sent:
        pursuit.describe(planned.plan)
        return self._handover.send(planned.plan, pursuit.sent_at, lambda: self._check(pursuit, self._newest))

    def _set_out(self, pursuit: Pursuit, blocked: CraneError | None) -> tuple[Planned, Sent]:
        def check() -> None:
            self._check(pursuit, self._newest)

        with turn(self._from_rest, check):
            self._handover.bring_to_rest(check)
            self._handover.refuse_if_stopped(pursuit.sent_at)
            try:
                planned = self._plans.from_rest(pursuit.goal, pursuit.target, check)
            except CraneError as error:
                if blocked and blocked.code == ErrorCode.PATH_BLOCKED and error.code in _NO_WAY:
                    raise CraneError(blocked.code, f"{blocked}; no other way: {error}") from None
                raise
            return planned, self._send(pursuit, planned)

    def _follow(self, pursuit: Pursuit, planned: Planned, sent: Sent) -> CraneError | None:
        """None on arrival. Returns the error that stopped the crane, if a plan from rest may get further."""
        first_hang, onward = (
            planned.hang,
            pursuit._replace(goal=PlanToPose.Goal(approach=pursuit.goal.approach)),
        )
        may_reroute = self._plans.joins_motion and not planned.is_approved

        def detour() -> Sent | None:
            nonlocal planned, sent
            if not self._handover.watches_path:
                planned = self._plans.require_clear(planned, self._handover.progress(sent))
                return None
            if not may_reroute or self._handover.running is not sent or self._newest > pursuit.number:
                return None
            planned, is_blocked = self._plans.recheck(planned, self._handover.progress(sent))
            # A newer goal is planning to join the move as it is.
            with contextlib.suppress(CraneError):
                if (
                    is_blocked
                    and not self._plans.has_new_zones(planned)
                    and (other := self._join(onward, sent))
                ):
                    planned, sent = other, self._send(onward, other)
                    return sent
            return None

        try:
            self._handover.follow(
                sent, lambda: self._check(pursuit, self._braking_before), pursuit.report, detour
            )
        except CraneError as error:
            # A log shows how it is gripped only after the lift, and may not fit the first plan then.
            is_outdated = not planned.is_approved and self._site.has_changed(first_hang)
            came_late = (
                error.code == ErrorCode.INVALID_TRAJECTORY and sent.plan.trajectory.velocities[0].any()
            )
            # Whoever puts a zone in the crane's way wants it stopped, and not on some other path.
            is_blocked = error.code == ErrorCode.PATH_BLOCKED and not self._plans.has_new_zones(planned)
            if came_late or (is_blocked and (may_reroute or is_outdated)):
                return error
            raise
        return None
