"""The state machine of a move that has begun: what happens in each phase, and what ends it."""

import math

from tscvpsto_ros.control.contact import Contact, ContactState
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.faults.events import STOPS, Event, Way
from tscvpsto_ros.control.faults.monitor import MOST_DOUBT
from tscvpsto_ros.control.observer import Observer
from tscvpsto_ros.control.supervision.admission import capacity_fault
from tscvpsto_ros.control.supervision.arrival import (
    ARRIVED,
    CALM_TIME,
    Unrest,
    aim_of,
    latest_gust,
    may_make_contact,
    unrest_of,
    unsettled,
)
from tscvpsto_ros.control.supervision.command_limits import position_doubts
from tscvpsto_ros.control.supervision.landing import Landing
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.phases import STEERED, TRANSITIONS, Phase
from tscvpsto_ros.control.supervision.pressing import Pressing
from tscvpsto_ros.control.supervision.steering import Steering
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import check_learnt_tilt, check_tilt
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode

_MOST_DELAY = 0.6  # s by which the MPC may draw a stop out
_LONGEST_CHECK = 4.0  # s
_TOUCH_DOUBT = 0.1  # s by which a touch may be older than it seems
_STUCK = 0.02  # m that a joint may have gone unseen, at which a touch may be none
_RESTLESS = 0.3  # s: one instant's estimate is noisy, and steering again means checking again
_STILL = Unrest(0.1, 0.1, 0.1, math.radians(1.8), math.pi)  # enough for a pause
_QUIET = Unrest(math.inf, math.inf, 0.2, math.radians(3.5), math.pi)


class Supervisor:
    """Takes one move from MOVING to DONE. Its times and units are those of `Tracker`."""

    def __init__(self, crane: Crane, observer: Observer, steering: Steering) -> None:
        self._crane, self._observer, self._steering = crane, observer, steering
        self._estimator, self._monitor, self._weighing = (
            observer.estimator,
            observer.monitor,
            observer.weighing,
        )
        self.has_landed = self.may_snag = False
        self.contact, self._landing = ContactState(crane.geometry), Landing(crane, steering)
        self.pressing = Pressing(crane, steering, self._landing)

    @property
    def tilt_fault(self) -> CraneError | None:
        estimator = self._estimator
        try:
            if estimator.given_gravity:
                check_tilt(estimator.given_gravity)
            else:
                check_learnt_tilt(estimator.hang.down, estimator.tilt_doubt)
        except CraneError as error:
            return error
        return None

    def load_fault(self, move: Move) -> CraneError | None:
        """Why the load that has been weighed must not go on."""
        if fault := self._observer.load_fault:
            return fault
        if (log := self._weighing.log) != self._steering.log and log and self.contact.now is Contact.FREE:
            self._steering.set_mass(log)
            # A jog heeds the new chart by itself, and may be drawing the load in.
            if move.wish is None and (
                cause := capacity_fault(self._crane, move.trajectory, log, self._estimator.hang)
            ):
                return CraneError(ErrorCode.OVERLOAD, f"the log weighs up to {log.mass:.0f} kg: {cause}")
        return None

    def wait(self, state: State, has_map: bool) -> None:
        """Between moves, only a load that the map has in the air shows how it hangs."""
        self.contact.follow(state.positions)
        if self.contact.now in (Contact.DESCENDING, Contact.LIFTING) or (
            has_map and self._steering.is_load_near(state)
        ):
            self.contact.enter(Contact.RESTING, state.positions)

    def drive(self, now: float, elapsed: float, move: Move, state: State) -> None:
        """Update `move` and the command, `elapsed` seconds after the last call, or 0 for the move's first."""
        steering = self._steering
        steering.shift(elapsed, move)
        self.pressing.follow(elapsed)
        if not elapsed and self.pressing.begin_at_once(move):
            move.enter(Phase.PRESSING)
        self._follow_contact(move, state, is_first=not elapsed)
        if move.phase is not Phase.STOPPING:
            self._watch(now, move, state)
        if move.phase is not Phase.STOPPING:
            self._proceed(now, elapsed, move, state)
        if move.phase in STEERED and (failure := steering.solve(move, state.felt(self.contact.now))):
            self.stop(now, move, Event.SOLVER, failure)
        doubts = position_doubts(self._crane, self._estimator, self._monitor, now)
        steering.update(now, elapsed, move, state, doubts)
        if move.phase is Phase.STOPPING and not steering.command.any():
            move.enter(Phase.DONE)

    def stop(self, now: float, move: Move, event: Event, cause: CraneError | None = None) -> None:
        """Bring the move to rest in the way that `event` needs, unless it is stopping harder already."""
        way, damping_time, least_time = STOPS[event]
        if cause:
            move.end_with(cause)
        move.damping_time = min(move.damping_time, damping_time)
        is_fed = self.pressing.is_in_wood or (move.phase is Phase.LANDING and bool(move.fault))
        if way in (Way.COAST, Way.RAMP) or is_fed:
            if move.phase is not Phase.STOPPING:
                self._steering.ramp_down(now, along_path=way is Way.COAST and not is_fed)
                move.enter(Phase.STOPPING)
        elif (phase := move.phase) in (Phase.MOVING, Phase.PAUSED, Phase.SETTLING, Phase.CHECKING):
            gentle_time = self._steering.pendulum.longest_period if way is Way.EASE else least_time
            move.slow_down(self._crane, self._steering.chart, self._steering.rate, gentle_time)
            move.enter(Phase.BRAKING)
            self._steering.keep_pace()
            if phase not in STEERED:
                self._steering.restart(move)

    def _follow_contact(self, move: Move, state: State, is_first: bool) -> None:
        contact = self.contact
        if contact.now is Contact.LIFTING and move.may_touch and self._steering.is_sliding(state):
            contact.extend(state.positions)
        contact.follow(state.positions)
        if is_first:
            self.has_landed = False
            may_rest = move.may_touch or self._steering.is_load_near(state)
            thickness = (
                log.diameter if (log := self._steering.log) and contact.now is not Contact.FREE else 0.0
            )
            contact.enter(Contact.LIFTING if may_rest else Contact.FREE, state.positions, thickness)
        self.may_snag = self._estimator.has_grabbed and contact.is_near(state.positions)
        if move.phase is Phase.PRESSING and not self.pressing.is_rising:
            contact.enter(Contact.RESTING, state.positions)
        elif move.is_on_approach and contact.now is not Contact.RESTING:
            contact.enter(Contact.DESCENDING, state.positions)

    def _watch(self, now: float, move: Move, state: State) -> None:
        """What can end a move in any phase."""
        monitor, steering = self._monitor, self._steering
        # Where the map has the crane in an obstacle, that explains whatever the monitor finds.
        found = Event.COLLISION if steering.is_in_obstacle else monitor.event or Event.SENSOR
        events = (
            (Event.REQUEST, self.load_fault(move)),
            (found, monitor.fault),
            (Event.SILENCE, self._estimator.intake.freshness.fault_in_motion(now)),
            (Event.REQUEST, self.tilt_fault),
            (Event.IN_OBSTACLE, steering.look_ahead(move, state)),
            (Event.SOLVER, steering.overrun),
            (Event.GIVING_UP if move.phase is Phase.BRAKING else Event.REQUEST, move.stall()),
        )
        for event, cause in events:
            if cause:
                self.stop(now, move, event, cause)

    def _proceed(self, now: float, elapsed: float, move: Move, state: State) -> None:
        """What each phase waits for."""
        contact, has_ended = self.contact.now, move.overtime > 0
        move.gust = latest_gust(move, state, elapsed) if has_ended and contact is Contact.FREE else 0.0
        unrest = unrest_of(move, state, self._steering.command, contact)
        is_resting = has_ended and unrest.is_within(ARRIVED if move.phase is Phase.CHECKING else aim_of(move))
        move.calm = max(move.calm, 0.0) + elapsed if is_resting else min(move.calm, 0.0) - elapsed
        may_land = contact is Contact.DESCENDING and Phase.LANDING in TRANSITIONS[move.phase]
        if not may_land:
            self._landing.forget()
        has_touched = may_land and self._landing.has_touched(state)
        are_open = self._weighing.jaws is JawState.OPEN
        if move.is_gripping or self._begins_to_grip(now, move, state):
            if not self._steering.command.any():
                move.enter(Phase.DONE)
        elif may_land and move.presses and self.pressing.begin(move, state, has_touched, are_open):
            self._come_down(now - self._landing.touch.time if has_touched else 0.0, state)
            move.enter(Phase.PRESSING)
        elif has_touched:
            self._touch_down(now, move, state)
        elif move.phase is Phase.PRESSING:
            if overload := self.pressing.overload(state, self._estimator.hang):
                self.stop(now, move, Event.REQUEST, overload)
            elif self.pressing.is_done(state):
                move.is_gripping = True
                self._block_valves(now, move)
        elif move.phase is Phase.MOVING:
            if move.is_blending and self._steering.would_swing_in(move):
                move.hold_before_contact()
            elif move.is_at_hold_point and may_make_contact(move, unrest):
                move.hold_point = math.inf
            if has_ended:
                move.enter(Phase.SETTLING)
            elif move.pausing > (CALM_TIME if unrest.is_within(_STILL) else move.damping_time):
                self._steering.ramp_down(now)
                move.enter(Phase.PAUSED)
        elif move.phase is Phase.PAUSED:
            if not move.pausing:
                move.enter(Phase.MOVING)
                self._steering.restart(move)
        elif move.phase is Phase.SETTLING:
            if may_land and self._landing.has_laid(move, state):
                move.land(move.trajectory.positions[-1])
                self.contact.enter(Contact.RESTING, state.positions)
                self._block_valves(now, move)
            elif is_resting:
                self._block_valves(now, move)
            elif move.overtime > move.damping_time:
                self._give_up(now, move, unrest, state)
        elif move.phase is Phase.LANDING:
            if failure := self._landing.failure(move):
                self.stop(now, move, Event.JOINT, failure)
            elif self._landing.has_lifted(move, self._estimator.intake.readings.positions[:5]):
                self._block_valves(now, move)
            else:
                self._landing.recoil(elapsed)
        elif move.phase is Phase.CHECKING:
            self._check(now, move, unrest, state)
        elif _is_calm(move) or _has_damped(move) or (self._monitor.fault and unrest.is_within(_QUIET)):
            self.stop(now, move, Event.GIVING_UP)

    def _begins_to_grip(self, now: float, move: Move, state: State) -> bool:
        """Closing jaws pull at the crane, so at the end of an approach they count as a touch-down."""
        is_there = move.phase in (Phase.SETTLING, Phase.CHECKING) and move.is_on_approach
        if is_there and self._weighing.jaws is JawState.CLOSING:
            move.is_gripping = (
                unrest_of(move, state, self._steering.command, Contact.RESTING).tip < ARRIVED.tip
            )
        if move.is_gripping:
            self.contact.enter(Contact.RESTING, state.positions)
            if move.phase is Phase.SETTLING:
                self._block_valves(now, move)
        return move.is_gripping

    def _come_down(self, age: float, state: State) -> bool:
        """The load may have rested for `age` seconds. Returns whether a reading may be stuck instead."""
        self.contact.enter(Contact.RESTING, state.positions)
        return self._observer.touch_down(age + _TOUCH_DOUBT) > _STUCK

    def _touch_down(self, now: float, move: Move, state: State) -> None:
        self.has_landed, may_be_stuck = True, self._come_down(now - self._landing.touch.time, state)
        if self._landing.is_early(move):
            self._landing.begin(move, state, may_be_stuck, self._estimator.has_grabbed)
            move.enter(Phase.LANDING)
        else:
            move.land(move.trajectory.positions[-1])
            if move.phase is Phase.MOVING:
                move.enter(Phase.SETTLING)
            self._block_valves(now, move)

    def _check(self, now: float, move: Move, unrest: Unrest, state: State) -> None:
        """With the valves blocked, a reading that drifts gives itself away."""
        if self._steering.command.any() or move.time_in_phase < CALM_TIME - 1e-6:
            return
        if move.ending:  # it has landed too early, and nothing is left to report
            move.enter(Phase.DONE)
            return
        # Steering does not help against a lean, and would press a load that has landed down again.
        may_steer = self.contact.now is not Contact.RESTING and not unrest.is_within(aim_of(move))
        if move.calm < -_RESTLESS and move.overtime > move.damping_time:
            self._give_up(now, move, unrest, state)
        elif move.calm < -_RESTLESS and may_steer:
            move.enter(Phase.SETTLING)
            self._steering.restart(move)
        elif _is_calm(move):
            if move.time_in_phase > _LONGEST_CHECK:
                self._observer.give_up()
            # What a load rests on can explain any slow motion, so waiting would show no drift.
            elif (
                self.contact.now is not Contact.RESTING and self._monitor.doubts(move.age).max() > MOST_DOUBT
            ):
                return
            if not self._monitor.fault:
                move.enter(Phase.DONE)

    def _give_up(self, now: float, move: Move, unrest: Unrest, state: State) -> None:
        self._observer.give_up()
        self.stop(now, move, Event.GIVING_UP, self._monitor.fault or unsettled(unrest, state, move.gust))

    def _block_valves(self, now: float, move: Move) -> None:
        self._steering.ramp_down(now)
        move.enter(Phase.CHECKING)


def _is_calm(move: Move) -> bool:
    return move.calm >= CALM_TIME - 1e-6


def _has_damped(move: Move) -> bool:
    """Whether a stop has had its time since its end; or since it should have ended, if it is held up."""
    return max(move.overtime, move.time_in_phase - move.reference.duration - _MOST_DELAY) > move.damping_time
