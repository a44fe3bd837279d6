"""The tracker without a clock or ROS: which trajectory runs, and how each one ends."""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.mpc.reference import sampled
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.control.supervision.admission import limit_fault, start_fault
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.reports import Outbox, Report
from tscvpsto_ros.control.supervision.supervisor import Supervisor
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.field import DistanceField, empty_field

_FROZEN = 0.35  # s between steps after which the valves have been blocked


class Tracker:
    """Follows one trajectory at a time, damps the sway, and stops the crane whenever it cannot go on.

    Times are seconds on one clock, that of the measurements' stamps. Joints are in model units.

    Args:
        period: seconds between calls of `step`, which may come early or late.
        damping: False leaves the sway alone, for comparison.
        joint_timeout: seconds of silence from any joint after which a move is stopped.
        solve_budget: seconds that a step may take, by default the period.
        stopwatch: the clock on which that is measured.
    """

    def __init__(
        self,
        crane: Crane,
        period: float = 0.05,
        damping: bool = True,
        joint_timeout: float = 0.3,
        solve_budget: float | None = None,
        stopwatch: Callable[[], float] = time.perf_counter,
    ) -> None:
        if not 0.01 <= period <= 0.1:
            raise InputError(f"the control period must be from 0.01 to 0.1 s, got {period}")
        self.period = period
        self.solve_time = 0.0  # s that the last step of a move took
        self._crane, self._stopwatch = crane, stopwatch
        tuning = Tuning() if damping else Tuning().undamped()
        self._supervisor = Supervisor(crane, period, tuning, joint_timeout, solve_budget or period)
        self._has_map = False
        self._valve_fault = ""
        self._move: Move | None = None
        self._waiting: tuple[Move, Trajectory] | None = None
        self._time = -math.inf
        self._share = 0.0
        self._outbox = Outbox()

    @property
    def idle(self) -> bool:
        return self._move is None and self._waiting is None

    def warm_up(self) -> None:
        """Compile every kernel, on a tracker of its own."""
        twin, place = Tracker(self._crane, self.period), self._crane.limits.position.mean(axis=0)
        twin.set_field(empty_field())
        for _ in range(2):
            twin.measure(0.0, [*place, 0.0, 0.5])
        # A swinging load before a contact window takes the most branches.
        twin.follow("", Trajectory(np.array([0.0, 1.0]), np.tile(place, (2, 1)), np.zeros((2, 5))), 0.0, 0.1)
        twin.step(0.0)
        twin.brake()
        if twin._move:
            twin._supervisor.stop_blind(0.0, twin._move, None, along_path=True)
        twin.step(self.period)

    def set_field(self, field: DistanceField | None) -> None:
        """The map from now on. None, for one that is stale or invalid, stops a move."""
        self._has_map = field is not None
        if field is not None:
            self._supervisor.set_field(field)
        elif self._move:
            lost = CraneError(ErrorCode.NO_MAP, "the distance field was lost during the move")
            self._supervisor.brake(self._move, lost)

    def set_log(self, log: Log | None) -> None:
        """What the grapple carries from now on."""
        self._supervisor.set_log(log)

    def set_valves(self, ready: bool, reason: str = "") -> None:
        """Whether the valves obey. If not, a move ends at once and new ones are refused, with `reason`."""
        self._valve_fault = "" if ready else f"the valves are disabled: {reason or 'no reason was given'}"
        if not ready:
            self._halt(CraneError(ErrorCode.VALVES_DISABLED, self._valve_fault))

    def measure(self, stamp: float, positions: ArrayLike) -> None:
        """Take in q1 to q5 and the two passive joints (7,), NaN where a joint is not in this measurement."""
        if math.isfinite(stamp):
            self._supervisor.estimator.measure(float(stamp), np.array(positions, dtype=float).reshape(7))

    def follow(
        self, key: str, trajectory: Trajectory, retreat_end: float = 0.0, approach_start: float = math.inf
    ) -> None:
        """Start `trajectory` at the next step, or once the present move has been braked to rest.

        Before `retreat_end` and from `approach_start` on, in its time, grapple and log may touch the scene.
        """
        self._stop_all(CraneError(ErrorCode.PREEMPTED, "replaced by a new trajectory"))
        if cause := limit_fault(self._crane, trajectory):
            self._outbox.done(
                key, 0.0, CraneError(ErrorCode.INVALID_TRAJECTORY, f"refused the trajectory: {cause}")
            )
        else:
            hold_point = approach_start if approach_start < trajectory.duration else math.inf
            self._waiting = Move(key, sampled(trajectory, retreat_end, hold_point), hold_point), trajectory

    def brake(self) -> None:
        """Cancel: brake along the path, still the load, and then block the valves."""
        self._stop_all(CraneError(ErrorCode.CANCELED, "canceled"))

    def reports(self) -> list[Report]:
        """What has happened since the last call. Of each key's progress, only the latest is kept."""
        return self._outbox.drain()

    def step(self, now: float) -> Floats:
        """The joint velocities (5,) to command now; zeros when idle."""
        now, supervisor = float(now), self._supervisor
        began, elapsed = self._stopwatch(), now - self._time
        if elapsed == 0:
            return supervisor.command.copy()
        if elapsed < 0:
            cause = f"the clock jumped back from {self._time:.3f} to {now:.3f} s; check use_sim_time"
            self._halt(CraneError(ErrorCode.CLOCK_ERROR, cause))
            supervisor.estimator.reset()
        elif elapsed > _FROZEN and self._move:
            self._halt(CraneError(ErrorCode.TRACKER_LOST, f"the tracker did not run for {elapsed:.2f} s"))
        self._time = now
        if self._move is None and self._waiting:
            self._begin(now, *self._waiting)
            elapsed = 0.0
        if self._move and (state := supervisor.estimator.state(now)):
            supervisor.drive(now, elapsed, self._move, state)
            self._report(self._move)
            self.solve_time = self._stopwatch() - began
            supervisor.count_time(self.solve_time)
        supervisor.estimator.history.append(now, supervisor.command)
        return supervisor.command.copy()

    def _begin(self, now: float, move: Move, trajectory: Trajectory) -> None:
        self._waiting, state = None, self._supervisor.estimator.state(now)
        refusal = self._supervisor.silent_joint(now)
        if self._valve_fault:
            refusal = CraneError(ErrorCode.VALVES_DISABLED, self._valve_fault)
        elif not self._has_map:
            refusal = CraneError(ErrorCode.NO_MAP, "the tracker has no distance field")
        elif state and not refusal:
            if cause := start_fault(self._crane, trajectory, state.positions):
                refusal = CraneError(ErrorCode.INVALID_TRAJECTORY, f"refused the trajectory: {cause}")
            elif blockage := self._supervisor.check_path(move, state):
                refusal = CraneError(ErrorCode.PATH_BLOCKED, f"refused the trajectory: {blockage.cause}")
        if refusal:
            self._outbox.done(move.key, 0.0, refusal)
        else:
            self._move = move
            self._supervisor.start(move)

    def _report(self, move: Move) -> None:
        if not move.ending:
            self._share = move.progress / move.reference.duration
        if self._supervisor.stopped:
            self._finish(move)
        else:
            self._outbox.put(Report(move.key, move.phase, self._share))

    def _stop_all(self, cause: CraneError) -> None:
        if self._waiting:
            self._outbox.done(self._waiting[0].key, 0.0, cause)
            self._waiting = None
        if self._move:
            self._supervisor.brake(self._move, cause)

    def _halt(self, cause: CraneError) -> None:
        """End everything now, because the valves have already been blocked."""
        self._stop_all(cause)
        if self._move:
            self._move.ending, self._supervisor.command = cause, np.zeros(5)
            self._finish(self._move)

    def _finish(self, move: Move) -> None:
        self._outbox.done(move.key, self._share, move.ending)
        self._move, self._share = None, 0.0
