"""The one fault monitor. It weighs named causes against each other; docs/sensors.md has the method."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation import noise as assumed
from tscvpsto_ros.control.estimation.belief import Belief
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.noise import STEP
from tscvpsto_ros.control.estimation.readings import Sample
from tscvpsto_ros.control.faults import signatures as cause
from tscvpsto_ros.control.faults.events import Event
from tscvpsto_ros.control.faults.signatures import Fits, empty_signatures, fits_of, follow
from tscvpsto_ros.control.faults.stillness import Stillness
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict, no_findings
from tscvpsto_ros.crane.dynamics import GRAVITY, SENSORS
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model import state as at

# A cause must stand out by this many deviations, and amount to this much even at two deviations less.
_SURE, _LIKELY = 6.0, 4.5  # for a fault, and for a weak pump or a gust, which stop nothing
_LEAST_ERROR = np.array([0.07] * 4 + [0.08] + [math.radians(4.0)] * 2)  # m at the tip, or rad of swing
_LEAST_UNSEEN = np.array([0.15] * 5 + [math.radians(3.5)] * 2)  # the same, for a reading that stands still
_LEAST_DRIFT = 0.004  # m/s at the tip: less may be a leak
_CRAWL, _CRAWL_TIME = 0.03, 3.0  # m/s at the tip by which an open valve's flow may be off for good
_LEAST_PUSH, _LEAST_BLOW = 0.3, 0.4  # of the load's weight, and m/s of its speed; less may be wind
_NEARLY = 0.85  # of the best score, at which a harmless cause is taken for the true one
_YOUNGEST = 0.09  # s: one odd sample is no fault
_STILL_TIME = 0.14  # s
_MISFIT_TIME, _LOST = 1.0, 3.0  # s over which the test ratios are averaged, and their root mean square

_OF_SWING = (np.arange(cause.CAUSES) < cause.FLOW) & (np.arange(cause.CAUSES) % 7 >= 5)

MOST_DOUBT = 0.11  # m at the tip by which a reading may have drifted, for a move to count as arrived


class Monitor:
    """Follows the estimator's steps, and tells it what to believe.

    Attributes:
        findings: the verdict on each sensor.
        event: which stop the fault needs, or None while there is none.
        suspected: (5,) m at the tip by which each joint's reading may well be off, short of a fault.
        test_ratios: (7,) each sensor's last innovation over its predicted deviation.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self.findings = estimator, no_findings()
        self.event: Event | None = None
        self._other_fault: CraneError | None = None
        self.innovations, self.test_ratios, self._misfits = np.zeros((3, 7))
        self._stuck_at: dict[int, float] = {}
        self.forget()

    @property
    def fault(self) -> CraneError | None:
        return self._other_fault or self.findings.fault

    @property
    def unseen(self) -> Floats:
        """Metres at the tip (5,) by which each joint may have moved while its reading stood still."""
        return self._still.unseen[:5]

    @property
    def is_disobedient(self) -> np.ndarray:
        """(5,) whether each joint is known not to do as it is told."""
        return np.array([bool(each) for each in self.findings.verdicts[:5]]) & ~self._estimator.ignored[:5]

    def doubts(self, since: float) -> Floats:
        """Metres at the tip (5,) by which each reading may be off, if it drifts for up to `since` s."""
        known, fits = self._known, fits_of(self._known)
        is_used = known.ages < math.inf
        if not is_used.any():
            return np.full(5, math.inf)
        ages = np.where(known.ages == known.ages[is_used].max(), since, np.minimum(known.ages, since))
        rates = np.abs(fits.sizes[:, :5]) + 1.5 * fits.deviations[:, :5]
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
        self.suspected: Floats = np.zeros(5)

    def clear(self) -> None:
        """Someone has looked at the crane. But a joint's sensor that is stuck must first be seen to move."""
        self._other_fault, self._misfits = None, np.zeros(7)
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
            if way > _LEAST_ERROR[sensor] / 2 and not estimator.plant.is_driven:
                self._clear_sensors([sensor])
        for sensor in np.flatnonzero(sample.jumps).tolist():
            size = abs(sample.jumps[sensor]) * estimator.update.levers[sensor]
            if not estimator.plant.is_driven:  # someone has mended it, or set its zero anew
                self._clear_sensors([sensor])
                estimator.restart()
            elif size > _LEAST_ERROR[sensor] and not self.findings.verdicts[sensor] and self._judges(sensor):
                self._distrust(sensor, Verdict.JUMPED, size, 0.0)

    def follow(self, measured: Floats) -> None:
        """Take in the estimator's last step, which had the samples `measured` (3, 7)."""
        estimator, update = self._estimator, self._estimator.update
        is_heard = update.sensed.diagonal() != 0
        ratios = update.innovations / np.sqrt(update.variances)
        self.innovations[is_heard], self.test_ratios[is_heard] = (
            update.innovations[is_heard],
            ratios[is_heard],
        )
        if estimator.plant.is_driven and estimator.index is not None:
            x, squares = estimator.belief.mean, ratios**2
            self._misfits += (
                (np.minimum(squares, assumed.GATE**2) - self._misfits) * is_heard * STEP / _MISFIT_TIME
            )
            follow(
                self._known,
                estimator.plant.valves,
                estimator.noise.fade,
                x,
                measured,
                update,
                self._best_onset,
            )
            self._still.follow(measured)

    def decide(self) -> bool:
        """Act on the evidence so far. Returns whether the estimate has changed."""
        if not self._estimator.plant.is_driven or self.event not in (None, Event.SENSOR):
            return False
        fits = fits_of(self._known)
        self._best_onset = int(fits.scores.max(axis=1).argmax())
        is_likely = fits.certainties[:, : cause.FLOW] > _LIKELY / 2
        errors = (np.abs(fits.sizes * self._known.extents)[:, : cause.FLOW] * is_likely).max(axis=0)
        self.suspected = np.maximum(errors.reshape(3, 7).max(axis=0)[:5], self._still.most_unseen[:5])
        still = self._still
        if not (self._watch_stillness(fits) or self._follow_best_cause(fits) or self._watch_misfit()):
            return False
        self.forget()
        if not self.fault:  # a reading that stands still is no less suspect for a gust
            self._still = still
        return True

    def give_up(self) -> None:
        """A doubt that rest does not clear is a fault, if more than the sensor's coarseness is behind it."""
        known, fits = self._known, fits_of(self._known)
        is_likely = fits.certainties[:, :5] > _LIKELY
        drifts = (np.abs(fits.sizes * known.extents)[:, :5] * is_likely).max(axis=0)
        for sizes, verdict in ((self.unseen, Verdict.UNMOVED), (drifts, Verdict.DRIFTING)):
            if sizes.max() > MOST_DOUBT and not self.fault:
                self._blame(int(sizes.argmax()), verdict, float(sizes.max()), Event.SENSOR)

    def _judges(self, sensor: int) -> bool:
        """The swing says nothing while the load may be touching something."""
        return not self._estimator.ignored[sensor] and (sensor < 5 or self._estimator.hangs_free)

    def _follow_best_cause(self, fits: Fits) -> bool:
        estimator, known = self._estimator, self._known
        if fits.certainties.max() <= _LIKELY:
            return False
        sizes, mass = np.abs(fits.sizes), estimator.plant.model.pendulum.mass
        least = (sizes - 2 * fits.deviations).clip(0.0)
        errors, is_large = least * np.abs(known.extents), np.zeros(sizes.shape, dtype=bool)
        crawled = _CRAWL * np.minimum(
            known.extents[:, cause.LEAK : cause.PUMP] / estimator.update.levers[:5], 8.0
        )
        for first in (cause.DRIFT, cause.MIRROR, cause.FLOW):
            errors[:, first : first + 5] -= crawled
        is_judged = np.tile([self._judges(sensor) for sensor in range(7)], 3)
        is_large[:, : cause.FLOW] = (errors[:, : cause.FLOW] > np.tile(_LEAST_ERROR, 3)) & is_judged
        is_large[:, : cause.JUMP] &= sizes[:, : cause.JUMP] * estimator.update.levers > _LEAST_DRIFT
        is_large[:, cause.FLOW : cause.LEAK] = errors[:, cause.FLOW : cause.LEAK] > 2 * _LEAST_ERROR[0]
        is_large[:, cause.FLOW : cause.SWAP] &= fits.sizes[:, cause.FLOW : cause.SWAP] < -1.4
        is_large[:, cause.PUSH : cause.BLOW] = (
            least[:, cause.PUSH : cause.BLOW] > _LEAST_PUSH * GRAVITY * mass
        )
        is_large[:, cause.BLOW :] = least[:, cause.BLOW :] * STEP > _LEAST_BLOW * mass
        is_large[:, cause.PUSH :] &= estimator.hangs_free  # else contact is meant
        is_old = known.ages[:, None] > _YOUNGEST
        scores = fits.scores * is_old
        faults = np.where(is_large & (fits.certainties > _SURE), scores, 0.0)
        faults[:, _OF_SWING] *= _NEARLY * faults[:, _OF_SWING] > _best_of_joints(fits)
        harmless = np.where(~is_large & (fits.certainties > _LIKELY), scores, 0.0)
        harmless[:, : cause.PUMP] = 0.0
        if estimator.hangs_free:  # wind is level and lasts
            harmless[:, cause.PUSH + 2 * estimator.swing_sensors :] = 0.0
            # Wind can explain almost anything for a while, so it must explain it better than any sensor does.
            harmless[:, cause.PUSH :] *= (
                fits.scores[:, : cause.FLOW].max() < _NEARLY * harmless[:, cause.PUSH :]
            )
        for table in (harmless, faults):
            onset, column = np.unravel_index(table.argmax(), table.shape)
            if table[onset, column] > max(_NEARLY * fits.scores.max(), 0.0):
                age, size = float(known.ages[onset]), float(fits.sizes[onset, column])
                if table is harmless:
                    self._adapt(int(column), age, size)
                else:
                    self._name(int(column), age, abs(size * known.extents[onset, column]))
                return True
        return False

    def _adapt(self, column: int, age: float, size: float) -> None:
        """The pump has dipped, or a gust or a planned touch has come, faster than the filter expects."""
        demand = float(self._estimator.update.demand[0])

        def change(belief: Belief) -> None:
            if column == cause.PUMP:
                belief.reset(assumed.PUMP._replace(start=max(demand * (1 + size), assumed.PUMP.least)))
            else:
                belief.loosen(at.PUSH, np.full(2 if self._estimator.hangs_free else 3, abs(size)))

        self._estimator.take_again(age + 2 * STEP, change)

    def _name(self, column: int, age: float, size: float) -> None:
        joints = (
            cause.PAIRS[column - cause.SWAP].tolist() if cause.SWAP <= column < cause.LEAK else [column % 7]
        )
        if column >= cause.PUSH:
            self._collide(age)
        elif still := [j for j in joints if self._still.ages[j] >= age / 2 and column < cause.SWAP]:
            self._stand_still(still[0], size, age)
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
            is_shown = shadow.score > _SURE**2 and shadow.unseen > least / 2
            least += _CRAWL * min(age, _CRAWL_TIME) if sensor < 5 else shadow.deviation
            if sensor >= 5 and _best_of_joints(fits) > max(_NEARLY * shadow.score, _LIKELY**2):
                continue
            if age >= _STILL_TIME and (is_shown or shadow.unseen > least):
                self._stand_still(sensor, shadow.unseen, age)
                return True
        return False

    def _stand_still(self, sensor: int, size: float, age: float) -> None:
        """The other sensors show whether the joint has truly stood still, if it should have moved briskly."""
        estimator, reading = self._estimator, float(self._still.readings[sensor])
        shadow = self._still.shadow_since(sensor, max(age, self._still.ages[sensor]))
        if sensor < 5 and shadow.score < -(_SURE**2):
            estimator.let_go(age)
            self._blame(sensor, Verdict.BLOCKED, size, Event.JOINT)
            return
        estimator.belief, estimator.ignored[sensor], self._misfits[:] = shadow.belief, True, 0.0
        estimator.past.clear()
        is_stuck = sensor >= 5 or shadow.score > _LIKELY**2
        self._blame(
            sensor, Verdict.STUCK if is_stuck else Verdict.UNMOVED, max(size, shadow.unseen), Event.SENSOR
        )
        if is_stuck and sensor < 5:
            self._stuck_at[sensor] = reading

    def _watch_misfit(self) -> bool:
        sensor = int(self._misfits.argmax())
        if self._misfits[sensor] < _LOST**2 or not self._estimator.hangs_free:
            return False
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
        self._estimator.take_again(age + 2 * STEP)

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
        self.event = self.event if self.fault else None


def _best_of_joints(fits: Fits) -> float:
    """A false joint makes a sound swing look wrong, so a swing sensor's fault must clearly beat this."""
    return float(fits.scores[:, : cause.LEAK][:, ~_OF_SWING[: cause.LEAK]].max())


def mismatch(why: str) -> CraneError:
    return CraneError(
        ErrorCode.MODEL_MISMATCH, f"the crane does not behave as its file says: {why}; calibrate it"
    )
