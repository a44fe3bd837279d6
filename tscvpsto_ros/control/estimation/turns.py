"""Which turn a joint is in, where its encoder reports only one."""

import math
from typing import NamedTuple

_PAST_LIMIT = 0.3  # rad: a first reading no further outside the joint's range is taken at its word
_SLACK = 0.05  # rad by which a joint may seem to pass its end stop
_WRAPPED_TIME = 0.3  # s: longer than a spike that happens to be one turn off
_DEGREES = 10.0  # a scale above this is not one between radians


class Turn(NamedTuple):
    """What a restart needs to know of a joint, in radians."""

    position: float
    lowest: float  # that it has been at, counted in the same turn as `position`
    highest: float


class TurnCounter:
    """Unwraps one encoder, whose ROS value `scale * angle + offset` may wrap at ±π or at 0 and 2π.

    An encoder that is not known to wrap is taken at its word. One that is may start in any of several turns.
    Each is ruled out once it would have taken the joint through an end stop.

    Attributes:
        wraps: whether it is declared to wrap, or has been seen to.
    """

    KEPT = "wraps _lowest _highest _unwrapped_since"

    def __init__(self, limits: tuple[float, float], scale: float, offset: float, wraps: bool) -> None:
        self.wraps = wraps
        self.period = 2 * math.pi / (abs(scale) if abs(scale) < _DEGREES else 1.0)
        self._limits, self._scale, self._offset = limits, scale, offset
        self._lowest, self._highest = math.inf, -math.inf
        self._unwrapped_since = math.inf
        self._remembered: tuple[Turn, float] | None = None

    def recall(self, turn: Turn, tolerance: float) -> None:
        """The encoder wraps. Go on from `turn`, if the first reading is within `tolerance` of it."""
        self.wraps, self._remembered = True, (turn, tolerance)

    def turn(self, position: float) -> Turn:
        return Turn(position, self._lowest, self._highest)

    def first(self, reading: float) -> float:
        """The position for a reading that has no recent one before it."""
        remembered, self._remembered = self._remembered, None
        self._lowest, self._highest, self._unwrapped_since = math.inf, -math.inf, math.inf
        if remembered and self.wraps:
            turn, tolerance = remembered
            if abs((position := self.nearest(reading, turn.position)) - turn.position) <= tolerance:
                self._lowest, self._highest = turn.lowest, turn.highest
                return position
        slack = _SLACK if self.wraps else _PAST_LIMIT
        if self._is_within(reading, reading, slack):
            return reading
        position = self.nearest(reading, 0.5 * sum(self._limits))
        return position if self._is_within(position, position, _SLACK) else reading

    def nearest(self, reading: float, expected: float) -> float:
        """`reading` in the turn that is nearest to `expected`, if it is one that a wrapping encoder gives."""
        turns = round((expected - reading) / self.period)
        return reading + turns * self.period if turns and self._may_be_wrapped(reading) else reading

    def accept(self, stamp: float, reading: float, position: float) -> float:
        """Note that `reading` stood for `position`. Returns the whole turns, in rad, that this was off."""
        if position == reading:
            self._unwrapped_since = math.inf
        else:
            self._unwrapped_since = min(self._unwrapped_since, stamp)
            self.wraps |= stamp - self._unwrapped_since > _WRAPPED_TIME
        self._lowest, self._highest = min(self._lowest, position), max(self._highest, position)
        if not self._may_be_wrapped(reading):
            # It counts its own turns.
            self._lowest, self._highest = self._limits
        if not self.wraps or self._is_within(self._lowest, self._highest, _SLACK):
            return 0.0
        shift = min(self._possible_shifts(), key=abs, default=0.0)
        self._lowest, self._highest = self._lowest + shift, self._highest + shift
        return shift

    def safe_range(self) -> tuple[float, float]:
        """The positions that are within the limits in every turn that the joint may be in."""
        shifts = [0.0, *self._possible_shifts()] if self.wraps else [0.0]
        return self._limits[0] - min(shifts), self._limits[1] - max(shifts)

    def _possible_shifts(self) -> list[float]:
        if self._lowest > self._highest:
            return []
        first = math.ceil((self._limits[0] - _SLACK - self._lowest) / self.period)
        last = math.floor((self._limits[1] + _SLACK - self._highest) / self.period)
        return [turns * self.period for turns in range(first, last + 1)]

    def _is_within(self, lowest: float, highest: float, slack: float) -> bool:
        return self._limits[0] - slack <= lowest and highest <= self._limits[1] + slack

    def _may_be_wrapped(self, reading: float) -> bool:
        turns = (self._scale * reading + self._offset) / (self.period * abs(self._scale))
        return -0.502 <= turns <= 1.002
