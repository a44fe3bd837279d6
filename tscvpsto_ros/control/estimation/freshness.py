"""When a joint's reading is too old to act on. Every node takes its answer from here."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode

# All in seconds.
MAX_AGE = 0.5  # of a reading that anything is started from
MAX_SILENCE = 0.3  # during a move
MAX_DELAY = 0.3  # from a stamp to its arrival, during a move
MAX_DELAY_AT_START = 0.25  # less, so that no move starts on the edge of being stopped
# A stamp further from its arrival than this comes from another clock, not from a slow link.
_OTHER_CLOCK = (-1.0, 10.0)


def fits_clock(delay: float) -> bool:
    """Whether a stamp that many seconds before its arrival is on the receiver's clock."""
    return _OTHER_CLOCK[0] <= delay <= _OTHER_CLOCK[1]


class Freshness:
    """When each of the joints `names` was last heard, and how late its sample was then.

    Attributes:
        delays: seconds from each joint's last stamp to its arrival.
    """

    KEPT = "delays _arrivals"

    def __init__(self, names: Sequence[str]) -> None:
        self.delays = np.zeros(len(names))
        self._names = names
        self._arrivals = np.full(len(names), -math.inf)

    def note(self, present: NDArray[np.bool_], arrival: float, delay: float) -> None:
        self._arrivals[present], self.delays[present] = arrival, delay

    def ages(self, now: float) -> Floats:
        """Seconds since each joint's last sample was taken; inf for one that was never heard."""
        return now - self._arrivals + np.maximum(self.delays, 0.0)

    def fault(
        self, now: float, max_age: float, max_delay: float = math.inf, count: int | None = None
    ) -> CraneError | None:
        """Names those of the first `count` joints that are missing, late or old."""
        names, ages = self._names[:count], self.ages(now).tolist()
        if missing := [name for name, age in zip(names, ages, strict=False) if math.isinf(age)]:
            return _stale(f"no position for {', '.join(missing)} has come on joint_states")
        for name, delay in zip(names, self.delays.tolist(), strict=False):
            if delay > (limit := min(max_delay, max_age)):
                late = f"comes with a delay of {delay:.2f} s, so it is {ages[names.index(name)]:.2f} s old"
                return _stale(f"the state of joint {name} {late}; the limit is {limit:g} s")
        old = [f"{name} is {age:.2f} s old" for name, age in zip(names, ages, strict=False) if age > max_age]
        return _stale(f"the state of joint {', '.join(old)}; the limit is {max_age:g} s") if old else None

    def fault_in_motion(self, now: float, max_delay: float = MAX_DELAY) -> CraneError | None:
        """The stricter test for a move, in which a steady delay is allowed for and silence is not."""
        allowance = min(max(float(self.delays.max()), 0.0), MAX_DELAY)
        return self.fault(now, MAX_SILENCE + round(allowance, 2), max_delay)


def _stale(cause: str) -> CraneError:
    return CraneError(ErrorCode.NO_JOINT_STATES, cause)
