"""From a move to commands: by the MPC in the present map, or by a ramp to rest that needs neither."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.mpc.blockage import Blockage, check_path
from tscvpsto_ros.control.mpc.controller import Mpc
from tscvpsto_ros.control.mpc.dial import Dial
from tscvpsto_ros.control.mpc.horizon import PROGRESS
from tscvpsto_ros.control.mpc.reference import Reference, braking, target, with_planned_sway
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.control.supervision.command_limits import blind_stop, limited
from tscvpsto_ros.control.supervision.intrusion import intrusion, is_load_near, is_sliding, room_of_load
from tscvpsto_ros.control.supervision.laying import is_laying
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.phases import STEERED, Phase
from tscvpsto_ros.crane.body import Body, Log
from tscvpsto_ros.crane.hang import PLUMB, Hang, hanging_body
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.unseen_swing import LEAST_ROOM, unseen_reach, with_wider_load
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.model.swinging_body import World
from tscvpsto_ros.planning.chart import chart_of
from tscvpsto_ros.planning.jog import Site
from tscvpsto_ros.qp.solver import SolverError
from tscvpsto_ros.world.field import DistanceField, empty_field

_APPROACH_NOTICE, _APPROACH_GRACE = 0.8, 0.25  # s before and after an approach begins
_MOST_ON_APPROACH = math.radians(3.5)
_LAYING_SHARE = 0.6  # of the speed: a leaning log that is laid flat brings its high end down twice as fast
_START_ROOM = 0.04  # m that a load which starts near something keeps, however thick it is taken to be
_LEAST_SLOWING_TIME = 1.0  # s from full speed to a pause
_SLOWING_SHARE = 0.8  # of a swing, for a brisk move; slowing over a whole one would leave no sway
_FAILURES = 3  # periods in a row without a solution
_OVERRUNS = 5  # solutions in a row that took longer than the budget
_NEW_TILT, _NEW_OFFSET = 0.005, 0.02  # rad and m of change, for which the path is checked again


class Steering:
    """Its times and units are those of `Tracker`.

    Attributes:
        command: the joint velocities (5,) to command now.
        is_in_obstacle: whether a map has had the crane inside an obstacle during this move.
        scale: set it to the share of their speed at which moves are to go.
    """

    def __init__(
        self,
        crane: Crane,
        period: float,
        tuning: Tuning,
        budget: float,
        swing_sensors: bool = True,
    ) -> None:
        self.command: Floats = np.zeros(5)
        self.log: Log | None = None
        self.pendulum, self._hang = pendulum_of(crane, None), PLUMB
        self._crane, self._period, self._tuning = crane, period, tuning
        self._budget, self._swing_sensors = budget, swing_sensors
        self._are_open, self._open_crane = False, crane.with_open_jaws()
        self._most_room = 0.0  # m by which the load may be taken to be thicker during this move
        self._mpc = Mpc(crane, self.pendulum, tuning)
        self._field = empty_field()
        self._clear_field = self._field  # the last in which the move's path was clear
        self.scale = 1.0
        self._set_body(PLUMB)
        self.is_in_obstacle = False
        self._checked: Reference | None = None  # against the present map and load
        self._ramp, self._ramp_since = (
            blind_stop(crane, self.chart, self.command, np.zeros((1, 5)), period),
            0.0,
        )
        self._failures = self._overruns = 0
        self._fed: Floats = np.zeros(5)

    @property
    def rate(self) -> float:
        """Of progress along the reference, from 0 to 1."""
        return float(np.clip(self._mpc.schedule[0, PROGRESS], 0.0, 1.0))

    @property
    def ceiling(self) -> float:
        """On `rate`, by the speed scale."""
        return self._mpc.dial.rate

    @property
    def overrun(self) -> CraneError | None:
        cause = f"the MPC took longer than {self._budget * 1e3:.3g} ms, {_OVERRUNS} times in a row"
        return CraneError(ErrorCode.SOLVER_FAILED, cause) if self._overruns >= _OVERRUNS else None

    def set_field(self, field: DistanceField) -> None:
        self._field, self._checked = field, None

    def set_mass(self, log: Log | None) -> None:
        """The same log has been weighed."""
        self.log = log
        self._set_body(self._hang)

    def set_log(self, log: Log | None) -> None:
        self.log, self.pendulum, before = log, pendulum_of(self._crane, log), self._mpc
        self._set_body(Hang(self._hang.down))
        self._mpc = Mpc(self._crane, self.pendulum, self._tuning)
        self._mpc.take_over(before)

    def set_jaws(self, are_open: bool) -> None:
        if are_open != self._are_open:
            self._are_open = are_open
            self._set_body(self._hang)

    def set_hang(self, hang: Hang) -> None:
        """How the load hangs, as it is now estimated."""
        has_tilted = math.dist(hang.down, self._hang.down) > _NEW_TILT
        if has_tilted or abs(hang.grip_offset - self._hang.grip_offset) > _NEW_OFFSET:
            self._set_body(hang)

    def is_load_near(self, state: State) -> bool:
        return is_load_near(self._world, state)

    def is_sliding(self, state: State) -> bool:
        return is_sliding(self._world, state)

    def take_on(self, move: Move, state: State) -> Blockage | None:
        """Forget the last move, and say where this one is blocked, if it is."""
        self.is_in_obstacle, self._failures, self._overruns = False, 0, 0
        if not self._swing_sensors:
            self._make_room(move.reference)
        # A jog is laid at the scale, so that it answers the stick as quickly at any.
        self._mpc.dial = Dial()
        if move.wish is None:
            self._mpc.dial = Dial(self.scale, self.scale)
            move.reference = with_planned_sway(move.reference, self.pendulum)
        if move.reference.sway.any():
            move.progress = move.milestone = -self._tuning.lead
        move.blend_into_approach()
        self._check_path(move, state)
        self.restart(move)
        return move.blockage

    def take_over(self, move: Move, state: State) -> Blockage | None:
        """Like `take_on`, for a move that joins the present one. If it is blocked, nothing changes."""
        move.reference = with_planned_sway(move.reference, self.pendulum)
        move.blend_into_approach()
        levers = levers_at(self._crane.geometry, state.positions)
        if not (
            blockage := check_path(move.reference, self._world, self._field.zones, move.progress, levers)
        ):
            self._checked, self._clear_field = move.reference, self._field
            self.restart(move)
        return blockage

    def jog_site(self, ranges: Floats) -> Site:
        return Site(self._crane, ranges, self._world, self._field.zones, self.chart, self.scale)

    def restart(self, move: Move) -> None:
        """Steer `move` from where it has got to, without an earlier solution."""
        self._mpc.restart(move.reference, move.progress, self.command, move.wish is not None)

    def would_swing_in(self, move: Move) -> bool:
        """Whether a load that is about to descend, or just has begun to, would do so swinging."""
        is_near = -_APPROACH_NOTICE < move.progress - move.approach_start < _APPROACH_GRACE
        return is_near and self._mpc.sway_after(move.approach_start + _APPROACH_GRACE) > _MOST_ON_APPROACH

    def keep_pace(self) -> None:
        """Expect to follow the reference at its own speed."""
        self._mpc.dial = Dial()
        self._mpc.schedule[:, PROGRESS] = 1.0

    def shift(self, elapsed: float, move: Move) -> None:
        """Go on by `elapsed` seconds, and take `move` along."""
        dial, is_scaled = self._mpc.dial, move.wish is None and move.phase in (Phase.MOVING, Phase.PAUSED)
        dial.rate = float(dial.ahead(elapsed))
        if is_scaled and self.scale < dial.wanted:
            gentle_time = _SLOWING_SHARE * self.pendulum.longest_period
            stop = braking(move.reference, self._crane, self.chart, move.progress, 1.0, gentle_time)
            dial.falling = 1.0 / max(stop.duration, _LEAST_SLOWING_TIME)
        dial.wanted = self.scale if is_scaled else 1.0
        move.advance(elapsed, self._mpc.shift(elapsed) if move.phase in STEERED else 0.0, dial.rate)

    def look_ahead(self, move: Move, state: State) -> CraneError | None:
        """Update the move's blockage. Returns an error, once, if a map has the crane in an obstacle."""
        self._check_path(move, state)
        if self.is_in_obstacle or not move.blockage:
            return None
        if inside := self.is_inside(move, state):
            # In search of a way out, the MPC would throw the load about. So it brakes in an older map.
            self.is_in_obstacle, self._checked = True, None
        return inside

    def is_inside(self, move: Move, state: State) -> CraneError | None:
        return intrusion(self._world, self._field.zones, state, move.may_touch)

    def solve(self, move: Move, state: State) -> CraneError | None:
        """Plan the next commands. Returns an error once the last solution has been used for too long."""
        self._check_path(move, state)
        progress = move.progress + move.overtime
        self._mpc.descent_share = _LAYING_SHARE if is_laying(state) else 1.0
        try:
            self._mpc.solve(
                state,
                self.command,
                self._world_of(self._steered_field),
                self._edges,
                move.reference,
                progress,
                move.stop,
            )
            self._failures = 0
        except SolverError as error:
            self._failures += 1
            if self._failures >= _FAILURES:
                return CraneError(ErrorCode.SOLVER_FAILED, str(error))
        return None

    def ramp_down(self, now: float, along_path: bool = False) -> None:
        """Plan a stop without the MPC: along its last path, or each joint as fast as it may."""
        accelerations = self._mpc.schedule[:, :5] * along_path
        self._ramp = blind_stop(
            self._crane, self.chart, self.command * along_path, accelerations, self._mpc.horizon.period
        )
        self._ramp_since = now

    def recoil(self, velocities: Floats) -> None:
        """Go over to `velocities` (5,) at once. The tip has already stopped, so there is nothing to brake."""
        self.command, self._fed = velocities.copy(), velocities

    def feed(self, velocities: Floats) -> None:
        """The same, within the limits on acceleration."""
        self._fed = velocities

    def update(self, now: float, elapsed: float, move: Move, state: State, doubts: Floats) -> None:
        """Set `command`. Each joint may be `doubts` (5,) from where `state` has it."""
        # After a late step the command catches up, and after an early one it changes less.
        span = min(elapsed, 2 * self._period) or self._period
        if move.phase in STEERED:
            wanted = self.command + span * self._mpc.schedule[0, :5]
        elif move.phase in (Phase.LANDING, Phase.PRESSING):
            wanted = self._fed
        else:
            ahead = now - self._ramp_since + self._period
            wanted = np.array([target(self._ramp, ahead, joint)[1] for joint in range(5)])
        self.command = limited(self._crane, wanted, self.command, span, state, doubts)

    def count_time(self, seconds: float) -> None:
        """Note how long the last step took."""
        self._overruns = self._overruns + 1 if seconds > self._budget else 0

    @property
    def _world(self) -> World:
        return self._world_of(self._field)

    @property
    def _steered_field(self) -> DistanceField:
        return self._clear_field if self.is_in_obstacle else self._field

    @property
    def _bare_body(self) -> Body:
        return hanging_body(self._open_crane if self._are_open else self._crane, self.log, self._hang)

    def _check_path(self, move: Move, state: State) -> None:
        if self._checked is not move.reference:
            levers, field = levers_at(self._crane.geometry, state.positions), self._steered_field
            move.blockage = check_path(
                move.reference, self._world_of(field), field.zones, move.progress, levers
            )
            self._checked = move.reference
            if not move.blockage:
                self._clear_field = field

    def _set_body(self, hang: Hang) -> None:
        self._hang, self._checked, self.pendulum = hang, None, pendulum_of(self._crane, self.log, hang)
        body, self.chart = self._bare_body, chart_of(self._crane, self.log, hang)
        self._edges = chart_of(self._crane, self.log, hang, reserve=0.0).edges()
        self._body = with_wider_load(body, min(self._most_room, LEAST_ROOM * unseen_reach(body)))

    def _world_of(self, field: DistanceField) -> World:
        return World(self._body, field.grid, field.error)

    def _make_room(self, reference: Reference) -> None:
        """Keep wider of things for a swing that is not seen. A load that starts nearer may still leave."""
        bare = self._world._replace(body=self._bare_body)
        rooms = [
            room_of_load(bare, reference.positions[index], bool(reference.touching[index]), 1.0)
            for index in (0, int(reference.touching.argmin()))
        ]
        self._most_room = max(min(rooms) - _START_ROOM, 0.0)
        self._set_body(self._hang)
