"""The one fault monitor. It weighs named causes against each other; docs/control.md has the method."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation import noise as assumed
from tscvpsto_ros.control.estimation.belief import Belief
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.noise import STEP
from tscvpsto_ros.control.estimation.readings import Sample
from tscvpsto_ros.control.faults import signatures as cause
from tscvpsto_ros.control.faults.causes import (
    CRAWL,
    LEAST_ERROR,
    LIKELY,
    NEARLY,
    PROVEN,
    SURE,
    best_cause,
    best_of_joints,
    best_of_others,
    best_wiring,
    is_astray,
    is_push_likely,
)
from tscvpsto_ros.control.faults.emptiness import Emptiness
from tscvpsto_ros.control.faults.events import Event
from tscvpsto_ros.control.faults.signatures import Fits, Signatures, empty_signatures, fits_of, follow
from tscvpsto_ros.control.faults.stillness import Standing, Stillness
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict, no_findings
from tscvpsto_ros.control.faults.wiring import Wiring
from tscvpsto_ros.crane.dynamics import GRAVITY, SENSORS
from tscvpsto_ros.crane.kinematics import ROTATOR
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model import state as at

_LEAST_UNSEEN = np.array([0.15] * 5 + [math.radians(3.5)] * 2)  # m at the tip, or rad, of a still reading
_STILL_TIME, _CRAWL_TIME = 0.14, 3.0  # s for which it must stand at least, and for which its valve may crawl
_MISFIT_TIME, _LOST = 1.0, 3.0  # s over which the test ratios are averaged, and their root mean square
_DOUBT_DEVIATIONS = 1.5
_REACTION_TIME = 0.4  # s for which an error goes on growing before a joint has stopped
_REVIEWS = (0.3, 0.8)  # s after a reading is found to stand still
# What a reading may have missed by standing still, before that explains more than a force or a reversal does.
_HELD = np.append(LEAST_ERROR[:5], [math.radians(1.0)] * 2)
_SUDDEN = 0.1  # s in which a false joint makes a still load seem held as well
_KICK, _RINGING_TIME = 15.0, 1.2  # deviations of a joint, and s
_JOLTS = 2  # steps in which the swing and a joint are both far off, for a collision

MOST_DOUBT = 0.11  # m at the tip by which a reading may have drifted, for a move to count as arrived


class Monitor:
    """Follows the estimator's steps, and tells it what to believe.

    Attributes:
        findings: the verdict on each sensor.
        event: which stop the fault needs, or None while there is none.
        likely_errors: (5,) m at the tip by which each joint's reading may well be off, short of a fault.
        test_ratios: (7,) each sensor's last innovation over its predicted deviation.
    """

    KEPT = (
        "may_snag innovations test_ratios likely_errors _misfits _driven _best_onset _jolts _is_jolted"
        " _kicked_at"
    )

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self.findings = estimator, no_findings()
        self.event: Event | None = None
        self._other_fault: CraneError | None = None
        self.may_snag = False  # whether grabbed wood may still touch what it lay in
        self.innovations, self.test_ratios, self._misfits = np.zeros((3, 7))
        self._stuck_at: dict[int, float] = {}
        self._reviews: list[tuple[float, Standing]] = []  # of a reading that stands still, each with its time
        self._emptiness = Emptiness(estimator)
        self._kicked_at = -math.inf
        self._driven = np.zeros(5)  # as `best_wiring` takes it
        self.forget()

    @property
    def fault(self) -> CraneError | None:
        return self._other_fault or self.findings.fault

    @property
    def unseen(self) -> Floats:
        """Metres at the tip (5,) by which each joint may have moved while its reading stood still."""
        return self._still.unseen[:5]

    @property
    def signatures(self) -> Signatures:
        return self._known

    @property
    def stillness(self) -> Stillness:
        return self._still

    @property
    def is_disobedient(self) -> np.ndarray:
        """(5,) whether each joint is known not to do as it is told."""
        return np.array([bool(each) for each in self.findings.verdicts[:5]]) & ~self._estimator.ignored[:5]

    @property
    def _time(self) -> float:
        return STEP * (self._estimator.index or 0)

    def doubts(self, since: float) -> Floats:
        """Metres at the tip (5,) by which each reading may be off, if it drifts for up to `since` s."""
        known, fits = self._known, fits_of(self._known)
        is_used = known.ages < math.inf
        if not is_used.any():
            return np.full(5, math.inf)
        ages = np.where(known.ages == known.ages[is_used].max(), since, np.minimum(known.ages, since))
        rates = np.abs(fits.sizes[:, :5]) + _DOUBT_DEVIATIONS * fits.deviations[:, :5]
        drifts = (rates * ages[:, None])[known.weights[:, :5].min(axis=1) * is_used > 0].max(
            axis=0, initial=0.0
        )
        return np.maximum(drifts * self._estimator.update.levers[:5], self.unseen)

    def summary(self) -> dict[str, object]:
        """For the diagnostics."""
        values: dict[str, object] = {}
        for j, name in enumerate(SENSORS[: self._estimator.intake.count]):
            values[f"{name} sensor"] = self.findings.verdicts[j].name.lower()
            values[f"{name} innovation"] = f"{self.innovations[j]:.5f}"
            values[f"{name} test ratio"] = float(self.test_ratios[j])
        return values | self._estimator.intake.summary()

    def forget(self) -> None:
        """Drop the evidence so far, because what it was held against has changed."""
        self._known, self._best_onset, self._still = empty_signatures(), 0, Stillness(self._estimator)
        self._wiring, self._jolts = Wiring(self._estimator), 0
        self.likely_errors: Floats = np.zeros(5)
        self._is_jolted = False

    def allow_force(self, is_forced: bool) -> None:
        """Whether jaws or wood force the joints. After a kick, the filter needs time to catch up."""
        if is_forced and np.abs(self.test_ratios[:5]).max() > _KICK:
            self._kicked_at = self._time
        if is_forced or 0 <= self._time - self._kicked_at < _RINGING_TIME:
            self._misfits[:] = 0.0
            self.forget()

    def clear(self) -> None:
        """Someone has looked at the crane. But a joint's sensor that is stuck must first be seen to move."""
        self._other_fault, self._misfits, self._driven = None, np.zeros(7), np.zeros(5)
        self._clear_sensors([sensor for sensor in range(7) if sensor not in self._stuck_at])

    def withdraw(self) -> None:
        """The fault has another explanation."""
        self._stuck_at.clear()
        self.clear()

    def clear_joints(self) -> None:
        """What held a joint or pushed the load may be gone, and only driving again can show that."""
        self._other_fault, self._misfits = None, np.zeros(7)
        passing = (Verdict.SOUND, Verdict.UNMOVED, Verdict.BLOCKED)
        self._clear_sensors([sensor for sensor, each in enumerate(self.findings.verdicts) if each in passing])

    def adopt(self, findings: Findings) -> None:
        """Take over what the valve bank has found by itself."""
        for joint, verdict in enumerate(findings.verdicts):
            if verdict and not self.fault:
                self._blame(joint, verdict, float(findings.sizes[joint]), Event.JOINT)

    def screen(self, sample: Sample) -> None:
        """Take in what the first look at a sample has found."""
        estimator = self._estimator
        for sensor, stuck_at in list(self._stuck_at.items()):
            way = abs(sample.positions[sensor] - stuck_at) * estimator.update.levers[sensor]
            if way > LEAST_ERROR[sensor] / 2 and not estimator.plant.is_driven:
                self._clear_sensors([sensor])
        for sensor in np.flatnonzero(sample.jumps).tolist():
            size = abs(sample.jumps[sensor]) * estimator.update.levers[sensor]
            if not estimator.plant.is_driven:  # someone has mended it, or set its zero anew
                self._clear_sensors([sensor])
                estimator.restart()
            elif (
                size > LEAST_ERROR[sensor]
                and not self.findings.verdicts[sensor]
                and estimator.is_telling[sensor]
            ):
                self._distrust(sensor, Verdict.JUMPED, size, 0.0)

    def follow(self, measured: Floats) -> None:
        """Take in the estimator's last step, which had the samples `measured` (3, 7)."""
        estimator, update = self._estimator, self._estimator.update
        is_heard = update.sensed.diagonal() != 0
        ratios = update.innovations / np.sqrt(update.variances)
        self.innovations[is_heard] = update.innovations[is_heard]
        self.test_ratios[is_heard] = ratios[is_heard]
        if estimator.plant.is_driven and estimator.index is not None:
            x, squares = estimator.belief.mean, ratios**2
            change = np.minimum(squares, assumed.GATE**2) - self._misfits
            self._misfits += change * is_heard * STEP / _MISFIT_TIME
            valves = estimator.plant.valves
            follow(self._known, valves, estimator.noise, x, measured, update, self._best_onset)
            self._still.follow(measured)
            self._wiring.follow()
            self._emptiness.follow()
            is_off = (squares > assumed.GATE**2) & (self._still.longest_ages < STEP)
            self._jolts = (self._jolts + 1) * bool(is_off[:5].any() and is_off[5:].any())
            self._is_jolted |= self._jolts >= _JOLTS and estimator.hangs_free
            self._driven += STEP * np.abs(update.inputs) * update.levers[:5]

    def decide(self) -> bool:
        """Act on the evidence so far. Returns whether the estimate has changed."""
        if not self._estimator.plant.is_driven or self.event in (Event.JOINT, Event.MODEL):
            return False
        fits = fits_of(self._known)
        if self._review() or self._watch_emptiness() or self._watch_wiring(fits):
            self.forget()
            return True
        if self.event is Event.COLLISION:
            return False
        # No one sensor does that, and a blow is far from linear. But oil that comes too soon does it too.
        if self._is_jolted and not self.fault and is_push_likely(fits):
            self._collide(_REACTION_TIME)
            return True
        self._best_onset = int(fits.scores.max(axis=1).argmax())
        is_likely = fits.certainties[:, : cause.FLOW] > LIKELY / 2
        extents, ages = self._known.extents.copy(), self._known.ages[:, None]
        extents[:, : cause.JUMP] += np.minimum(ages, _REACTION_TIME) * self._estimator.update.levers
        errors = (np.abs(fits.sizes * extents)[:, : cause.FLOW] * is_likely).max(axis=0).reshape(3, 7)
        self.likely_errors = np.maximum(errors.max(axis=0), self._still.most_unseen(_REACTION_TIME))[:5]
        still, wiring = self._still, self._wiring
        if not (self._watch_stillness(fits) or self._follow_best_cause(fits) or self._watch_misfit(fits)):
            return False
        self.forget()
        if not self.fault:  # a reading that stands still is no more likely to be sound for a gust
            self._still = still
        if not self.findings.fault:
            self._wiring = wiring
        return True

    def give_up(self) -> None:
        """A doubt that rest does not clear is a fault, if more than the sensor's coarseness is behind it."""
        known, fits = self._known, fits_of(self._known)
        needed = [LIKELY] * 4 + [math.inf if self.may_snag else SURE]  # a log turns the rotator in its play
        is_likely = (fits.certainties[:, :5] > needed) & (fits.scores == fits.scores.max(axis=0))[:, :5]
        drifts = (np.abs(fits.sizes * known.extents)[:, :5] * is_likely).max(axis=0)
        plays = 2 * self._estimator.belief.mean[at.PLAY : at.PLAY + 2].clip(0.0)
        drifts[list(at.GEARED)] -= plays * self._estimator.update.levers[list(at.GEARED)]
        for sizes, verdict in ((self.unseen, Verdict.UNMOVED), (drifts, Verdict.DRIFTING)):
            if sizes.max() > MOST_DOUBT and not self.fault:
                self._blame(int(sizes.argmax()), verdict, float(sizes.max()), Event.SENSOR)

    def _watch_emptiness(self) -> bool:
        """A log that falls also explains what seemed to be a collision."""
        belief, score = self._emptiness.belief, self._emptiness.score
        if belief is None or score < LIKELY**2:
            return False
        self._estimator.adopt(belief)
        self._emptiness.belief = None
        return True

    def _watch_wiring(self, fits: Fits) -> bool:
        """A reading that counts backwards also explains what seemed to be a collision."""
        self._wiring.weigh(self._known, fits)
        copies = list(self._wiring.copies.values())
        if found := best_wiring(self._estimator, copies, fits, self._driven, self._still.longest_ages):
            self._other_fault = None
            self._name(found.column, found.age, found.extent)
        return found is not None

    def _follow_best_cause(self, fits: Fits) -> bool:
        found = best_cause(self._estimator, self._known, fits)
        # No force holds a load as still as a reading that sticks. A collision does hold a joint so.
        is_held = self._still.peaks() > _HELD
        if found and found.column >= cause.WOOD and is_held[5 * found.is_fault :].any():
            return False
        if found and found.is_fault:
            self._name(found.column, found.age, found.extent)
        elif found:
            self._adapt(found.column, found.age, found.size)
        return found is not None

    def _adapt(self, column: int, age: float, size: float) -> None:
        """The pump, the oil, the load, the wind or a planned touch is further off than the filter expects."""
        demand = float(self._estimator.update.demand[0])

        def change(belief: Belief) -> None:
            if column == cause.PUMP:
                belief.reset(assumed.PUMP._replace(start=max(demand * (1 + size), assumed.PUMP.least)))
            elif column == cause.STIFF:
                belief.loosen(at.STIFFNESS, np.full(at.MASS - at.STIFFNESS, assumed.OIL_DEVIATION))
                belief.mean[at.STIFFNESS : at.DAMPING] += 2 * assumed.OIL_DEVIATION
            elif column in (cause.WOOD, cause.GRIP):
                self._estimator.shift_load(belief, at.WOOD if column == cause.WOOD else at.OFFSET, size)
            else:
                belief.loosen(at.PUSH, np.full(2 if self._estimator.hangs_free else 3, abs(size)))

        self._estimator.take_again(age + 2 * STEP, change)
        for shadow in self._still.shadows.values():
            change(shadow.belief)
            shadow.score = shadow.own_score = 0.0

    def _name(self, column: int, age: float, size: float) -> None:
        # Wood that snags or shifts turns and tilts the grapple, far more often than a sensor fails.
        may_be_wood = self.may_snag or self._estimator.has_bunch
        if column >= cause.PUSH or (may_be_wood and min(cause.joints_of(column)) >= ROTATOR):
            self._collide(age)
            return
        joints = cause.joints_of(column)
        is_proven = joints[0] < 5 and self._driven[joints].min() > PROVEN + size
        may_be_pushed = self._estimator.contact is Contact.DESCENDING or self._estimator.has_bunch
        held = self._still.peaks(_SUDDEN) / _HELD * (np.arange(7) != joints[0])
        if still := [j for j in joints if self._still.longest_ages[j] >= age / 2 and column < cause.SWAP]:
            self._stand_still(still[0], size, age)
        elif cause.MIRROR <= column < cause.FLOW and held.max() > 1.0:  # it only seems so beside that reading
            self._stand_still(sensor := int(held.argmax()), self._still.peaks()[sensor], age)
        elif column >= cause.MIRROR and is_proven and may_be_pushed:
            self._collide(age)  # that is far likelier than new hoses
        elif column >= cause.FLOW:
            self._estimator.let_go(age)
            for joint in joints:
                self._blame(joint, Verdict.REVERSED, size, Event.JOINT)
        else:
            self._distrust(
                joints[0], (Verdict.DRIFTING, Verdict.JUMPED, Verdict.REVERSED)[column // 7], size, age
            )

    def _watch_stillness(self, fits: Fits) -> bool:
        for sensor, shadow in self._still.shadows.items():
            age, least = self._still.ages[sensor], _LEAST_UNSEEN[sensor]
            score, unseen = shadow.score, shadow.unseen
            if sensor >= 5:
                score, unseen = score + shadow.own_score, shadow.peak
            is_shown = shadow.score > SURE**2 and score > best_of_others(fits) and unseen > least / 2
            least += CRAWL * min(age, _CRAWL_TIME) if sensor < 5 else 2 * shadow.deviation
            if sensor >= 5 and best_of_joints(fits) > max(NEARLY * score, LIKELY**2):
                continue
            if age >= _STILL_TIME and (is_shown or shadow.unseen > least):
                self._stand_still(sensor, unseen, age)
                return True
        return False

    def _stand_still(self, sensor: int, size: float, age: float) -> None:
        """The model stands in for a reading since it came to stand still."""
        estimator, still = self._estimator, self._still
        shadow, age = still.shadows.get(sensor), max(age, still.longest_ages[sensor])
        if sensor >= 5 and still.longest_ages[5:].min() > age / 2:  # both often hang on one cable
            estimator.ignored[5:] = True
        estimator.ignored[sensor], self._misfits[:] = True, 0.0
        if shadow and age > STEP * len(estimator.past) and not estimator.ignored[5:].all():
            estimator.belief, steps = shadow.belief, shadow.past
            estimator.past.clear()
        else:
            self._take_without(sensor, age + 4 * STEP)
            steps = list(estimator.past)[-math.ceil(age / STEP) - 1 :]
        size = max(size, shadow.unseen if shadow else 0.0)
        if sensor >= 5:
            self._blame(sensor, Verdict.STUCK, size, Event.SENSOR)
        else:
            self._blame(sensor, Verdict.UNMOVED, size, Event.SENSOR)
            standing = Standing(estimator, sensor, steps) if steps else None
            self._reviews = [(self._time + delay, standing) for delay in _REVIEWS if standing]

    def _review(self) -> bool:
        """The other sensors show whether a joint has truly stood still, if it should have moved briskly."""
        if not self._reviews or self._time < self._reviews[0][0]:
            return False
        estimator, (_, standing) = self._estimator, self._reviews.pop(0)
        if self.findings.verdicts[sensor := standing.joint] is not Verdict.UNMOVED:
            return False
        standing.follow(estimator.past)
        score, size = standing.score, self.findings.sizes[sensor]
        if score > LIKELY**2:
            self._blame(sensor, Verdict.STUCK, size, Event.SENSOR)
            self._stuck_at[sensor] = estimator.intake.readings[sensor].position
        elif score < -(SURE**2):
            estimator.ignored[sensor] = False
            estimator.let_go(self._time - standing.onset)
            self._blame(sensor, Verdict.BLOCKED, size, Event.JOINT)
        return score < -(SURE**2)

    def _watch_misfit(self, fits: Fits) -> bool:
        if self.fault and is_astray(self._estimator, self._known, fits):  # the wrong sensor may be blamed
            self.event = Event.MODEL
            return True
        sensor = int(self._misfits.argmax())
        if self._misfits[sensor] < _LOST**2 or not self._estimator.hangs_free:
            return False
        if not self.fault and sensor >= ROTATOR and self._estimator.has_grabbed:
            self._misfits[:] = 0.0
            self._collide(_REACTION_TIME)  # wood rocks in the jaws
            return True
        if not self.fault:
            off = math.sqrt(self._misfits[sensor])
            self._other_fault = mismatch(f"the {SENSORS[sensor]} joint is {off:.1f} deviations off its model")
        self.event = Event.MODEL
        return True

    def _collide(self, age: float) -> None:
        """That also explains a swing sensor which seemed at fault a moment ago."""
        if not any(self.findings.verdicts[:5]):
            self.findings, self._estimator.ignored[:] = no_findings(), False
            cause = "the load has met something: a force on it that no command explains"
            self._other_fault = CraneError(ErrorCode.COLLISION, cause)
        weight = GRAVITY * self._estimator.plant.model.pendulum.mass
        self._estimator.take_again(age + 2 * STEP, lambda belief: belief.loosen(at.PUSH, np.full(3, weight)))
        self.event = Event.COLLISION

    def _distrust(self, sensor: int, verdict: Verdict, size: float, age: float) -> None:
        """The model stands in for `sensor` from `age` seconds ago on."""
        self._estimator.ignored[sensor], self._misfits[:] = True, 0.0
        self._blame(sensor, verdict, size, Event.SENSOR)
        self._take_without(sensor, age + 2 * STEP)

    def _take_without(self, sensor: int, age: float) -> None:
        """A false swing may have passed for wind, which nothing could correct from now on."""
        calm = assumed.Figure(at.PUSH, 2, 0.0, assumed.CALM * self._estimator.weight)
        self._estimator.take_again(age, lambda belief: belief.reset(calm) if sensor >= 5 else None)

    def _blame(self, sensor: int, verdict: Verdict, size: float, event: Event) -> None:
        self.findings, self.event = self.findings.with_verdict(sensor, verdict, size), event

    def _clear_sensors(self, sensors: list[int]) -> None:
        for sensor in sensors:
            if self.findings.verdicts[sensor]:
                self.findings = self.findings.with_verdict(sensor, Verdict.SOUND)
                self._estimator.ignored[sensor] = False
                self._stuck_at.pop(sensor, None)
                self._estimator.restart()
                self.forget()
        self._estimator.ignored[5:] &= any(self.findings.verdicts[5:])
        self.event = self.event if self.fault else None


def mismatch(why: str) -> CraneError:
    return CraneError(
        ErrorCode.MODEL_MISMATCH, f"the crane does not behave as its file says: {why}; calibrate it"
    )
