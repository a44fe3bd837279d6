"""The loading cycle's `Rig` on a `Lockstep`: a planner in the place of the planner node."""

import math
from collections.abc import Callable

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.load import lean_after_lift
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.rig import Check, Goal, Outcome, Redirect, Sensed
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.world.field import DistanceField


class LockstepRig:
    """Plans always start from rest. They and all other thinking take time by the `stopwatch`, or none.

    `survey` gives the map, and is asked before each move. `on_step` is called after each control step.
    """

    def __init__(
        self,
        loop: Lockstep,
        planner: Planner,
        survey: Callable[[], DistanceField],
        on_step: Callable[[], None],
        stopwatch: Callable[[], float] | None = None,
    ) -> None:
        self._stopwatch = stopwatch or (lambda: 0.0)
        self._stepped_at = self._stopwatch()
        self._loop, self._planner, self.field, self._on_step = loop, planner, survey, on_step
        self._targets: list[Floats] = []
        self._moves = 0
        loop.tracker.set_field(survey())
        self.step()

    @property
    def jaws(self) -> JawState:
        return self._loop.bank.jaws.state

    def now(self) -> float:
        return self._loop.now

    def pause(self) -> None:
        self.step()

    def joints(self) -> Floats:
        return self._loop.tracker.intake.readings.positions[:5].copy()

    def hang(self) -> Hang:
        return self._loop.tracker.hang.rounded()

    def sensed(self, is_fresh: bool = False) -> Sensed:
        return Sensed(self._loop.tracker.weighing.weight, self._loop.tracker.has_landed)

    def announce(self, targets: list[Floats]) -> None:
        self._targets = targets

    def set_log(self, log: Log | None) -> None:
        self._loop.tracker.set_log(log)
        self._loop.bank.jaws.may_hold |= log is not None

    def preview(self, goal: Goal, check: Check) -> Outcome:
        return Outcome()

    def pursue(self, goal: Goal, check: Check) -> Outcome:
        tracker, field = self._loop.tracker, self.field()
        planner = self._planner.with_open_jaws() if self.jaws.is_spread else self._planner
        planner = planner.hanging(self.hang(), lean_after_lift(0.0) * bool(goal.retreat)).bound_for(
            self._after(goal.target)
        )
        try:
            plan = planner.plan(
                self.joints(),
                goal.target,
                field,
                tracker.weighing.log,
                timeout=math.inf,
                approach=goal.approach,
                retreat=goal.retreat,
            )
        except CraneError as error:
            return Outcome(error.code, error.message)
        self._moves += 1
        self._catch_up()
        tracker.set_field(field)
        tracker.press_at = goal.target[:3] if goal.presses else None
        tracker.follow(key := f"move {self._moves}", plan.trajectory, plan.retreat_end, plan.approach_start)
        try:
            self._wait(lambda: key in self._loop.done, check)
        except (CraneError, Redirect):
            tracker.brake()
            self._wait(lambda: key in self._loop.done, lambda: None)
            raise
        report = self._loop.done[key]
        return Outcome(
            report.code,
            report.message,
            plan.trajectory.duration,
            plan.planning_time,
            plan.clearance,
            plan.peak_pump,
        )

    def move_jaws(self, close: bool) -> None:
        self._catch_up()
        if self._loop.tracker.idle:
            self._wait(lambda: close or self._loop.bank.may_open, lambda: None)
        self._loop.bank.move_grapple(self.now(), close)

    def await_jaws(self, check: Check) -> None:
        jaws = self._loop.bank.jaws
        self._wait(lambda: not jaws.moving, check)
        self.step()
        if jaws.halted_by:
            raise CraneError(ErrorCode.VALVES_DISABLED, f"the jaws were stopped: {jaws.halted_by}")

    def stop_jaws(self) -> None:
        self._loop.bank.jaws.halt("stopped on request")

    def _after(self, target: Floats) -> Floats | None:
        """Where the tip is to go after `target`."""
        gaps = [math.dist(each[:3], target[:3]) for each in self._targets]
        following = self._targets[int(np.argmin(gaps)) + 1 :] if gaps else []
        return following[0][:3] if following else None

    def _wait(self, condition: Callable[[], bool], check: Check) -> None:
        while not condition():
            check()
            self.step()

    def step(self) -> None:
        self._catch_up(1)

    def _catch_up(self, least: int = 0) -> None:
        """The crane has gone on while this thread was thinking."""
        thinking = self._stopwatch() - self._stepped_at
        for _ in range(max(round(thinking / self._loop.tracker.period), least)):
            self._loop.step()
            self._on_step()
        self._stepped_at = self._stopwatch()
