"""What a joint does while its reading stands still, with or without noise on it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.belief import Belief
from tscvpsto_ros.control.estimation.estimator import Estimator, Taken
from tscvpsto_ros.control.estimation.filter import empty_update, reading_of
from tscvpsto_ros.control.estimation.noise import STEP, Figure
from tscvpsto_ros.control.faults.wiring import MOST_GAIN
from tscvpsto_ros.model import state as at

_NOISE_BAND, _CREEP_BAND = 5.0, 1.5  # deviations of one step's reading: for it, and for the recent mean
_RECENT = 0.15  # the weight of one reading in that
_FIRST_STEPS = 4  # for which a reading is still before it is worth a shadow
_MOST_STEPS = round(4.0 / STEP)  # that a shadow keeps; a slower motion shows in no other sensor
_FORGETTABLE = 0.02  # m at the tip, or rad of swing


@dataclass
class Shadow:
    """A copy of the filter that has not heard one sensor since its reading came to stand still."""

    belief: Belief
    start: float  # the recent mean of that reading, as this began
    past: list[Taken] = field(default_factory=list)  # its first steps, with its own surprises
    unseen: float = 0.0  # m at the tip, or rad of swing, by which it has the joint away from that reading
    deviation: float = 0.0  # of that
    peak: float = 0.0  # of that, so far
    speed: float = 0.0  # likewise, for each second
    score: float = 0.0  # twice the log of how much likelier it makes the other sensors' readings
    own_score: float = 0.0  # the same for this sensor's, if they are stuck
    driven: float = 0.0  # m at the tip, by a joint's oil
    may_be_pushed: bool = False  # whether the load has lain on something meanwhile


class Standing:
    """A copy of the filter in which one joint has been jammed since the first of `steps`.

    Attributes:
        score: twice the log of how much likelier the other sensors' readings are if the joint moved.
    """

    def __init__(self, estimator: Estimator, joint: int, steps: list[Taken]) -> None:
        self._estimator, self.joint, self.score = estimator, joint, 0.0
        self._belief, self._next, self._update = steps[0].before.copy(), steps[0].number, empty_update()
        self._belief.reset(Figure(at.STIFFNESS + joint, 1, estimator.noise.most[at.STIFFNESS + joint], 0.0))
        self._belief.mean[at.FLOW + joint] = 0.0
        self.onset = STEP * self._next
        self.follow(steps)

    def follow(self, steps: Iterable[Taken]) -> None:
        """Take in those of `steps` that come next. They must have been taken without the joint's sensor."""
        estimator, others = self._estimator, np.arange(7) != self.joint
        history = estimator.plant.history
        plant = estimator.plant._replace(history=history._replace(openings=history.openings * others[:5]))
        for taken in steps:
            if taken.number == self._next:
                estimator.step(self._belief, taken.number, taken.measured, self._update, plant)
                self.score += float((self._update.surprises - taken.surprises) @ others)
                self._next += 1


class Stillness:
    """Follows the estimator's steps.

    Attributes:
        readings: (7,) the mean of each sensor's, since it last left its noise.
        ages: (7,) s from then to the last of them.
        shadows: by sensor. There is none while all valves are shut and nothing has moved unseen.
    """

    KEPT = "readings ages _recent _counts _steps"

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._update = estimator, empty_update()
        self.readings, self._recent, self.ages = np.full(7, math.nan), np.zeros(7), np.zeros(7)
        self._counts, self._steps = np.zeros(7), np.zeros(7, dtype=int)
        self.shadows: dict[int, Shadow] = {}

    @property
    def unseen(self) -> Floats:
        """(7,) as in `Shadow`."""
        return np.array([self.shadows[j].unseen if j in self.shadows else 0.0 for j in range(7)])

    @property
    def longest_ages(self) -> Floats:
        """`ages`, with the samples that were set aside as a driver's repeats."""
        return np.maximum(self.ages, [each.unchanged_for for each in self._estimator.intake.readings])

    def peaks(self, ago: float = 0.0) -> Floats:
        """(7,) the most of `unseen` until about `ago` seconds ago. A swing passes its reading again."""
        peaks = np.zeros(7)
        for sensor, shadow in self.shadows.items():
            peaks[sensor] = shadow.peak - ago * shadow.speed
        return peaks

    def most_unseen(self, ahead: float) -> Floats:
        """(7,) `unseen` with up to three deviations more, and as it may be in `ahead` seconds."""
        most = np.zeros(7)
        for sensor, shadow in self.shadows.items():
            most[sensor] = shadow.unseen + min(3 * shadow.deviation + ahead * shadow.speed, 3 * shadow.unseen)
        return most

    def follow(self, measured: Floats) -> None:
        """Take in the estimator's last step, which had the samples `measured` (3, 7)."""
        estimator, is_heard = self._estimator, np.isfinite(measured[0])
        has_left = is_heard & ~(np.abs(measured[0] - self.readings) <= _NOISE_BAND * np.sqrt(measured[2]))
        self._counts, self._steps = self._counts * ~has_left + is_heard, (self._steps + 1) * ~has_left
        mean = self.readings + (measured[0] - self.readings) / np.maximum(self._counts, 1.0)
        self.readings = np.where(has_left, measured[0], np.where(is_heard, mean, self.readings))
        self._recent += np.nan_to_num(measured[0] - self._recent) * np.where(has_left, 1.0, _RECENT)
        self.ages = np.where(is_heard, STEP * self._steps, self.ages)
        is_open = (estimator.update.inputs != 0) | (estimator.plant.history.openings[-1] != 0)
        may_move = np.append(is_open, [is_open.any() and estimator.hangs_free] * 2) & ~estimator.ignored
        may_begin = len(past := estimator.past) >= _FIRST_STEPS
        for sensor in range(estimator.intake.count):
            shadow = self.shadows.pop(sensor, None)
            if not self._counts[sensor] or self._steps[sensor] < _FIRST_STEPS or estimator.ignored[sensor]:
                continue
            reading, band = estimator.intake.readings[sensor], _CREEP_BAND * math.sqrt(measured[2, sensor])
            is_coarse = reading.resolution > reading.noise
            if shadow and is_coarse and abs(self._recent[sensor] - shadow.start) > band:
                continue  # it creeps on, a count at a time
            if shadow and (
                may_move[sensor] or (shadow.unseen > _FORGETTABLE and (sensor < 5 or estimator.hangs_free))
            ):
                self.shadows[sensor] = self._followed(sensor, shadow, 1)
            elif may_move[sensor] and may_begin:  # one in each step, as it has several to catch up on
                begun, may_begin = Shadow(past[-_FIRST_STEPS].before.copy(), self._recent[sensor]), False
                self.shadows[sensor] = self._followed(sensor, begun, _FIRST_STEPS)

    def _followed(self, sensor: int, shadow: Shadow, steps: int) -> Shadow:
        """`shadow` after the estimator's last `steps`."""
        estimator, update, others = self._estimator, self._update, np.arange(7) != sensor
        for back in range(-steps, 0):
            taken = estimator.past[back]
            measured = taken.measured.copy()
            measured[0, sensor] = math.nan
            estimator.step(shadow.belief, taken.number, measured, update)
            if len(shadow.past) < _MOST_STEPS:
                shadow.past.append(taken._replace(surprises=update.surprises.copy()))
            shadow.score += min(float((taken.surprises - update.surprises) @ others), MOST_GAIN)
            if math.isfinite(taken.measured[0, sensor]):
                shadow.own_score += float(taken.surprises[sensor] - 1.0 - math.log(measured[2, sensor]))
            shadow.driven += STEP * update.inputs[sensor] * update.levers[sensor] if sensor < 5 else 0.0
        shadow.may_be_pushed |= sensor < 5 and estimator.contact in (Contact.RESTING, Contact.LIFTING)
        lever, (mean, covariance) = estimator.update.levers[sensor], shadow.belief
        if steps and math.isfinite(estimator.past[-1].measured[0, sensor]):  # silence is no standing still
            shadow.unseen = abs(reading_of(mean, sensor, 0.0) - self.readings[sensor]) * lever
        if shadow.may_be_pushed:  # the shadow knows nothing of that force, and bends the joint by any guess
            shadow.unseen = min(shadow.unseen, abs(shadow.driven))
        shadow.peak = max(shadow.peak, shadow.unseen)
        shadow.speed = abs(mean[at.VELOCITY + sensor]) * lever
        shadow.deviation = math.sqrt(abs(covariance[sensor, sensor])) * lever
        return shadow
