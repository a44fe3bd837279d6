"""The one judge of each sensor, for the tracker and the valve bank alike. docs/sensors.md has the method."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.drift_evidence import LENIENT, UNCONFIRMED
from tscvpsto_ros.control.estimation.drift_filter import Trust
from tscvpsto_ros.control.estimation.drift_test import ROOM_SHARE, DriftTest
from tscvpsto_ros.control.estimation.freshness import MAX_DELAY, Freshness
from tscvpsto_ros.control.estimation.joint_watch import JointWatch
from tscvpsto_ros.control.estimation.readings import Readings, Sample
from tscvpsto_ros.control.estimation.stillness import Stillness
from tscvpsto_ros.control.estimation.verdicts import STILL_READINGS, Findings, Verdict, error_for
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.model.actuator import POSITION

# The strict and the lenient view of each kind of drive. All are assumed.
VALVE_FLOWS = (Trust(0.2, 0.045, 0.004, 0.0005, 0.003), Trust(0.25, 0.045, 0.03, 0.01, 0.015))
COMMANDS = (Trust(0.2, 0.008, 0.06, 0.003, 0.02), Trust(0.3, 0.06, 0.15, 0.03, 0.04))

# In metres at the tip.
_UNMOVED = 0.1  # more where that may be a dead band, or where the chief judge watches too
_SLOW_START = 0.04  # more from rest, where a weak valve and a heavy load hold a joint back
_UNMOVED_AT_END_STOP = 0.07
_JUMP = 0.1
_GIVE = 0.25  # by which a load that presses on something may hold a joint back
# In radians.
_SWING_UNMOVED = math.radians(2.5)
_SWING_HELD = math.radians(3.0)  # more than a model errs by, when a planned swing ends
_SWING_DRIFT = math.radians(6.0)
_SWING_NOISE = 10.0  # standard deviations
_SWING_BY_JERK = 2.0  # for each metre
# In seconds.
_LEAST_STILL_TIME = 0.12  # a driver may repeat its last value for a while
_SET_ASIDE_TIME = 0.35  # a reading that has been still for longer may be that of a valve's dead band
_CATCH_UP_TIME = 0.2  # in which a joint that was held back begins to follow
_TURNING_TIME = 0.7
_HELD_TIME = 2.0  # for which friction may hold a load that a model has swinging a little
_LONGEST_GAP = 1.0

_CRAWL = 0.15  # m/s at the tip: a flow that a valve may neither pass nor report
_FREE_MOTION = 0.3  # share of its top speed by which a joint may move unasked while nobody judges


class SensorJudge:
    """Holds each reading against physics and against what drives its joint, and keeps the verdicts.

    Times are seconds on any one clock. `on_sample(sample, moved)` gets what can be believed, in the order of
    the stamps, with `moved` (7,) saying which readings have left their noise.

    Attributes:
        verdicts: (7,) for q1 to q5 and the two passive joints.
        sizes: (7,) as in `Findings`.
        pending: samples that wait for a slower sensor to catch up, the oldest first.
        is_judging: whether the joints move only as they are driven.
        knows_flow: (5,) whether each valve's true flow is reported, so that a joint cannot run ahead unseen.
        is_chief: False where another judge knows the valves' flows. Drift is then left to that one.
    """

    def __init__(
        self,
        crane: Crane,
        watch: JointWatch,
        on_sample: Callable[[Sample, np.ndarray], None] | None = None,
        swing_sensors: bool = True,
    ) -> None:
        self._count = 7 if swing_sensors else 5
        self.readings, self.watch = Readings(crane), watch
        self.freshness = Freshness(crane.sensors.names[: self._count])
        self.verdicts, self.sizes = [Verdict.SOUND] * 7, np.zeros(7)
        self.pending: list[Sample] = []
        self.is_chief, self.is_judging, self.knows_flow = True, False, np.zeros(5, dtype=bool)
        self._crane, self._on_sample, self._first_fault = crane, on_sample, 0
        self._drift_test, self._stills = DriftTest(watch), [Stillness() for _ in SENSORS]
        self._unproven: set[int] = set()  # joints whose reading has not moved since it failed to
        self._give = 0.0
        self._seen_still = [False] * 7  # in the latest sample
        self._overdue_since = [math.inf] * 5  # when each joint was driven briskly beyond `_UNMOVED`, unseen
        self._held_since = [math.nan, math.nan]  # the stillness in which each swing should have moved
        self.rest()

    @property
    def fault(self) -> CraneError | None:
        """The error for the fault that explains the others."""
        sensor = self._first_fault
        verdict = self.verdicts[sensor]
        return error_for(sensor, verdict, self.sizes[sensor]) if verdict.is_fault else None

    @property
    def has_disobedient_joint(self) -> bool:
        """Whether a joint is known not to do as it is told, so that no model of it can steer a stop."""
        return Verdict.BLOCKED in self.verdicts or Verdict.REVERSED in self.verdicts

    @property
    def is_pressed(self) -> bool:
        return self._give > 0

    @property
    def awaits_swing(self) -> bool:
        """Whether a swing's reading may be stuck, which will soon be decided."""
        return any(self._is_held(axis) and self.still_time(5 + axis) < _HELD_TIME for axis in range(2))

    @property
    def trusts_joints(self) -> bool:
        """Whether all five driven joints are sound, without which no model says how the load should swing."""
        return not any(self.verdicts[:5])

    def is_false(self, sensor: int) -> bool:
        """Whether a sensor's readings must not be steered by."""
        return self.verdicts[sensor] not in (Verdict.SOUND, Verdict.BLOCKED, Verdict.REVERSED)

    @property
    def variances(self) -> Floats:
        return np.array([reading.variance for reading in self.readings])

    def findings(self) -> Findings:
        watch, positions = self.watch, self.watch.positions
        # The strict filter's bound is no comfort while the lenient one has signs of more.
        drifts = np.maximum(watch.figures.most_drift.min(axis=1), watch.figures.hinted_drift.max(axis=1))
        doubts = np.maximum(drifts, watch.figures.unconfirmed) * self.is_chief
        for joint, verdict in enumerate(self.verdicts[:5]):
            if verdict == Verdict.SUSPECT and self.is_chief:
                positions[joint] = watch.without_drift(joint)[0][POSITION]
                doubts[joint] = watch.figures.most_drift[joint, LENIENT]
        doubts[list(self._unproven)] = math.inf
        return Findings(
            watch.time, tuple(self.verdicts), self.sizes.copy(), positions, doubts, pressed=self.is_pressed
        )

    def summary(self) -> dict[str, object]:
        """For the diagnostics."""
        values: dict[str, object] = {
            f"{name} sensor": verdict.name.lower()
            for name, verdict in zip(SENSORS[: self._count], self.verdicts, strict=False)
        }
        values["dropped samples"] = sum(reading.dropped for reading in self.readings)
        values["joint delay (s)"] = float(self.freshness.delays.max())
        return values

    def still_time(self, sensor: int) -> float:
        """Seconds for which a reading has stayed within its noise."""
        return self.watch.time - self._stills[sensor].since

    def start(self) -> None:
        """From now on the joints move only as they are driven."""
        self.is_judging = True
        self.watch.free_speeds[:] = 0.0
        for joint in range(5):
            self.watch.forget(joint)

    def rest(self) -> None:
        """From now on something else may move the joints, such as a hand lever."""
        self.is_judging = False
        self.watch.free_speeds[:] = _FREE_MOTION * self._crane.limits.velocity[1]
        self._give = 0.0
        self.pardon(Verdict.SUSPECT)

    def set_pressed(self, is_pressed: bool) -> None:
        """Whether the load is on something. What that has done to the joints is not held against them."""
        if is_pressed != self.is_pressed:
            self._give = _GIVE * is_pressed
            self.pardon(Verdict.SUSPECT)
            for joint in range(5):
                # A reading that has fallen behind for good is still held against its sensor.
                if not (
                    is_pressed or self.verdicts[joint] or self.watch.figures.unconfirmed[joint] > _UNMOVED
                ):
                    self._acquit(joint)

    def pardon(self, *verdicts: Verdict) -> None:
        """Give sensors with these faults another try. One that is known to be stuck must move first."""
        for sensor, verdict in enumerate(self.verdicts):
            if verdict in verdicts and not (verdict == Verdict.STUCK and sensor < 5):
                self._acquit(sensor)

    def convict(self, sensor: int, verdict: Verdict, size: float) -> None:
        """Note a fault, whoever has found it. The joint is followed by its drive alone from now on."""
        before = self.verdicts[sensor]
        # A false joint makes a sound swing look wrong, but not the other way round.
        if not self.fault or sensor < 5 <= self._first_fault:
            self._first_fault = sensor
        if sensor < 5 and not before.is_fault:
            if verdict == Verdict.DRIFTING and self.is_chief:
                size = max(size, self.watch.remove_drift(sensor))
            elif verdict in STILL_READINGS:
                self._unproven.add(sensor)
                self.watch.remove_standstill(sensor)
        self.verdicts[sensor], self.sizes[sensor] = verdict, size

    def adopt(self, findings: Findings) -> None:
        """Take over another judge's faults, what it has added to ours, and the chief's suspicions."""
        for sensor, verdict in enumerate(findings.verdicts):
            own = self.verdicts[sensor]
            is_decided = own == Verdict.UNMOVED and verdict > own
            if is_decided or (verdict.is_fault and not own.is_fault):
                self.convict(sensor, verdict, float(findings.sizes[sensor]))
            elif not self.is_chief and not own.is_fault and findings.pressed == self.is_pressed:
                self.verdicts[sensor] = verdict

    def measure(self, stamp: float, positions: Floats, delay: float) -> Sample:
        """Take in positions (7,), NaN where a joint is not in this message, that came `delay` seconds late.

        Returns them screened, but not yet judged.
        """
        sample = self.readings.take(stamp, np.where(np.arange(7) < self._count, positions, math.nan))
        self.freshness.note(np.isfinite(sample.positions[: self._count]), stamp + max(delay, 0.0), delay)
        bisect.insort(self.pending, sample, key=lambda each: each.stamp)
        stamps = [reading.stamp for reading in self.readings]
        complete = min(each for each in stamps if each >= max(stamps) - MAX_DELAY)
        while self.pending and self.pending[0].stamp <= complete:
            self._weigh(self.pending.pop(0))
        return sample

    def believed(self, sample: Sample) -> Sample:
        """`sample` without the readings that are at fault, or that stand still while their joint is fast."""
        positions, unconfirmed = sample.positions.copy(), self.watch.figures.unconfirmed
        for sensor in range(7):
            is_behind = sensor < 5 and unconfirmed[sensor] > UNCONFIRMED
            if self.is_false(sensor) or (is_behind and self.still_time(sensor) < _SET_ASIDE_TIME):
                positions[sensor] = math.nan
        return sample._replace(positions=positions)

    def judge_swing(self, unconfirmed: Floats, rest_shift: Floats) -> None:
        """Judge the passive joints by a model of the pendulum. Both arguments (2,) are in radians.

        `unconfirmed` is how far the model has swung since a reading last moved, and `rest_shift` how far the
        angle at which the load would hang has changed.
        """
        if not self.trusts_joints or self.watch.figures.unconfirmed.max() > 2 * UNCONFIRMED:
            return
        # Each step of a coarse encoder seems to jerk the tip.
        jerk = max(
            each.resolution * lever
            for each, lever in zip(self.readings, self.watch.figures.levers, strict=False)
        )
        for axis, sensor in enumerate((5, 6)):
            if self.verdicts[sensor].is_fault:
                continue
            shift, still_time = abs(float(rest_shift[axis])), self.still_time(sensor)
            reading = self.readings[sensor]
            # Within its noise, a reading may be anywhere.
            blur = (
                reading.resolution
                + _SWING_BY_JERK * jerk
                + max(_SWING_NOISE * reading.noise - _SWING_UNMOVED / 2, 0.0)
            )
            # Near a turning point a sound reading is still too, and a joint's jolt can mislead the model.
            if still_time >= _TURNING_TIME and unconfirmed[axis] > _SWING_HELD + blur:
                self._held_since[axis] = self._stills[sensor].since
            is_off = unconfirmed[axis] > 2 * _SWING_UNMOVED + blur
            if self._stands_still(sensor) and (is_off or (self._is_held(axis) and still_time >= _HELD_TIME)):
                # A drift and a swing can cancel for a moment.
                is_drift = shift > _SWING_DRIFT / 2 and still_time < _SET_ASIDE_TIME
                swung = max(unconfirmed[axis], _SWING_HELD)
                verdict, size = (Verdict.DRIFTING, shift) if is_drift else (Verdict.STUCK, swung)
                self.convict(sensor, verdict, float(size))
            elif shift > _SWING_DRIFT and not self.fault:
                self.convict(sensor, Verdict.DRIFTING, shift)

    def forget_swing(self) -> None:
        """The load has not hung free, so a still reading proves nothing."""
        self._held_since = [math.nan, math.nan]

    def _is_held(self, axis: int) -> bool:
        return self._held_since[axis] == self._stills[5 + axis].since

    def _stands_still(self, sensor: int) -> bool:
        """Only a sample can show that: a sensor that was not heard for a moment has not stood still."""
        return self._seen_still[sensor] and self.still_time(sensor) >= _LEAST_STILL_TIME

    def _weigh(self, sample: Sample) -> None:
        stamp, positions = sample.stamp, sample.positions.copy()
        moved, elapsed = np.zeros(7, dtype=bool), max(stamp - self.watch.time, 0.0)
        for sensor, (position, jump) in enumerate(
            zip(positions.tolist(), sample.jumps.tolist(), strict=True)
        ):
            if not math.isnan(position):
                if jump or elapsed > _LONGEST_GAP or math.isnan(self._stills[sensor].mean):
                    self._weigh_jump(sensor, position, jump)
                moved[sensor] = self._has_moved(sensor, stamp, position)
            self._seen_still[sensor] = not math.isnan(position) and self._stills[sensor].goes_on
            if self.verdicts[sensor].is_fault:
                positions[sensor] = math.nan
        if self.is_judging and math.isnan(self.readings[5].position + self.readings[6].position):
            self.watch.allow_for_unseen_swing(elapsed)
        else:
            self.watch.trust_swing()
        self.watch.follow(stamp, positions, self.variances, moved | (not self.is_judging))
        if self.is_judging:
            self._drift_test.advance(elapsed, speeds := self.watch.speeds.tolist())
            for joint, speed in enumerate(speeds):
                if not math.isnan(positions[joint]):
                    self._judge_joint(joint, speed)
        if self._on_sample:
            self._on_sample(sample, moved)

    def _weigh_jump(self, sensor: int, position: float, jump: float) -> None:
        size = abs(jump) * (self.watch.figures.levers[sensor] if sensor < 5 else 1.0)
        if self.verdicts[sensor].is_fault:
            # Someone has mended it, or set its zero anew.
            if jump and not self.is_judging:
                self._acquit(sensor)
        elif self.is_judging and size > _JUMP:
            self.convict(sensor, Verdict.JUMPED, size)
        elif sensor < 5 and not (self.is_judging and jump):
            self.watch.place(sensor, position, self.readings[sensor].variance)

    def _has_moved(self, sensor: int, stamp: float, position: float) -> bool:
        # A drift against the drive can hold a reading still for a while, but not for good.
        is_undecided = self.is_judging and self.verdicts[sensor] == Verdict.UNMOVED
        least = _UNMOVED / self.watch.figures.levers[sensor] if is_undecided else 0.0
        if not self._stills[sensor].has_ended(stamp, position, self.readings[sensor].noise, least):
            return False
        if is_undecided:
            self.verdicts[sensor] = Verdict.DRIFTING
        self._unproven.discard(sensor)
        if not self.is_judging and self.verdicts[sensor] in STILL_READINGS:
            self._acquit(sensor)
        return True

    def _judge_joint(self, joint: int, speed: float) -> None:
        figures, reading = self.watch.figures, self.readings[joint]
        step, unconfirmed = (
            reading.resolution * figures.levers[joint] + self._give,
            float(figures.unconfirmed[joint]),
        )
        if unconfirmed <= _UNMOVED + step:
            self._overdue_since[joint] = math.inf
        elif speed >= _CRAWL:
            self._overdue_since[joint] = min(self._overdue_since[joint], self.watch.time)
        if unconfirmed > self._may_go_unseen(joint, speed) + step and reading.is_settled:
            if self._stands_still(joint):
                self.convict(joint, Verdict.UNMOVED, unconfirmed)
        elif self.is_chief and not any(verdict.is_fault for verdict in self.verdicts[:5]):
            verdict = self._drift_test.verdict(joint, self.verdicts[joint], speed, step)
            if verdict == Verdict.DRIFTING:
                is_reversed = speed > 0.1 * _CRAWL and self.watch.is_reversed(joint, reading.position)
                verdict = Verdict.REVERSED if is_reversed else verdict
                # A reading that stands still falls behind its drive too.
                is_still = self._stands_still(joint) and unconfirmed > UNCONFIRMED
                self.convict(
                    joint, Verdict.UNMOVED if is_still else verdict, figures.least_drift[joint].min()
                )
            elif not self.is_pressed:
                self.verdicts[joint] = verdict

    def _may_go_unseen(self, joint: int, speed: float) -> float:
        """The metres at the tip that a joint may be driven while its reading stands still."""
        allowed = _UNMOVED * (1 + (speed < _CRAWL) + (not self.is_chief))
        if not self.knows_flow[joint]:
            return allowed
        if self.watch.time - self._overdue_since[joint] > _CATCH_UP_TIME:
            # A drive that pauses just short of the allowance must not put the verdict off.
            allowed = _UNMOVED
        elif speed >= _CRAWL and self.still_time(joint) > _SET_ASIDE_TIME:
            allowed += _SLOW_START
        return min(allowed, max(ROOM_SHARE * self.watch.room_ahead(joint), _UNMOVED_AT_END_STOP))

    def _acquit(self, sensor: int) -> None:
        self.verdicts[sensor], self.sizes[sensor] = Verdict.SOUND, 0.0
        self._first_fault = next((j for j, each in enumerate(self.verdicts) if each.is_fault), 0)
        if sensor < 5:
            reading = self.readings[sensor]
            self.watch.place(sensor, reading.position, reading.variance)
