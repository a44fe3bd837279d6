"""Finding publishers of joint states that disagree about a joint. Nothing here knows ROS.

Jazzy's rclpy does not say who sent a message, but gives its number in its publisher's sequence. So samples
are sorted into streams by those numbers. Two streams conflict if they take turns, which a restarted driver
and its predecessor do not, and if the ranges that they have lately given for a joint lie apart. A spike, a
fast joint or a late copy of the same readings leaves those ranges overlapping.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import TELESCOPE
from tscvpsto_ros.crane.model import Crane

_RANGE_TIME = 0.3  # s of samples in a stream's range: the most that a reading may be late during a move
_MEMORY = 5.0  # s of silence after which a stream is forgotten
_LIVE_TIME = 0.15  # s of silence for which a stream outranks a newer one
_HOLD_TIME = 0.5  # s for which a conflict lasts, beyond two periods of the slower stream
_MOST_LOST = 100  # messages in a row, within one stream
_MOST_STREAMS = 16
_AGREEMENT = 0.02  # rad or m between two sound sensors, on top of their noise
_NOISE_DEVIATIONS = 8.0
_SPEED_RESERVE = 2.0  # times a joint's limit
_SWING_SPEED = 3.0  # rad/s


class _Stream:
    """The recent samples of one publisher, which all have the same joints."""

    def __init__(self, joints: bytes, time: float) -> None:
        self.joints, self.began = joints, time
        self.number: int | None = None
        self.times: deque[float] = deque()
        self.samples: deque[Floats] = deque()

    @property
    def period(self) -> float:
        """In seconds. It needs two samples."""
        return (self.times[-1] - self.times[0]) / (len(self.times) - 1)

    def takes_turns(self, other: "_Stream", number: int | None) -> bool:
        """Whether another publisher has sent `other` between this stream's last message and its next."""
        if not self.times or len(other.times) < 2 or other.times[-1] < self.times[-1]:
            return False
        if self.number is None or other.number is None or number is None:
            return True
        # Messages that make up one sequence may be one publisher's, whose sensor has spiked.
        return not self.number < other.number < number

    def add(self, time: float, number: int | None, positions: Floats) -> None:
        self.number = number
        self.times.append(time)
        self.samples.append(positions)
        # With two samples at least, one spike cannot carry a slow stream's range away.
        while len(self.times) > 2 and self.times[0] < time - _RANGE_TIME:
            self.times.popleft()
            self.samples.popleft()


class JointConflicts:
    """Positions are (7,) in model units, NaN where not given. Times are seconds on a steady clock."""

    def __init__(self, crane: Crane) -> None:
        self._names = crane.sensors.names
        self._tolerance = _AGREEMENT + _NOISE_DEVIATIONS * crane.dynamics.noise
        limits = np.abs(crane.limits.velocity).max(axis=0)
        self._top_speed = np.append(_SPEED_RESERVE * limits, [_SWING_SPEED] * 2)
        self._streams: list[_Stream] = []
        self._until, self._differences = np.full(7, -math.inf), np.zeros(7)

    def screen(self, time: float, number: int | None, positions: Floats) -> Floats:
        """A sample's positions, with NaN for the joints that are in dispute.

        `number` is the message's in its publisher's sequence, or None where the middleware gives none.
        """
        stream = self._stream_for(time, number, positions)
        others = [(each, stream.takes_turns(each, number)) for each in self._streams if each is not stream]
        stream.add(time, number, positions.copy())
        doubted = np.zeros(7, bool)
        for other, take_turns in others:
            doubted |= self._compare(stream, other, take_turns)
        return np.where(doubted | (time < self._until), math.nan, positions)

    def fault(self, now: float, count: int = 7) -> str:
        """Names those of the first `count` joints that are in conflict; empty if none is."""
        joints = [
            f"{self._names[joint]} by {self._differences[joint]:.2f} {'m' if joint == TELESCOPE else 'rad'}"
            for joint in np.flatnonzero(now < self._until[:count])
        ]
        if not joints:
            return ""
        return (
            f"two publishers on joint_states disagree about joint {', '.join(joints)}; "
            "stop the one that is not the crane's driver, such as a joint_state_publisher"
        )

    def _stream_for(self, time: float, number: int | None, positions: Floats) -> _Stream:
        self._streams = [each for each in self._streams if time - each.times[-1] < _MEMORY]
        joints = np.isfinite(positions).tobytes()
        alike = [each for each in self._streams if each.joints == joints]
        fitting = [each for each in alike if self._continues(each, time, number, positions)]

        def misfit(stream: _Stream) -> tuple[bool, int, float]:
            # Publishers that started together have the same numbers, so the positions count too.
            distance = float(np.nansum(np.abs(positions - stream.samples[-1])))
            return not self._can_reach(stream, time, positions), -(stream.number or 0), distance

        if fitting:
            return min(fitting, key=misfit) if len(fitting) > 1 else fitting[0]
        if len(self._streams) == _MOST_STREAMS:
            self._streams.remove(min(self._streams, key=lambda each: each.times[-1]))
        self._streams.append(_Stream(joints, time))
        return self._streams[-1]

    def _continues(self, stream: _Stream, time: float, number: int | None, positions: Floats) -> bool:
        if number is None or stream.number is None:
            # Only a step that no joint can make tells two publishers apart then, and one may be late.
            return self._can_reach(stream, time + _RANGE_TIME / _SPEED_RESERVE, positions)
        step = number - stream.number
        return step == 1 or (1 < step <= _MOST_LOST and self._can_reach(stream, time, positions))

    def _can_reach(self, stream: _Stream, time: float, positions: Floats) -> bool:
        reach = self._tolerance + self._top_speed * abs(time - stream.times[-1])
        return not (np.abs(_within_half_a_turn(positions - stream.samples[-1])) > reach).any()

    def _compare(self, stream: _Stream, other: _Stream, take_turns: bool) -> NDArray[np.bool_]:
        """Notes a conflict. Returns the joints (7,) for which `stream` is too new to be believed."""
        time, silence = stream.times[-1], max(stream.times[-1] - other.times[-1], 0.0)
        is_outranked = other.began < stream.began and silence < _LIVE_TIME
        difference = _within_half_a_turn(stream.samples[-1] - other.samples[-1])
        if not ((take_turns or is_outranked) and (np.abs(difference) > self._tolerance).any()):
            return np.zeros(7, bool)
        # Each range is measured from its latest sample, so that whole turns between the two drop out.
        own, others = (np.array(each.samples) - each.samples[-1] for each in (stream, other))
        own += difference
        gap = np.maximum(own.min(axis=0) - others.max(axis=0), others.min(axis=0) - own.max(axis=0))
        if take_turns:
            apart = gap > self._tolerance
            self._until[apart] = time + _HOLD_TIME + 2 * max(stream.period, other.period)
            self._differences[apart] = np.abs(difference[apart])
        return np.asarray(is_outranked & (gap > self._tolerance + self._top_speed * silence))


def _within_half_a_turn(differences: Floats) -> Floats:
    """Two drivers may wrap one angle at different places."""
    wrapped = (differences + math.pi) % math.tau - math.pi
    wrapped[TELESCOPE] = differences[TELESCOPE]
    return wrapped
