"""All the tracker node's logic, without a clock or ROS."""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.actuator import NOMINAL_STEP, discretise
from tscvpsto_ros.control.admission import limit_fault, silent_joint, start_fault
from tscvpsto_ros.control.cost import levers_at
from tscvpsto_ros.control.estimator import Estimator, State
from tscvpsto_ros.control.guard import blind_stop, limited
from tscvpsto_ros.control.horizon import PROGRESS
from tscvpsto_ros.control.move import SETTLING_TIME, Move, disobedience, unrest_at
from tscvpsto_ros.control.mpc import Mpc
from tscvpsto_ros.control.pendulum import pendulum_of
from tscvpsto_ros.control.qp import SolverError
from tscvpsto_ros.control.reference import Reference, braking, sampled, survey, target
from tscvpsto_ros.control.reports import Outbox, Report
from tscvpsto_ros.control.swinging_body import World
from tscvpsto_ros.control.tuning import Tuning
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.field import DistanceField, empty_field

_LATENCY = 0.015  # s from a command to its CAN frame and a moved spool
_FROZEN = 0.35  # s between steps after which the valves have been blocked
_FAILURES = 3  # periods in a row without a solution
_OVERRUNS = 5  # solutions in a row that took longer than the budget
_BLIND_OVERTIME = 0.6  # s for which damping goes on without measurements
_REQUESTED = (ErrorCode.CANCELED, ErrorCode.PREEMPTED)  # endings that a later fault outweighs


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
        tuning: Tuning | None = None,
    ) -> None:
        if not 0.01 <= period <= 0.1:
            raise InputError(f"the control period must be from 0.01 to 0.1 s, got {period}")
        self.period = period
        self.solve_time = 0.0  # s that the last step of a move took
        self._crane, self._joint_timeout, self._budget = crane, joint_timeout, solve_budget or period
        self._tuning = (tuning or Tuning()) if damping else (tuning or Tuning()).undamped()
        self._actuators = discretise(crane.dynamics, period / round(period / NOMINAL_STEP), _LATENCY)
        self._stopwatch = stopwatch
        self._log: Log | None = None
        self._pendulum = pendulum_of(crane, None)
        self._estimator = Estimator(crane, self._actuators, self._pendulum)
        self._mpc = Mpc(crane, self._pendulum, self._actuators, period, self._tuning)
        self._field: DistanceField | None = None
        self._world = self._world_of(empty_field())
        self._valve_fault = ""
        self._move: Move | None = None
        self._waiting: tuple[Move, Trajectory] | None = None
        self._stopping: Reference | None = None  # velocities to play out in place of the MPC's
        self._stopping_since = 0.0
        self._command, self._time = np.zeros(5), -math.inf
        self._failures = self._overruns = 0
        self._surveyed = False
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
        twin.follow(
            0.0, "", Trajectory(np.array([0.0, 1.0]), np.tile(place, (2, 1)), np.zeros((2, 5))), 0.0, 0.1
        )
        twin.step(0.0)
        twin.brake(0.0)
        twin._stop_blind(0.0, CraneError(ErrorCode.CANCELED, ""), along_path=True)
        twin.step(self.period)

    def set_field(self, field: DistanceField | None) -> None:
        """The map from now on. None, for one that is stale or invalid, stops a move."""
        self._field = field
        if field is not None:
            self._world, self._surveyed = self._world_of(field), False
        else:
            self._brake(CraneError(ErrorCode.NO_MAP, "the distance field was lost during the move"))

    def set_log(self, log: Log | None) -> None:
        """What the grapple carries from now on."""
        if log == self._log:
            return
        self._log, self._pendulum = log, pendulum_of(self._crane, log)
        self._estimator.set_pendulum(self._pendulum)
        self._world, self._surveyed = self._world._replace(body=self._crane.body.carrying(log)), False
        schedule = self._mpc.schedule
        self._mpc = Mpc(self._crane, self._pendulum, self._actuators, self.period, self._tuning)
        self._mpc.schedule = schedule[np.minimum(np.arange(len(self._mpc.schedule)), len(schedule) - 1)]

    def set_valves(self, ready: bool, reason: str = "") -> None:
        """Whether the valves obey. If not, a move ends at once and new ones are refused, with `reason`."""
        self._valve_fault = "" if ready else f"the valves are disabled: {reason or 'no reason was given'}"
        if not ready:
            self._halt(CraneError(ErrorCode.VALVES_DISABLED, self._valve_fault))

    def measure(self, stamp: float, positions: ArrayLike) -> None:
        """Take in q1 to q5 and the two passive joints (7,), NaN where a joint is not in this measurement."""
        if math.isfinite(stamp):
            self._estimator.measure(float(stamp), np.array(positions, dtype=float).reshape(7))

    def follow(
        self,
        now: float,
        key: str,
        trajectory: Trajectory,
        retreat_end: float = 0.0,
        approach_start: float = math.inf,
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
            gate = approach_start if approach_start < trajectory.duration else math.inf
            self._waiting = Move(key, sampled(trajectory, retreat_end, gate), gate), trajectory

    def brake(self, now: float) -> None:
        """Cancel: brake along the path, still the load, and then block the valves."""
        self._stop_all(CraneError(ErrorCode.CANCELED, "canceled"))

    def reports(self) -> list[Report]:
        """What has happened since the last call. Of each key's progress, only the latest is kept."""
        return self._outbox.drain()

    def step(self, now: float) -> Floats:
        """The joint velocities (5,) to command now; zeros when idle."""
        now = float(now)
        began, elapsed = self._stopwatch(), now - self._time
        if elapsed == 0:
            return self._command.copy()
        if elapsed < 0:
            cause = f"the clock jumped back from {self._time:.3f} to {now:.3f} s; check use_sim_time"
            self._halt(CraneError(ErrorCode.CLOCK_ERROR, cause))
            self._estimator.reset()
        elif elapsed > _FROZEN and self._move:
            self._halt(CraneError(ErrorCode.TRACKER_LOST, f"the tracker did not run for {elapsed:.2f} s"))
        self._time = now
        if self._move is None and self._waiting:
            self._begin(now, *self._waiting)
            elapsed = 0.0
        if self._move and (state := self._estimator.state(now)):
            self._drive(now, elapsed, self._move, state)
            self.solve_time = self._stopwatch() - began
            self._overruns = self._overruns + 1 if self.solve_time > self._budget else 0
        self._estimator.history.append(now, self._command)
        return self._command.copy()

    def _world_of(self, field: DistanceField) -> World:
        body = self._crane.body.carrying(self._log)
        return World(body, self._crane.dynamics.hanging.link_length, field.grid, field.error)

    def _begin(self, now: float, move: Move, trajectory: Trajectory) -> None:
        self._waiting, state = None, self._estimator.state(now)
        refusal = silent_joint(self._crane, self._estimator.stamps, now, self._joint_timeout)
        if self._valve_fault:
            refusal = CraneError(ErrorCode.VALVES_DISABLED, self._valve_fault)
        elif self._field is None:
            refusal = CraneError(ErrorCode.NO_MAP, "the tracker has no distance field")
        elif state and not refusal:
            if cause := start_fault(self._crane, trajectory, state.positions):
                refusal = CraneError(ErrorCode.INVALID_TRAJECTORY, f"refused the trajectory: {cause}")
            elif blockage := survey(move.reference, self._world, 0.0, self._levers(state)):
                refusal = CraneError(ErrorCode.PATH_BLOCKED, f"refused the trajectory: {blockage.cause}")
        if refusal:
            self._outbox.done(move.key, 0.0, refusal)
            return
        self._move, self._surveyed, self._failures, self._overruns = move, True, 0, 0
        self._estimator.forget_slip()
        self._mpc.restart(move.reference, self._command)

    def _drive(self, now: float, elapsed: float, move: Move, state: State) -> None:
        if self._stopping is None:
            move.advance(elapsed, self._mpc.shift(elapsed))
            if move.settled(elapsed, state, self._command, self._pendulum):
                self._stop_blind(now, None)
            else:
                self._supervise(now, move, state)
        if self._stopping is None:
            self._solve(now, move, state)
        # After a late step the command catches up, and after an early one it changes less.
        span = min(elapsed, 2 * self.period) or self.period
        if self._stopping is None:
            wanted = self._command + span * self._mpc.schedule[0, :5]
        else:
            ahead = now - self._stopping_since + self.period
            wanted = np.array([target(self._stopping, ahead, joint)[1] for joint in range(5)])
        ages = np.maximum(now - self._estimator.stamps[:5], 0.0)
        self._command = limited(self._crane, wanted, self._command, span, state, ages)
        if not move.ending:
            self._share = move.progress / move.reference.duration
        if self._stopping is not None and not self._command.any():
            self._finish(move)
        else:
            self._outbox.put(Report(move.key, move.phase, self._share))

    def _supervise(self, now: float, move: Move, state: State) -> None:
        silent = silent_joint(self._crane, self._estimator.stamps, now, self._joint_timeout)
        if fault := disobedience(self._crane.geometry, state):
            self._stop_blind(now, fault)
        elif self._overruns >= _OVERRUNS:
            cause = f"the MPC took longer than {self._budget * 1e3:.3g} ms, {_OVERRUNS} times in a row"
            self._stop_blind(now, CraneError(ErrorCode.SOLVER_FAILED, cause), along_path=True)
        elif fault := silent or move.stall():
            if move.ending and (not silent or move.stall() or move.overtime > _BLIND_OVERTIME):
                self._stop_blind(now, fault)
            self._brake(fault)
        elif move.overtime > SETTLING_TIME:
            unrest = unrest_at(move.reference.positions[-1], state, self._command, self._pendulum)
            cause = (
                f"the tip is {unrest.tip:.3f} m off and the load sways by {math.degrees(unrest.sway):.1f}°"
            )
            late = CraneError(ErrorCode.TRACKING_FAILED, f"not settled in time: {cause}")
            self._stop_blind(now, move.ending or late)

    def _solve(self, now: float, move: Move, state: State) -> None:
        if not self._surveyed:
            move.blockage = survey(move.reference, self._world, move.progress, self._levers(state))
            self._surveyed = True
        try:
            self._mpc.solve(
                now,
                state,
                self._estimator.history,
                self._world,
                move.reference,
                move.progress + move.overtime,
                move.stop,
            )
            self._failures = 0
        except SolverError as error:
            # The last solution is good for a few more periods.
            self._failures += 1
            if self._failures >= _FAILURES:
                self._stop_blind(now, CraneError(ErrorCode.SOLVER_FAILED, str(error)), along_path=True)

    def _levers(self, state: State) -> Floats:
        return levers_at(self._crane.geometry, state.positions.copy())

    def _stop_all(self, cause: CraneError) -> None:
        if self._waiting:
            self._outbox.done(self._waiting[0].key, 0.0, cause)
            self._waiting = None
        self._brake(cause)

    def _brake(self, cause: CraneError) -> None:
        """Have the MPC bring the present move to rest."""
        move = self._move
        if move is None or move.ending or self._stopping is not None:
            return
        rate = float(np.clip(self._mpc.schedule[0, PROGRESS], 0.0, 1.0))
        move.reference = braking(move.reference, self._crane.limits, move.progress, rate)
        move.ending, move.gate, self._surveyed = cause, math.inf, False
        move.progress = move.overtime = move.stalled = move.milestone = 0.0
        self._mpc.schedule[:, PROGRESS] = 1.0

    def _stop_blind(self, now: float, cause: CraneError | None, along_path: bool = False) -> None:
        """Ramp the commands down without the MPC: along its last path, or each as fast as it may."""
        if self._move and cause and (not self._move.ending or self._move.ending.code in _REQUESTED):
            self._move.ending = cause
        command = self._command if along_path else np.zeros(5)
        accelerations = self._mpc.schedule[:, :5] * along_path
        self._stopping, self._stopping_since = (
            blind_stop(self._crane, command, accelerations, self.period),
            now,
        )

    def _halt(self, cause: CraneError) -> None:
        """End everything now, because the valves have already been blocked."""
        self._stop_all(cause)
        if self._move:
            self._move.ending, self._command = cause, np.zeros(5)
            self._finish(self._move)

    def _finish(self, move: Move) -> None:
        self._outbox.done(move.key, self._share, move.ending)
        self._move = self._stopping = None
        self._share = 0.0
