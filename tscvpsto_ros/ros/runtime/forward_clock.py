"""Measuring spans of time on a clock that may be set back."""

import math
import threading
from collections.abc import Callable


class ForwardClock:
    """Follows `clock`, which gives seconds, and adds up its steps back. Safe to use from any thread.

    Unlike the steady clock, it pauses and slows with simulated time. The time between the two readings
    around a step is lost, so read it often.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._last, self._set_back = -math.inf, 0.0

    def now(self) -> float:
        """Seconds that never decrease: the clock's, plus `set_back`."""
        return sum(self._read())

    def set_back(self) -> float:
        """The seconds by which the clock has been set back so far."""
        return self._read()[1]

    def _read(self) -> tuple[float, float]:
        with self._lock:
            now = self._clock()
            self._set_back += max(self._last - now, 0.0)
            self._last = now
            return now, self._set_back
