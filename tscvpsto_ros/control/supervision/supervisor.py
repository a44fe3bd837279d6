"""Steers one move at a time: by the MPC while that can be trusted, and to a blind stop when it cannot."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.estimator import Estimator, State
from tscvpsto_ros.control.model.actuator import NOMINAL_STEP, discretise
from tscvpsto_ros.control.model.pendulum import pendulum_of
from tscvpsto_ros.control.model.swinging_body import World
from tscvpsto_ros.control.mpc.controller import Mpc
from tscvpsto_ros.control.mpc.cost import levers_at
from tscvpsto_ros.control.mpc.horizon import PROGRESS
from tscvpsto_ros.control.mpc.qp import SolverError
from tscvpsto_ros.control.mpc.reference import Blockage, Reference, braking, check_path, target
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.control.supervision.admission import silent_joint
from tscvpsto_ros.control.supervision.command_limits import blind_stop, limited
from tscvpsto_ros.control.supervision.intrusion import intrusion
from tscvpsto_ros.control.supervision.move import SETTLING_TIME, Move, disobedience, unrest_at
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.world.field import DistanceField, empty_field

_LATENCY = 0.015  # s from a command to its CAN frame and a moved spool
_FAILURES = 3  # periods in a row without a solution
_OVERRUNS = 5  # solutions in a row that took longer than the budget
_BLIND_OVERTIME = 0.6  # s for which damping goes on without measurements
_IN_OBSTACLE_OVERTIME = 1.5  # s, likewise, while the load may really be pressing on something


class Supervisor:
    """Its arguments, times and units are those of `Tracker`.

    Attributes:
        command: the joint velocities (5,) to command now.
    """

    def __init__(
        self, crane: Crane, period: float, tuning: Tuning, joint_timeout: float, solve_budget: float
    ) -> None:
        self._crane, self._period, self._tuning = crane, period, tuning
        self._joint_timeout, self._budget = joint_timeout, solve_budget
        self._actuators = discretise(crane.dynamics, period / round(period / NOMINAL_STEP), _LATENCY)
        self._log: Log | None = None
        self._pendulum = pendulum_of(crane, None)
        self._mpc = Mpc(crane, self._pendulum, self._actuators, period, tuning)
        self._world = self._world_of(empty_field())
        self._clear_world = self._world  # the last in which the move's path was clear
        self._stopping: Reference | None = None  # velocities to play out in place of the MPC's
        self._stopping_since = 0.0
        self._failures = self._overruns = 0
        self._path_checked = False
        self.estimator = Estimator(crane, self._actuators, self._pendulum)
        self.command: Floats = np.zeros(5)

    @property
    def stopped(self) -> bool:
        """Whether the move is over, well or badly, and the command is zero."""
        return self._stopping is not None and not self.command.any()

    def set_field(self, field: DistanceField) -> None:
        self._world, self._path_checked = self._world_of(field), False

    def set_log(self, log: Log | None) -> None:
        if log == self._log:
            return
        self._log, self._pendulum = log, pendulum_of(self._crane, log)
        self.estimator.set_pendulum(self._pendulum)
        body, self._path_checked = self._crane.body.carrying(log), False
        self._world, self._clear_world = (
            self._world._replace(body=body),
            self._clear_world._replace(body=body),
        )
        before = self._mpc
        self._mpc = Mpc(self._crane, self._pendulum, self._actuators, self._period, self._tuning)
        self._mpc.take_over(before)

    def silent_joint(self, now: float) -> CraneError | None:
        return silent_joint(self._crane, self.estimator.stamps, now, self._joint_timeout)

    def check_path(self, move: Move, state: State) -> Blockage | None:
        """Where the rest of the move is blocked, if it is."""
        levers = levers_at(self._crane.geometry, state.positions.copy())
        return check_path(move.reference, self._world_for(move), move.progress, levers)

    def start(self, move: Move) -> None:
        """Take on a move that has just been checked."""
        self._stopping, self._path_checked, self._failures, self._overruns = None, True, 0, 0
        self._clear_world = self._world
        self.estimator.forget_slip()
        self._mpc.restart(move.reference, self.command)

    def drive(self, now: float, elapsed: float, move: Move, state: State) -> None:
        """Update `move` and `command`, `elapsed` seconds after the last call, or 0 for the move's first."""
        if self._stopping is None:
            move.advance(elapsed, self._mpc.shift(elapsed))
            if move.settled(elapsed, state, self.command, self._pendulum):
                self.stop_blind(now, move, None)
            else:
                self._supervise(now, move, state)
        if self._stopping is None:
            self._solve(now, move, state)
        # After a late step the command catches up, and after an early one it changes less.
        span = min(elapsed, 2 * self._period) or self._period
        if self._stopping is None:
            wanted = self.command + span * self._mpc.schedule[0, :5]
        else:
            ahead = now - self._stopping_since + self._period
            wanted = np.array([target(self._stopping, ahead, joint)[1] for joint in range(5)])
        ages = np.maximum(now - self.estimator.stamps[:5], 0.0)
        self.command = limited(self._crane, wanted, self.command, span, state, ages)

    def count_time(self, seconds: float) -> None:
        """Note how long the last step took."""
        self._overruns = self._overruns + 1 if seconds > self._budget else 0

    def brake(self, move: Move, cause: CraneError) -> None:
        """Have the MPC bring the move to rest."""
        if move.ending or self._stopping is not None:
            return
        rate = float(np.clip(self._mpc.schedule[0, PROGRESS], 0.0, 1.0))
        move.reference = braking(move.reference, self._crane.limits, move.progress, rate)
        move.ending, move.hold_point, self._path_checked = cause, math.inf, False
        move.progress = move.overtime = move.stalled = move.milestone = 0.0
        self._mpc.schedule[:, PROGRESS] = 1.0

    def stop_blind(self, now: float, move: Move, cause: CraneError | None, along_path: bool = False) -> None:
        """Ramp the commands down without the MPC: along its last path, or each as fast as it may."""
        if cause:
            move.blame(cause)
        command = self.command if along_path else np.zeros(5)
        self._stopping = blind_stop(
            self._crane, command, self._mpc.schedule[:, :5] * along_path, self._period
        )
        self._stopping_since = now

    def _world_of(self, field: DistanceField) -> World:
        body = self._crane.body.carrying(self._log)
        return World(body, self._crane.dynamics.hanging.link_length, field.grid, field.error)

    def _world_for(self, move: Move) -> World:
        return self._clear_world if move.in_obstacle else self._world

    def _supervise(self, now: float, move: Move, state: State) -> None:
        silent = self.silent_joint(now)
        if fault := disobedience(self._crane.geometry, state):
            self.stop_blind(now, move, fault)
        elif self._overruns >= _OVERRUNS:
            cause = f"the MPC took longer than {self._budget * 1e3:.3g} ms, {_OVERRUNS} times in a row"
            self.stop_blind(now, move, CraneError(ErrorCode.SOLVER_FAILED, cause), along_path=True)
        elif fault := silent or move.stall():
            if move.ending and (not silent or move.stall() or move.overtime > _BLIND_OVERTIME):
                self.stop_blind(now, move, fault)
            self.brake(move, fault)
        elif move.in_obstacle and move.overtime > _IN_OBSTACLE_OVERTIME:
            self.stop_blind(now, move, None)
        elif move.overtime > SETTLING_TIME:
            unrest = unrest_at(move.reference.positions[-1], state, self.command, self._pendulum)
            cause = (
                f"the tip is {unrest.tip:.3f} m off and the load sways by {math.degrees(unrest.sway):.1f}°"
            )
            late = CraneError(ErrorCode.TRACKING_FAILED, f"not settled in time: {cause}")
            self.stop_blind(now, move, move.ending or late)

    def _look_ahead(self, move: Move, state: State) -> None:
        if not self._path_checked:
            move.blockage, self._path_checked = self.check_path(move, state), True
            if not move.blockage:
                self._clear_world = self._world_for(move)
        inside = intrusion(self._world, state, move.touching)
        if inside and move.blockage and not move.in_obstacle:
            # In search of a way out, the MPC would throw the load about. So it brakes in an older map.
            self.brake(move, inside)
            move.blame(inside)
            move.in_obstacle = True
            move.blockage, self._path_checked = self.check_path(move, state), True

    def _solve(self, now: float, move: Move, state: State) -> None:
        self._look_ahead(move, state)
        world, progress = self._world_for(move), move.progress + move.overtime
        state = move.without_lean(state, self._pendulum)
        try:
            self._mpc.solve(now, state, self.estimator.history, world, move.reference, progress, move.stop)
            self._failures = 0
        except SolverError as error:
            # The last solution is good for a few more periods.
            self._failures += 1
            if self._failures >= _FAILURES:
                self.stop_blind(now, move, CraneError(ErrorCode.SOLVER_FAILED, str(error)), along_path=True)
