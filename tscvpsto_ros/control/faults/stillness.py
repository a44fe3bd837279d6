"""Whether a reading stands still, with or without noise on it."""

import math

_NOISE_BAND = 5.0  # standard deviations


class Stillness:
    """One reading's samples since it last left its noise.

    Attributes:
        since: the stamp of the first.
        mean: of their positions; NaN before any.
    """

    def __init__(self) -> None:
        self.since, self.mean, self._count = -math.inf, math.nan, 0
        self._was_outside = True

    @property
    def goes_on(self) -> bool:
        """Whether the latest sample lay within the noise."""
        return not self._was_outside

    def has_ended(self, stamp: float, position: float, noise: float, least: float = 0.0) -> bool:
        """Take in a sample, and say whether it has left the noise, and by at least `least`."""
        way = abs(position - self.mean)
        if way <= _NOISE_BAND * noise * math.sqrt(1 + 1 / max(self._count, 1)):
            self._count, self._was_outside = self._count + 1, False
            self.mean += (position - self.mean) / self._count
            return False
        # One sample alone may be a spike that was too small to drop.
        is_first, self._was_outside = not self._was_outside, True
        if is_first or way < least:
            return False
        self.since, self.mean, self._count = stamp, position, 1
        return True
