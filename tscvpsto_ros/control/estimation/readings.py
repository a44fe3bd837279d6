"""The first look at each sample: angles are unwrapped, and what no joint can have done is dropped."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.turns import TurnCounter
from tscvpsto_ros.crane.kinematics import ARM, BOOM, TELESCOPE
from tscvpsto_ros.crane.model import Crane

_JUMP_TIME = 0.25  # s after which a reading that has stayed away is no spike
_LONGEST_GAP = 1.0  # s across which a sample is still held against the last
_NOISE_DEVIATIONS = 8.0
_NOISE_SAMPLES, _SCATTER_OF_NOISE = 20, 1.5  # white noise scatters by about 1.2 of its deviation
_ACCELERATION_RESERVE = 4.0  # times the limit: a joint rings, and can be stopped hard
_SWING_ACCELERATION = 15.0  # rad/s²
_USUAL_JITTER, _MOST_JITTER = 0.005, 0.1  # s by which a stamp may be off
_LEAST_JUMP = 0.03  # m at full reach, or rad of swing or of the rotator
_SPEED_TIME = 0.04  # s over which speed is averaged
_RUN_UP = 0.5  # s of the most acceleration, which no speed exceeds
_COARSEST_STEP = 0.012  # rad or m
_ABSURD = 1e6
_LONGEST_REPEAT = 0.105  # s for which a driver may send one value again with fresh stamps


class Sample(NamedTuple):
    """What can be believed of one message, in model units."""

    stamp: float
    positions: Floats  # (7,) NaN where a joint was not in it, was dropped or repeats itself
    jumps: Floats  # (7,) by how much a reading has changed for good, in a way that no joint moves


class Reading:
    """One sensor's samples.

    Attributes:
        position: the last that was believed, or NaN.
        believed_at: its stamp.
        stamp: of the last that was heard.
        dropped: how many were impossible.
        noise: its standard deviation, as filed or as seen, whichever is more.
        resolution: its step, if it has been seen to move in steps.
    """

    KEPT = (
        "position stamp believed_at dropped noise resolution "
        "_scatter _speed _last _changed _is_held_out _has_repeated _is_new"
    )

    def __init__(
        self, noise: float, acceleration: float, least_jump: float, turns: TurnCounter | None
    ) -> None:
        self.position, self.stamp, self.dropped, self.resolution = math.nan, -math.inf, 0, 0.0
        self.turns = turns
        self.noise, self._acceleration, self._least_jump = max(noise, 1e-4), acceleration, least_jump
        self._filed_noise = self._scatter = self.noise
        self.believed_at = -math.inf
        self._speed = 0.0
        self._last = (-math.inf, math.nan)  # the stamp and value that the next sample must continue
        self._jump: tuple[float, float] | None = None  # when the samples left the believed ones, and how far
        self._is_held_out = self._has_repeated = self._is_new = False
        self._changed = (-math.inf, math.nan)  # when the reading took its present value, and that value

    @property
    def is_settled(self) -> bool:
        """False while it is not yet known whether a reading has spiked or jumped."""
        return self._jump is None

    @property
    def unchanged_for(self) -> float:
        """Seconds for which every sample has had the very same value."""
        return self.stamp - self._changed[0] if self._changed[0] > -math.inf else 0.0

    def take(self, stamp: float, reading: float) -> tuple[float, float]:
        """Returns the position, or NaN to drop it; and the size of a jump that has just proved lasting."""
        gap, self.stamp = stamp - self.stamp, stamp
        if abs(reading) > _ABSURD:
            return self._drop()
        if not abs(gap) < _LONGEST_GAP or math.isnan(self.position):
            return self._start(stamp, reading), 0.0
        if reading != self._changed[1]:
            self._changed = stamp, reading
        elif 0 < stamp - self._changed[0] < _LONGEST_REPEAT:
            return math.nan, 0.0
        expected = self.position + self._speed * (stamp - self.believed_at)
        value = self.turns.nearest(reading, expected) if self.turns else reading
        elapsed, change = stamp - self._last[0], value - self._last[1]
        self._learn_resolution(change)
        if self._is_new and elapsed > 0:
            # The joint may have been moving when it was first heard.
            self._is_new, most = False, self._acceleration * _RUN_UP
            self._speed = change / elapsed if abs(change) < most * elapsed else 0.0
        surprise = abs(change - self._speed * elapsed)
        self._learn_noise(surprise, elapsed)
        is_possible = surprise <= self._tolerance(elapsed, _MOST_JITTER) + self._least_jump
        if is_possible and not self._jump and not self._is_held_out:
            # One odd sample is a spike. Two are the joint's own doing.
            self._is_held_out = surprise > self._tolerance(elapsed, _USUAL_JITTER)
            if self._is_held_out:
                return self._drop()
        self._is_held_out, self._last = False, (stamp, value)
        if is_possible and elapsed > 0:
            self._speed += (change - self._speed * elapsed) / max(elapsed, _SPEED_TIME)
        if not self._jump and not is_possible:
            self._jump = stamp, value - expected
        if self._jump:
            began, size = self._jump
            near = self._tolerance(stamp - self.believed_at, _MOST_JITTER) + self._least_jump
            if abs(value - expected) > min(near, 0.5 * abs(size)):
                if stamp - began < _JUMP_TIME:
                    return self._drop()
                self._is_new = not is_possible
                return self._start(stamp, reading, value), size
        shift = self._believe(stamp, reading, value)
        return self.position, shift

    def _tolerance(self, elapsed: float, jitter: float) -> float:
        """How far a sample may be from where the last speed leads in `elapsed` seconds."""
        accelerated = 0.5 * self._acceleration * abs(elapsed) * (abs(elapsed) + 2 * _SPEED_TIME)
        return _NOISE_DEVIATIONS * self.noise + self.resolution + jitter * abs(self._speed) + accelerated

    def _learn_noise(self, surprise: float, elapsed: float) -> None:
        """A sensor may be noisier than its file says, which shows while its joint is slow."""
        if abs(self._speed) * max(elapsed, _USUAL_JITTER) < self.noise:
            self._scatter += (min(surprise, 4 * self.noise) - self._scatter) / _NOISE_SAMPLES
            self.noise = max(self._filed_noise, self._scatter / _SCATTER_OF_NOISE)

    def _learn_resolution(self, change: float) -> None:
        if self._has_repeated and self.noise < abs(change) < _COARSEST_STEP:
            self.resolution = min(self.resolution or math.inf, abs(change))
        self._has_repeated = change == 0

    def _start(self, stamp: float, reading: float, value: float = math.nan) -> float:
        if math.isnan(value):
            self._speed, self._is_new = 0.0, True
        if self.turns is None:
            value = reading
        elif math.isnan(value) or not self.turns.wraps:
            value = self.turns.first(reading)
        self._believe(stamp, reading, value)
        return self.position

    def _believe(self, stamp: float, reading: float, value: float) -> float:
        shift = self.turns.accept(stamp, reading, value) if self.turns else 0.0
        self.position, self.believed_at = value + shift, stamp
        self._last, self._jump = (stamp, self.position), None
        return shift

    def _drop(self) -> tuple[float, float]:
        self.dropped += 1
        return math.nan, 0.0


class Readings(tuple[Reading, ...]):
    """A crane's seven sensors: q1 to q5, and the two passive joints."""

    def __new__(cls, crane: Crane) -> "Readings":
        return super().__new__(cls, (_reading(crane, sensor) for sensor in range(7)))

    @property
    def positions(self) -> Floats:
        return np.array([reading.position for reading in self])

    def take(self, stamp: float, positions: Floats) -> Sample:
        """Screen positions (7,), NaN where a joint is not in this message."""
        taken = [
            reading.take(stamp, value) if math.isfinite(value) else (math.nan, 0.0)
            for reading, value in zip(self, positions.tolist(), strict=True)
        ]
        return Sample(stamp, *np.array(taken).T.copy())

    def safe_ranges(self, limits: Floats) -> Floats:
        """The position limits (2, 5), narrowed where a joint's turn is not known."""
        ranges = [each.turns.safe_range() if each.turns else limits[:, j] for j, each in enumerate(self[:5])]
        return np.array(ranges).T.copy()


def _reading(crane: Crane, sensor: int) -> Reading:
    geometry, position = crane.geometry, crane.limits.position
    if sensor < 5:
        limits = (float(position[0, sensor]), float(position[1, sensor]))
        acceleration = _ACCELERATION_RESERVE * float(np.abs(crane.limits.acceleration[:, sensor]).max())
    else:
        plumb = math.pi / 2 - float(position[:, [BOOM, ARM]].sum()) / 2 if sensor == 5 else 0.0
        limits, acceleration = (plumb - 0.9 * math.pi, plumb + 0.9 * math.pi), _SWING_ACCELERATION
    reach = geometry.boom_length + geometry.arm_length + float(position[1, TELESCOPE])
    scale, offset = float(crane.sensors.scale[sensor]), float(crane.sensors.offset[sensor])
    turns = None if sensor == TELESCOPE else TurnCounter(limits, scale, offset, sensor in crane.wrapping)
    least_jump = _LEAST_JUMP / (reach if sensor < TELESCOPE else 1.0)
    return Reading(float(crane.dynamics.noise[sensor]), acceleration, least_jump, turns)
