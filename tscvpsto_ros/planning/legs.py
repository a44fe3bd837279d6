"""A move as its legs, each with the clearances that apply on it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.trajectory import Trajectory


class Kind(Enum):
    LIFT = "lift"
    STEP = "step"  # out of the margin, or back into the load chart
    FREE = "free"
    DESCENT = "descent"


class Leg(NamedTuple):
    """Each leg begins where, and as fast as, the one before ends."""

    kind: Kind
    problem: Problem
    trajectory: Trajectory

    @property
    def is_contact(self) -> bool:
        """Whether grapple and log may touch the scene."""
        return self.kind in (Kind.LIFT, Kind.DESCENT)


def slowed(legs: list[Leg], factor: float) -> list[Leg]:
    """Legs from rest to rest that take `factor` times as long, but for a lift and a descent."""
    return [
        leg._replace(trajectory=stretched(leg.trajectory, 1.0 if leg.is_contact else factor)) for leg in legs
    ]


def part_of(whole: Trajectory, begin: float, end: float) -> Trajectory:
    """The same curve between the two of its points that are nearest to these times."""
    first, last = (int(np.abs(whole.times - time).argmin()) for time in (begin, end))
    rows = slice(first, last + 1)
    return Trajectory(whole.times[rows] - whole.times[first], whole.positions[rows], whole.velocities[rows])
