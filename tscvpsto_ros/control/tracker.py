"""The tracker without a clock or ROS: which trajectory runs, and how each one ends."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.filter import reading_of
from tscvpsto_ros.control.estimation.freshness import MAX_DELAY_AT_START
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.faults.events import SETTLING_TIME, Event
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict, VerdictError
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.control.observer import Observer
from tscvpsto_ros.control.supervision.admission import (
    capacity_fault,
    limit_fault,
    stall_cause,
    start_fault,
    starts_at_speed,
    turn_fault,
)
from tscvpsto_ros.control.supervision.jogging import is_outdated, next_jog
from tscvpsto_ros.control.supervision.joining import spliced
from tscvpsto_ros.control.supervision.move import Move, new_move
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.control.supervision.pressing import ends_at
from tscvpsto_ros.control.supervision.reports import Outbox, Report
from tscvpsto_ros.control.supervision.steering import Steering
from tscvpsto_ros.control.supervision.stick import Stick
from tscvpsto_ros.control.supervision.supervisor import Supervisor
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.planning.jog import jog_motion
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import describe_at
from tscvpsto_ros.world.field import DistanceField, empty_field

_FROZEN = 0.35  # s between steps after which the valves have been blocked
# Seconds of damping on the model alone. Once that is out of step with the load, more would feed the swing.
_UNSEEN_DAMPING = 5.0
_COASTING = 0.6  # s after a command, for which a joint may still move by it
_VALVE_NEWS = 0.9  # s by which the news that the valves are blocked may come after a joint has stood still


class Tracker:
    """Follows one trajectory at a time, damps the sway, and stops the crane whenever it cannot go on.

    Times are seconds on one clock, that of the measurements' stamps. Joints are in model units.

    Args:
        period: seconds between calls of `step`, which may come early or late.
        damping: False leaves the sway alone, for comparison.
        solve_budget: seconds that a step may take, by default the period.
        stopwatch: the clock on which that is measured.
        swing_sensors: False ignores the passive joints, damps the model's swing, and keeps the load wider.

    Attributes:
        held: set it to keep the next move waiting, as while the jaws move.
        valves_shut: set it to whether a bridge has all its valves shut; None without one that is enabled.
        stick: `push` it with a wish as for `jog_motion`, at least every 0.3 s.
        press_at: set it to a place (3,) of the tip. The next trajectories press, until one ends elsewhere.
        solve_time: seconds that the last step of a move took.
        stops: how often it has been told to stop or has met a fault. The jaws must stop each time.
    """

    def __init__(
        self,
        crane: Crane,
        period: float = 0.05,
        damping: bool = True,
        solve_budget: float | None = None,
        stopwatch: Callable[[], float] = time.perf_counter,
        swing_sensors: bool = True,
    ) -> None:
        if not 0.01 <= period <= 0.1:
            raise InputError(f"the control period must be from 0.01 to 0.1 s, got {period}")
        self.period, self.held, self.solve_time, self.stops = period, False, 0.0, 0
        self._crane, self._stopwatch, self.swing_sensors = crane, stopwatch, swing_sensors
        tuning = Tuning() if damping else Tuning().undamped()
        self.observer = observer = Observer(crane, swing_sensors)
        self.estimator, self.monitor, self.weighing = observer.estimator, observer.monitor, observer.weighing
        self.intake, self.stick = self.estimator.intake, Stick()
        self.valves_shut: bool | None = None
        self.press_at: Floats | None = None
        self._steering = Steering(crane, period, tuning, solve_budget or period, swing_sensors)
        self._supervisor = Supervisor(crane, observer, self._steering)
        self._has_map = False
        self._damping_time = SETTLING_TIME if swing_sensors else _UNSEEN_DAMPING
        self._valve_fault: CraneError | None = None
        self._move: Move | None = None
        self._next: Move | None = None
        self._time = self._drove_at = self._jaws_moved_at = self._sound_at = self._driven_from = -math.inf
        self._outbox = Outbox()

    @property
    def _state(self) -> State | None:
        return self.observer.state

    @property
    def idle(self) -> bool:
        return self._move is None and self._next is None

    @property
    def phase(self) -> Phase:
        """Of the present move; DONE while there is none."""
        move = self._move or self._next
        return move.phase if move else Phase.DONE

    @property
    def hang(self) -> Hang:
        """How the load hangs, as far as that is known."""
        return self.estimator.hang

    @property
    def has_landed(self) -> bool:
        """Whether the last move ended because its load had touched down."""
        return self._supervisor.has_landed

    @property
    def passive_joints(self) -> Floats | None:
        """(2,) as estimated at the last step; None until the joints have been heard."""
        return self._state.passive_joints if self._state else None

    def warm_up(self) -> None:
        """Compile every kernel, on a tracker of its own."""
        twin = Tracker(self._crane, self.period, swing_sensors=self.swing_sensors)
        place = self._crane.limits.position.mean(axis=0)
        twin.set_field(empty_field())
        # A swinging load before a contact window takes the most branches.
        twin.follow("", Trajectory(np.array([0.0, 1.0]), np.tile(place, (2, 1)), np.zeros((2, 5))), 0.0, 0.1)
        for now in np.arange(5) * self.period:
            twin.measure(now, [*place, 0.0, 0.5])
            twin.step(now)
            if twin._move and twin._state and now > self.period:
                reading_of(twin._state.mean, 0, 0.0)
                twin._steering.is_inside(twin._move, twin._state)
                twin._steering.is_load_near(twin._state)
                twin._supervisor.stop(
                    now, twin._move, Event.SOLVER if twin.phase is Phase.BRAKING else Event.SENSOR
                )
        site = twin._steering.jog_site(self._crane.limits.position)
        describe_at(0, *site.world[:2], (), place)
        with contextlib.suppress(CraneError):
            jog_motion(site, place, np.zeros(5), np.full(4, 0.01))

    def set_scale(self, scale: float) -> None:
        """The share of their speed, from 0 to 1, at which this move and later ones go."""
        self._steering.scale = scale

    def set_field(self, field: DistanceField | None) -> None:
        """The map from now on. None, for one that is stale or invalid, stops a move."""
        self._has_map = field is not None
        if field is not None:
            self._steering.set_field(field)
        elif self._move:
            self.stop(CraneError(ErrorCode.NO_MAP, "the distance field was lost during the move"))

    def set_log(self, log: Log | None) -> None:
        """What the grapple is said to carry from now on."""
        if log != self.estimator.log:
            self._steering.set_log(log)
            self.observer.set_log(dataclasses.astuple(log) if log else ())

    def set_jaws(self, jaws: JawState) -> None:
        """How a bridge has driven them."""
        if jaws is not self.weighing.jaws:
            self.observer.set_jaws(jaws)
        self._steering.set_jaws(jaws.is_spread)

    def set_gravity(self, down: Point | None) -> None:
        """Gravity's direction in the base frame. With None it is learnt from how the grapple hangs."""
        if down != self.estimator.given_gravity:
            self.observer.set_gravity(down)

    def set_valves(self, ready: bool, reason: str = "") -> None:
        """Whether the valves obey. If not, a move ends at once and new ones are refused, with `reason`."""
        if ready:
            if self._valve_fault:
                # Whoever enables the valves has looked at the crane.
                self.observer.clear()
            self._valve_fault = None
            return
        cause = f"the valves are disabled: {reason or 'no reason was given'}"
        self._valve_fault = CraneError(ErrorCode.VALVES_DISABLED, cause)
        fault = self.monitor.fault
        if fault and fault.message != reason and self._time - self._sound_at < _VALVE_NEWS:
            # Valves that were blocked for another reason explain what the joints have done since.
            self.observer.withdraw()
            if self._move and self._move.ending and self._move.ending.code is fault.code:
                self._move.ending = None
        self.halt(self._valve_fault)

    def hear(self, findings: Findings) -> None:
        """Take in what the valve bank has found of the joints."""
        if self._move and any(findings.verdicts):
            self.observer.adopt(findings.verdicts, findings.sizes)

    def findings(self) -> Findings:
        """What to tell the valve bank after each step."""
        findings = self.monitor.findings
        if self._state:
            doubts = self.monitor.doubts(self._move.age) if self._move else self.monitor.unseen.copy()
            findings = findings._replace(stamp=self._time, positions=self._state.positions, doubts=doubts)
        is_braking = bool(findings.fault) and self._drove_at == self._time
        return findings._replace(braking=is_braking, pressed=not self.estimator.hangs_free)

    def measure(self, stamp: float, positions: ArrayLike, delay: float = 0.0) -> None:
        """Take in q1 to q5 and the two passive joints (7,), which came `delay` seconds after their stamp.

        A joint that is not in this measurement is NaN.
        """
        if math.isfinite(stamp):
            self.observer.measure(float(stamp), np.array(positions, dtype=float), delay)

    def follow(
        self,
        key: str,
        trajectory: Trajectory,
        retreat_end: float = 0.0,
        approach_start: float = math.inf,
        start_at: float = -math.inf,
    ) -> None:
        """Start `trajectory` from `start_at` on, once any other move has been braked to rest.

        One that starts at speed takes over at once, if its first point is a point of the move under way.
        Before `retreat_end` and from `approach_start` on, in its time, grapple and log may touch the scene.
        """
        replaced = CraneError(ErrorCode.PREEMPTED, "replaced by a new trajectory")
        self.stick.lock()
        try:
            if cause := limit_fault(self._crane, trajectory):
                raise _refusal(ErrorCode.INVALID_TRAJECTORY, cause)
            if starts_at_speed(self._crane, trajectory):
                self._join(key, trajectory, approach_start, replaced)
                return
        except CraneError as refusal:
            self._end_all(replaced)
            self._outbox.done(key, 0.0, refusal)
            return
        self._end_all(replaced)
        self._next = self._new_move(key, trajectory, retreat_end, approach_start)
        self._next.start_at = start_at

    def brake(self) -> None:
        """Cancel: brake along the path, still the load, and then block the valves."""
        self.stop(CraneError(ErrorCode.CANCELED, "canceled"))

    def stop(self, cause: CraneError) -> None:
        """Brake as for a cancel, and end every move with `cause`."""
        self.stops += 1
        self.stick.lock()
        self._end_all(cause)

    def halt(self, cause: CraneError) -> None:
        """End every move now, because the valves have been blocked or braking cannot be steered."""
        if self.stick.wish(self._time) is not None:
            self.stick.refusal = cause
            self.stick.lock()
        if move := self._move:
            move.end_with(self.monitor.fault or cause)
            move.enter(Phase.DONE)
            self._steering.command, self._driven_from = np.zeros(5), self._time + _COASTING
            self.observer.let_go(_VALVE_NEWS)
            cause = self._finish(move) or cause
            self.stops += 1
        self._drop_next(cause)

    def reports(self) -> list[Report]:
        """What has happened since the last call. Of each key's progress, only the latest is kept."""
        return self._outbox.drain()

    def step(self, now: float) -> Floats:
        """The joint velocities (5,) to command now; zeros when idle."""
        now, steering = float(now), self._steering
        began, elapsed = self._stopwatch(), now - self._time
        if elapsed == 0:
            return steering.command.copy()
        if elapsed < 0:
            cause = f"the clock jumped back from {self._time:.3f} to {now:.3f} s; check use_sim_time"
            self.halt(CraneError(ErrorCode.CLOCK_ERROR, cause))
        elif self._move and elapsed > _FROZEN:
            self.halt(CraneError(ErrorCode.TRACKER_LOST, f"the tracker did not run for {elapsed:.2f} s"))
        self._time, state = now, self._estimate(now, elapsed)
        steering.set_hang(self.hang.rounded())
        if state and self._move is None:
            self._supervisor.wait(state, self._has_map)
        was_idle, may_begin = self._move is None, not self.held and steering.scale > 0
        self._jog(now, may_begin)
        if self._move is None and self._next and now >= self._next.start_at and may_begin:
            self._begin(now, self._next)
        elapsed = 0.0 if was_idle else elapsed
        if (move := self._move) and state:
            self._drive(now, elapsed, move, state)
            self.solve_time = self._stopwatch() - began
            steering.count_time(self.solve_time)
        self.observer.command(now, steering.command)
        return steering.command.copy()

    def _estimate(self, now: float, elapsed: float) -> State | None:
        """Bring estimator and monitor up to `now`."""
        monitor = self.monitor
        are_jaws_moving = self.weighing.jaws in (JawState.CLOSING, JawState.OPENING)
        self._jaws_moved_at = now if are_jaws_moving else self._jaws_moved_at
        is_foreign = self.valves_shut is False and now > max(self._drove_at, self._jaws_moved_at) + _FROZEN
        if not 0 < elapsed <= _FROZEN or is_foreign:
            self._driven_from = now + _COASTING if math.isfinite(elapsed) else now
        is_commanded = self._move is not None or (self.valves_shut is not None and now >= self._driven_from)
        is_driven = is_commanded and monitor.event is not Event.JOINT
        is_unknown = self._steering.is_in_obstacle if self._move else not self._has_map
        contact = Contact.RESTING if is_unknown else self._supervisor.contact.now
        # Jaws that dig in or push off can lift the crane, and a load that touches swings as it is pushed.
        is_down = not self._move or self._move.is_gripping or contact is Contact.LIFTING
        is_pushed = (are_jaws_moving and is_down) or self._supervisor.pressing.is_in_wood
        is_moving = self._move is not None
        self.observer.observe(now, is_driven, is_moving, contact.value, is_pushed, self._supervisor.may_snag)
        self._sound_at = self._sound_at if monitor.fault else now
        return self._state

    def _jog(self, now: float, may_begin: bool) -> None:
        """Begin, renew or end a jog. The stick takes the crane from any other move."""
        wish, move = self.stick.wish(now), self._move
        is_jogging = move is not None and move.wish is not None
        if wish is None or not may_begin:
            if is_jogging:
                self._brake_jog(Event.RELEASE, "the jog was released")
        elif self._next or (move and not is_jogging):
            self._end_all(CraneError(ErrorCode.PREEMPTED, "the operator has taken over by jog"))
        elif move is None or (not move.fault and is_outdated(move, wish)):
            try:
                self._lay_jog(now, wish)
            except CraneError as refusal:
                self.stick.refusal = refusal
                self._brake_jog(Event.REQUEST, f"the jog stopped short: {refusal}")

    def _lay_jog(self, now: float, wish: Floats) -> None:
        old, state = self._move, self._state
        if old is None and (refusal := self._unready(now)):
            self.stick.lock()
            raise refusal
        assert state
        site = self._steering.jog_site(self.intake.readings.safe_ranges(self._crane.limits.position))
        move = next_jog(site, old, state.positions, wish)
        move.damping_time = self._damping_time
        if old is None and (blockage := self._steering.take_on(move, state)):
            raise CraneError(ErrorCode.PATH_BLOCKED, blockage.cause)
        move.enter(Phase.MOVING)
        self._move, self.stick.refusal = move, None

    def _brake_jog(self, event: Event, why: str) -> None:
        if self._move and not self._move.ending:
            self._supervisor.stop(self._time, self._move, event, CraneError(ErrorCode.CANCELED, why))

    def _new_move(self, key: str, trajectory: Trajectory, retreat_end: float, approach_start: float) -> Move:
        move = new_move(self._crane, key, trajectory, retreat_end, approach_start)
        move.presses = ends_at(self._crane.geometry, move, self.press_at)
        self.press_at = self.press_at if move.presses else None
        move.damping_time = self._damping_time
        return move

    def _join(self, key: str, onward: Trajectory, approach_start: float, replaced: CraneError) -> None:
        """Raises `CraneError`, and changes nothing, if the move under way cannot go over to `onward`."""
        old, levers = self._move, levers_at(self._crane.geometry, onward.positions[0].copy())
        whole, join = spliced(old, onward, levers)
        state = self._state
        assert old and state
        move = self._new_move(key, whole, old.retreat_end, join + approach_start)
        move.joined_at, move.progress, move.milestone = join, old.progress, old.progress
        if refusal := self._unfit(onward):
            raise refusal
        if blockage := self._steering.take_over(move, state):
            raise _refusal(ErrorCode.PATH_BLOCKED, blockage.cause)
        move.enter(Phase.MOVING)
        self._outbox.done(old.key, old.own_share, replaced)
        self._move = move

    def _begin(self, now: float, move: Move) -> None:
        if not all(reading.is_settled for reading in self.intake.readings) and not self._stale_joint(now):
            return
        if refusal := self._refusal(now, move):
            self._drop_next(refusal)
            return
        self._move, self._next, self.stick.refusal = move, None, None
        move.enter(Phase.MOVING)

    def _stale_joint(self, now: float) -> CraneError | None:
        return self.intake.freshness.fault_in_motion(now, MAX_DELAY_AT_START)

    def _unready(self, now: float) -> CraneError | None:
        """Why no move may begin."""
        if self._valve_fault:
            return self._valve_fault
        if not self._has_map:
            return CraneError(ErrorCode.NO_MAP, "the tracker has no distance field")
        if unstated := self.weighing.unstated:
            return unstated
        self.observer.begin()
        if fault := self._stale_joint(now) or self.monitor.fault or self._supervisor.tilt_fault:
            return fault
        unheard = CraneError(ErrorCode.NO_JOINT_STATES, "not every joint has had a possible position")
        return None if self._state else unheard

    def _refusal(self, now: float, move: Move) -> CraneError | None:
        if refusal := self._unready(now):
            return refusal
        state = self._state
        assert state
        if cause := start_fault(self._crane, move.trajectory, state):
            return _refusal(ErrorCode.INVALID_TRAJECTORY, cause)
        if refusal := self._unfit(move.trajectory):
            return refusal
        blockage = self._steering.take_on(move, state)
        return _refusal(ErrorCode.PATH_BLOCKED, blockage.cause) if blockage else None

    def _unfit(self, trajectory: Trajectory) -> CraneError | None:
        safe_ranges = self.intake.readings.safe_ranges(self._crane.limits.position)
        if cause := turn_fault(self._crane, trajectory, safe_ranges):
            return _refusal(ErrorCode.INVALID_TRAJECTORY, cause)
        cause = capacity_fault(self._crane, trajectory, self._steering.log, self.hang)
        return _refusal(ErrorCode.OVERLOAD, cause) if cause else None

    def _drive(self, now: float, elapsed: float, move: Move, state: State) -> None:
        had_fault, self._drove_at = move.fault, now
        self._supervisor.drive(now, elapsed, move, state)
        if move.fault:
            # Whoever sent the next trajectory may not have known of this.
            self._drop_next(move.fault)
            self.stick.lock()
            self.stops += not had_fault
        if move.phase is Phase.DONE:
            self._finish(move)
        else:
            self._outbox.put(Report(move.key, move.phase, move.own_share, *_code_and_message(move)))

    def _end_all(self, cause: CraneError) -> None:
        self._drop_next(cause)
        if move := self._move:
            self._supervisor.stop(self._time, move, Event.REQUEST, cause)

    def _drop_next(self, cause: CraneError) -> None:
        if move := self._next:
            move.enter(Phase.DONE)
            self._outbox.done(move.key, 0.0, cause)
            self._next = None

    def _finish(self, move: Move) -> CraneError | None:
        # Braking may have shown a better explanation.
        is_open = isinstance(move.ending, VerdictError) or (
            move.ending and move.ending.code in (ErrorCode.EXCESSIVE_TILT, ErrorCode.COLLISION)
        )
        ending = (self._supervisor.load_fault(move) or self.monitor.fault if is_open else None) or move.ending
        for joint, verdict in enumerate(self.monitor.findings.verdicts[:5]):
            if verdict in (Verdict.UNMOVED, Verdict.BLOCKED) and isinstance(ending, VerdictError):
                cause = stall_cause(self._crane, move.trajectory, self._steering.log, self.hang, joint)
                ending = CraneError(ErrorCode.OVERLOAD, f"{cause}; {ending}") if cause else ending
        self._outbox.done(move.key, move.own_share, ending)
        self._move = None
        return ending


def _refusal(code: ErrorCode, cause: str) -> CraneError:
    return CraneError(code, f"refused the trajectory: {cause}")


def _code_and_message(move: Move) -> tuple[ErrorCode, str]:
    return (move.ending.code, move.ending.message) if move.ending else (ErrorCode.OK, "")
