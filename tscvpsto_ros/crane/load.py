"""What the jaws have been found to hold."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

from tscvpsto_ros.crane.body import MAX_LOG_MASS, Log

_STEP = 1.1  # masses to plan for are powers of this, so that a plan outlives the estimate's wavering
_CLEARLY = 2.5  # deviations
_LEAN_FOR_OFFSET = 0.22  # rad for each metre; assumed
_TAPERED = 0.1  # m from the middle of a usual log to its centre of mass; assumed


def lean_after_lift(offset: float) -> float:
    """Radians by which a log may lean once it is lifted, if others were gripped `offset` m off balance."""
    return _LEAN_FOR_OFFSET * max(offset, _TAPERED)


class Holding(IntEnum):
    """The `LoadEstimate` message has the same constants."""

    UNKNOWN = 0
    EMPTY = 1
    HOLDING = 2


class Weight(NamedTuple):
    state: Holding = Holding.UNKNOWN
    mass: float = 0.0  # kg of wood
    deviation: float = math.inf  # its standard deviation

    def applied_to(self, log: Log | None) -> Log | None:
        """`log`, with the weighed mass if the stated one is clearly wrong."""
        if log is None or self.state is not Holding.HOLDING:
            return log
        if abs(self.mass - log.mass) <= _CLEARLY * self.deviation:
            return log
        mass = _STEP ** math.ceil(math.log(max(self.mass, 1.0), _STEP))
        return replace(log, mass=min(mass, MAX_LOG_MASS))
