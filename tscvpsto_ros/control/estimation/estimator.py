"""The one estimator: the crane's motion, and within bounds its figures, from joint angles and commands."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation import noise as assumed
from tscvpsto_ros.control.estimation.belief import Belief, empty_belief
from tscvpsto_ros.control.estimation.bins import MOST_STEPS, Bins
from tscvpsto_ros.control.estimation.filter import Plant, Update, coast, correct, empty_update, predict
from tscvpsto_ros.control.estimation.intake import Intake
from tscvpsto_ros.control.estimation.noise import STEP, Figure, Noise
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.crane.body import MAX_LOG_MASS, Log
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import Hang, swing_of, unit_vector
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import rest_angles
from tscvpsto_ros.model import state as at
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.oil import holding_forces
from tscvpsto_ros.model.rigid_body import load_of, model_of
from tscvpsto_ros.model.valve import ValveFigures, empty_history, note_command, openings_for, valves_of

_PAST_STEPS = round(2.0 / STEP)  # that can be taken again
_FINDING_TIME = 0.5  # s in which the filter finds how a load hangs that has changed or come free
_LEAST_MEASURED = 0.1  # of what is known of the wood
_NO_WOOD = 0.05  # of a stated log
_NEW_TILT = math.radians(0.6)
_CAUTION = 0.2  # deviations by which a dead band is approached from below; a surge would set the slew ringing
# Deviations at a start: m and m/s at the tip, or rad and rad/s; and a share of the weight on the oil.
_FIRST_PLACE, _FIRST_SPEED, _FIRST_FORCE = 0.05, 0.3, 0.25


class Taken(NamedTuple):
    """One step, as far as it is needed to take it again."""

    number: int
    before: Belief
    measured: Floats  # (3, 7)
    surprises: Floats  # (7,) as in `Update`


class Estimator:
    """Times are seconds on the stamps' clock, and joints are in model units.

    Without `swing_sensors` the load is taken to hang still at first. Its swing then shows only in the joints.

    Attributes:
        belief: at the step `index`, up to which all samples have come. That is None at first.
        update: what that step did.
        ignored: (7,) the sensors that are not believed.
        figures: those of the crane itself, by name.
        given_gravity: its direction from an IMU or a scene, or None.
    """

    KEPT = "ignored _has_shifted _is_unlifted _has_hung _finding"

    def __init__(self, crane: Crane, swing_sensors: bool = True) -> None:
        self._crane, self.swing_sensors, self.intake = crane, swing_sensors, Intake(crane, swing_sensors)
        self.belief, self.update, self.bins = empty_belief(), empty_update(), Bins(self.intake.readings)
        self.index: int | None = None
        self.ignored = np.zeros(7, dtype=bool)
        self.log: Log | None = None
        self._jaws, self._has_shifted = JawState.UNKNOWN, False
        self._is_unlifted = False  # then the wood's doubt is left out, as whatever it rests on bears that too
        self._has_hung = False  # free, since the start: only that shows the force on the oil
        self.given_gravity: Point | None = None
        self.plant = Plant(model_of(crane, None), valves_of(crane, False), empty_history(), False)
        self.contact, self._is_moving, self._finding = Contact.RESTING, False, _FINDING_TIME
        self.past: deque[Taken] = deque(maxlen=_PAST_STEPS)
        self.weight = assumed.weight_of(crane)
        for figure in self._site_figures:
            is_seen = swing_sensors or figure.first not in (at.DOWN, at.ZERO)
            self.belief.reset(figure if is_seen else figure._replace(deviation=0.0))
        self._start_figures()

    @property
    def hang(self) -> Hang:
        """How the load hangs, as far as that is known."""
        mean = self.belief.mean
        x, y = mean[at.DOWN : at.PUSH].tolist()
        down = self.given_gravity or unit_vector((x, y, -math.sqrt(1.0 - x * x - y * y)))
        return Hang(down, float(mean[at.OFFSET]) / self._log_share if self.log else 0.0)

    @property
    def hangs_free(self) -> bool:
        return self.contact is Contact.FREE

    @property
    def is_telling(self) -> np.ndarray:
        """(7,) the sensors that can be held against the model: not those that a touch can turn."""
        is_wedged = self.has_grabbed and self.contact in (Contact.RESTING, Contact.LIFTING)
        return np.asarray(~self.ignored & ((np.arange(7) < 5 - is_wedged) | self.hangs_free))

    @property
    def knows_hang(self) -> bool:
        """False for a moment after a load has come free or changed, while its rest is being found."""
        return not (self.hangs_free and self.swing_sensors and self._finding > 0)

    @property
    def known_for(self) -> float:
        """Seconds since the rest of a stated log was found."""
        return -self._finding if self.log else math.inf

    @property
    def tilt_doubt(self) -> float:
        """The standard deviation of gravity's direction, in radians."""
        return math.hypot(*self.belief.doubts[at.DOWN : at.PUSH])

    @property
    def wood(self) -> tuple[float, float]:
        """The kg in the jaws as measured, without the stated mass as a prior, and the deviation of that.

        Motion shows only ratios of masses. So this counts in those of the grapple, as its file has it.
        """
        mean, stated = self.belief.mean, self.log.mass if self.log else 0.0
        prior, doubt = float(self._wood.deviation), float(self.belief.doubts[at.WOOD])
        measured = 1.0 if self._has_shifted or not prior else 1.0 - (doubt / prior) ** 2
        if self._is_unlifted or measured < _LEAST_MEASURED:
            return float(stated), math.inf
        return stated + float(mean[at.WOOD]) / measured, doubt / math.sqrt(measured)

    @property
    def may_have_lost(self) -> bool:
        """Whether jaws that have grabbed for a log hang free, and are still taken to hold one."""
        has_wood = (
            self.log is not None and self.belief.mean[at.WOOD] + self.log.mass > _NO_WOOD * self.log.mass
        )
        return has_wood and self.has_grabbed and self.hangs_free and not self.ignored.any()

    def valve_figures(self) -> ValveFigures:
        """Those by which the valves are to be opened."""
        mean, bands = self.belief.mean, slice(at.BAND, at.HYSTERESIS)
        cautious = mean[bands] - _CAUTION * self.belief.doubts[bands]
        figures = ValveFigures(
            mean[at.GAIN : at.BAND].reshape(5, 2), cautious.reshape(5, 2), mean[at.HYSTERESIS : at.DELAY]
        )
        return figures.bounded(self.plant.valves.dead_band)

    def set_drive(self, takes_openings: bool) -> None:
        """Whether the commands are turned into openings by `valve_figures`, or passed on as velocities."""
        if takes_openings != self.plant.valves.takes_openings:
            self.plant = self.plant._replace(valves=valves_of(self._crane, takes_openings))
            self._start_figures()

    def set_situation(self, is_driven: bool, is_moving: bool, contact: Contact) -> None:
        """Whether the joints move only as commanded, and whether a move is under way."""
        if (is_driven, is_moving, contact) == (self.plant.is_driven, self._is_moving, self.contact):
            return
        if is_driven and not self.plant.is_driven:
            self._change(Figure(at.FLOW_ERROR, 5, 0.0, 0.0))
        if contact is Contact.FREE and not self.hangs_free:
            self._come_free()
        self.plant = self.plant._replace(is_driven=is_driven)
        self._is_moving, self.contact = is_moving, contact
        self._set_noise()

    def set_size(self, log: Log | None) -> None:
        self.log, self.plant = log, self.plant._replace(model=model_of(self._crane, log))

    def set_log(self, log: Log | None, jaws: JawState = JawState.UNKNOWN) -> None:
        """Weigh the load afresh. A log is taken to be gripped at its middle, until it shows otherwise."""
        mean, before, was = self.belief.mean, self._hanging_mass, self.log
        held = holding_forces(self.plant.model, mean)
        self._jaws, self._is_unlifted, self._has_shifted = jaws, not self.hangs_free, False
        self.set_size(log)
        for figure in (*assumed.LOG, self._wood):
            self.belief.reset(figure)
        self.belief.reset(Figure(at.OFFSET, 1, 0.0, assumed.GRIP * self._log_share * self.swing_sensors))
        if not self.hangs_free:  # what it rests on bears the difference
            mean[at.PUSH + 2] += GRAVITY * (self._hanging_mass - before)
            self.belief.reset(self._wood._replace(deviation=0.0))
        elif log != was:  # it has hung there unannounced, and its lean was put down to wind and sensors
            self.belief.reset(Figure(at.PUSH, 4, 0.0, assumed.CALM * self.weight))
            if self.swing_sensors:
                self.belief.reset(assumed.ZERO)
        if self.hangs_free and (log or was or jaws is not JawState.OPEN):
            self._find_load()
        mean[at.FORCE : at.FLOW] += holding_forces(self.plant.model, mean) - held
        self.past.clear()
        self._set_noise()

    def tare(self) -> None:
        """There has been no wood all along, so what seemed to be some lay in the crane's own figures."""
        is_learnt = np.zeros(at.SIZE)
        is_learnt[at.STIFFNESS : at.PLAY] = 1.0
        held = holding_forces(self.plant.model, self.belief.mean)
        self.belief.observe_zero(at.WOOD, 0.01 * self.weight / GRAVITY, is_learnt)
        self.belief.mean[at.FORCE : at.FLOW] += holding_forces(self.plant.model, self.belief.mean) - held

    def emptied(self, belief: Belief) -> Belief:
        """`belief` without wood. That may just have gone, so it may still show in the oil."""
        empty, stated = belief.copy(), self.log.mass if self.log else 0.0
        empty.reset(Figure(at.WOOD, 1, -stated, _NO_WOOD * min(stated, self.weight / GRAVITY)))
        empty.reset(Figure(at.OFFSET, 1, 0.0, 0.0))
        empty.reset(Figure(at.PUSH + 2, 2, 0.0, assumed.CALM * self.weight))
        half = 0.5 * (
            holding_forces(self.plant.model, empty.mean) - holding_forces(self.plant.model, belief.mean)
        )
        empty.mean[at.FORCE : at.FLOW] += half
        empty.covariance[at.FORCE : at.FLOW, at.FORCE : at.FLOW] += np.outer(half, half)
        return empty

    def adopt(self, belief: Belief) -> None:
        """Go on from a copy that has come as far with another load, with doubt enough to go back."""
        self.belief, self._has_shifted = belief, True
        belief.loosen(at.WOOD, 3 * belief.doubts[[at.WOOD]])
        self.past.clear()

    def shift_load(self, belief: Belief, index: int, size: float) -> None:
        """The entry `index` of `belief`, which is WOOD or OFFSET, has changed by about `size`."""
        self._has_shifted |= index == at.WOOD
        before = belief.mean[index]
        belief.mean[index] = np.clip(before + size, self.noise.least[index], self.noise.most[index])
        belief.loosen(index, np.array([0.5 * (belief.mean[index] - before)]))

    def set_gravity(self, down: Point | None) -> None:
        """Gravity's direction in the base frame. With None it is learnt from how the grapple hangs."""
        if down == self.given_gravity:
            return
        if down is not None:
            mean, before = self.belief.mean, self.plant.model.pendulum.balance._replace(down=self.hang.down)
            if not self.swing_sensors:  # news of the slope must not start a swing that no sensor can correct
                balances = before._replace(down=down), before
                new, old = (rest_angles(each, mean[0], mean[4]) for each in balances)
                mean[at.ALPHA : at.VELOCITY] += np.subtract(new, old)
            if math.dist(down, before.down) > _NEW_TILT:  # the offset has been standing in for a part of it
                self.belief.loosen(at.OFFSET, np.array([assumed.GRIP * self._log_share * self.swing_sensors]))
                self._find_load()
            held = holding_forces(self.plant.model, mean)
            self.belief.reset(assumed.TILT._replace(start=np.array(down[:2]), deviation=assumed.GIVEN_TILT))
            mean[at.FORCE : at.FLOW] += holding_forces(self.plant.model, mean) - held
        elif self.swing_sensors:  # what was given may have been wrong
            for figure in (assumed.TILT, assumed.ZERO, Figure(at.PUSH, 4, 0.0, assumed.CALM * self.weight)):
                self._change(figure)
            self._find_load()
        self.given_gravity = down
        self._set_noise()

    def command(self, now: float, velocities: Floats) -> None:
        """Note the joint velocities (5,) that are commanded from `now` on."""
        valves, history, figures = self.plant.valves, self.plant.history, self.valve_figures()
        if now < history.times[-1]:
            history.times[:] = -math.inf
        gain = figures.gain if valves.takes_openings else np.ones((5, 2))
        ideal = ValveFigures(gain, figures.dead_band, np.zeros(5))
        spools = openings_for(valves, ideal, self.belief.mean[:5].copy(), velocities, np.zeros(5))
        note_command(history, now, velocities, spools, figures.hysteresis)

    def let_go(self, age: float) -> None:
        """For up to `age` seconds the joints have not followed their commands, so that has taught nothing."""
        self.set_situation(False, False, self.contact)
        self.take_again(age)

    def restart(self) -> None:
        """Find the motion afresh from the readings. What has been learnt stays."""
        self.index = None
        self.past.clear()
        self.bins.clear()

    def state(self, now: float, on_step: Callable[[Floats], None]) -> State | None:
        """The state at `now`; None until every joint has been heard.

        `on_step` gets the samples (3, 7) of each step that is taken for good, once `update` is that step's.
        """
        if math.isnan(self.intake.readings.positions[: self.intake.count].sum()):
            return None
        complete, newest = self.bins.span(now)
        if (
            self.index is None
            or not -MOST_STEPS < complete - self.index < MOST_STEPS
            or not self.belief.is_sane
        ):
            self._start(complete)
        assert self.index is not None
        while self.index < complete:
            self._take(measured := self.bins.measured(self.index + 1))
            self._finding -= STEP
            on_step(measured)
        ahead, index, update = self.belief.copy(), self.index, empty_update()
        while index < min(newest, math.floor(now / STEP + 1e-6)):
            self.step(ahead, index, self.bins.measured(index + 1), update)
            index += 1
        mean, doubts, left = ahead.mean, ahead.doubts, now - index * STEP
        if left > 1e-4:
            mean = coast(self.plant, mean, doubts, (index * STEP, now, math.inf), math.ceil(left / STEP))[-1]
        return State(self.plant, now, mean, doubts)

    def take_again(self, age: float, change: Callable[[Belief], None] = lambda _: None) -> None:
        """Go back by up to `age` seconds, `change` the belief, and take the same samples again.

        That undoes what they taught under a wrong assumption.
        """
        steps = [self.past.pop() for _ in range(min(math.ceil(age / STEP), len(self.past)))]
        if steps and self.index is not None:
            self.belief, self.index = steps[-1].before, steps[-1].number
        change(self.belief)
        for taken in reversed(steps):
            self._take(taken.measured)

    def step(
        self, belief: Belief, index: int, measured: Floats, update: Update, plant: Plant | None = None
    ) -> None:
        """Take `belief` from the step `index` to the next, which has the samples `measured` (3, 7)."""
        believed = measured.copy()
        believed[0, self.ignored] = math.nan
        predict(plant or self.plant, self.noise, *belief, index * STEP, update)
        correct(self.noise, *belief, believed, update)
        weight, (least, most) = GRAVITY * self.plant.model.pendulum.mass, assumed.PUSH_RANGE
        belief.confine(at.PUSH + 2, weight * least, weight * most, update.is_learnt)

    @property
    def _hanging_mass(self) -> float:
        return load_of(self.plant.model, self.belief.mean).mass

    @property
    def has_grabbed(self) -> bool:
        """Whether the jaws are known to have closed, so that friction holds whatever they hold."""
        return self._jaws in (JawState.CLOSING, JawState.CLOSED)

    @property
    def has_bunch(self) -> bool:
        """Whether they have grabbed several logs, which can shift and turn in them."""
        return self.has_grabbed and self.log is not None and self._crane.grapple.is_bunch(self.log)

    @property
    def _wood(self) -> Figure:
        """The stated log may be missing, or many times as heavy."""
        stated, own = self.log.mass if self.log else 0.0, self.weight / GRAVITY
        share = assumed.GRABBED_WOOD if self.has_grabbed else assumed.STATED_WOOD
        deviation = share * stated or assumed.UNSTATED_WOOD * own * (self._jaws is not JawState.OPEN)
        least = -stated - 0.15 * own
        return Figure(at.WOOD, 1, 0.0, deviation, 0.0, least, MAX_LOG_MASS * bool(deviation))

    @property
    def _site_figures(self) -> tuple[Figure, ...]:
        """Those that a restart forgets."""
        return assumed.PUMP, *assumed.GRAPPLE, *assumed.LOG, self._wood, assumed.TILT, assumed.ZERO

    @property
    def _log_share(self) -> float:
        """Metres of the load's centre of mass, for each metre of the grip's offset."""
        wood = (
            self.log.mass + max(float(self.belief.mean[at.WOOD]), -0.5 * self.log.mass) if self.log else 0.0
        )
        return wood / (wood + self.weight / GRAVITY - self.plant.model.pendulum.link_mass)

    def _take(self, measured: Floats) -> None:
        assert self.index is not None
        before = self.belief.copy()
        self.step(self.belief, self.index, measured, self.update)
        self.past.append(Taken(self.index, before, measured, self.update.surprises.copy()))
        self.index += 1

    def _start(self, index: int) -> None:
        if not self.belief.is_sane:
            self.belief.mean[:], self.belief.covariance[:] = np.nan_to_num(self.belief.mean), 0.0
            for figure in (*self.figures.values(), *self._site_figures):
                self.belief.reset(figure)
        read, balance = self.intake.readings.positions, self.plant.model.pendulum.balance
        rest = rest_angles(balance._replace(down=self.hang.down), read[0], read[4])
        place = np.append(read[:5], swing_of(read) if self.swing_sensors else rest)
        scales = np.append(1 / levers_at(self._crane.geometry, place[:5].copy()), [self.swing_sensors] * 2)
        self.belief.reset(Figure(at.POSITION, 7, place, _FIRST_PLACE * scales))
        self.belief.reset(Figure(at.VELOCITY, 7, 0.0, _FIRST_SPEED * scales))
        for figure in (
            Figure(at.FLOW, 5, 0.0, 0.0),
            Figure(at.FLOW_ERROR, 5, 0.0, 0.0),
            Figure(at.PUSH, 4, 0.0, 0.0),
        ):
            self.belief.reset(figure)
        self.belief.reset(Figure(at.FORCE, 5, holding_forces(self.plant.model, self.belief.mean), 0.0))
        self.index, self._has_hung = index, self.hangs_free
        self._find_load()

    def _change(self, figure: Figure) -> None:
        """Reset `figure`, with the oil bearing whatever that changes, so that no joint seems to move."""
        mean = self.belief.mean
        held = holding_forces(self.plant.model, mean)
        self.belief.reset(figure)
        mean[at.FORCE : at.FLOW] += holding_forces(self.plant.model, mean) - held
        self.past.clear()

    def _come_free(self) -> None:
        """Nothing else bears the load now, so the oil that it has compressed since the grab weighs it."""
        if self._is_unlifted:
            self.belief.reset(self._wood)
        if self._is_unlifted and self.has_grabbed and self._has_hung:
            is_learnt = np.zeros(at.SIZE)
            is_learnt[: at.MOTION] = is_learnt[[at.WOOD, at.PUSH + 2]] = 1.0
            self.belief.tie(at.PUSH + 2, at.WOOD, GRAVITY * math.exp(self.belief.mean[at.MASS]))
            self.belief.observe_zero(at.PUSH + 2, assumed.LIFT_OFF * self.weight, is_learnt)
            self.belief.confine(at.WOOD, self.noise.least[at.WOOD], self.noise.most[at.WOOD], is_learnt)
        self._is_unlifted, self._has_hung = False, True
        self._change(Figure(at.PUSH, 4, 0.0, assumed.CALM * self.weight))
        self._find_load()

    def _find_load(self) -> None:
        """What weighs on the oil is not known for now."""
        weights = np.abs(holding_forces(self.plant.model, self.belief.mean))
        self.belief.loosen(
            at.FORCE, _FIRST_FORCE * (weights + 0.1 * np.array([weights[1], 0.0, 0.0, 0.0, 0.0]))
        )
        self._finding = _FINDING_TIME
        self.past.clear()

    def _start_figures(self) -> None:
        self.figures = assumed.crane_figures(self._crane, self.plant.valves)
        for figure in self.figures.values():
            self.belief.reset(figure)
        self.past.clear()
        self._set_noise()

    def _set_noise(self) -> None:
        noise = Noise(
            np.zeros(at.SIZE), *np.outer([math.inf, -math.inf, math.inf, 1.0, 1.0], np.ones(at.SIZE))
        )
        for figure in (*self.figures.values(), *self._site_figures):
            noise.wander[figure.rows] = figure.wander**2
            noise.most_variance[figure.rows] = figure.deviation**2
            noise.least[figure.rows], noise.most[figure.rows] = figure.least, figure.most
        noise.most[at.OFFSET] = self._log_share * self.log.length / 2 if self.log else 0.0
        noise.least[at.OFFSET] = -noise.most[at.OFFSET]
        sees_hang, is_driven = self.hangs_free and self.swing_sensors, self.plant.is_driven
        noise.wander[at.OFFSET] = assumed.GRIP_WANDER**2 * bool(self.log) * sees_hang
        if sees_hang and not (self._is_moving or self.given_gravity):
            noise.wander[at.DOWN : at.PUSH] = assumed.PARKED_TILT_WANDER**2
        noise.wander[at.PUSH : at.MECHANICS] = (
            self.weight * np.array(assumed.PUSH_WANDERS[self.contact])
        ) ** 2
        noise.wander[at.PUSH : at.PUSH + 2] *= self.swing_sensors
        noise.fade[at.PUSH : at.MECHANICS] = math.exp(-STEP / assumed.WIND_TIME) if self.hangs_free else 1.0
        noise.fade[at.FLOW_ERROR : at.ZERO] = math.exp(-STEP / assumed.FLOW_ERROR_TIME)
        noise.is_learnt[at.STIFFNESS : at.OFFSET] = self.hangs_free and self._is_moving
        noise.is_learnt[at.OFFSET : at.PUSH] = noise.is_learnt[at.ZERO :] = sees_hang
        noise.is_learnt[at.GAIN : at.FLOW_ERROR] = is_driven and self.contact is not Contact.RESTING
        self.noise = noise
