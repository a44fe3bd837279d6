"""Two jaws on one cylinder. They follow its oil until they meet something, and then press with its force."""

import itertools
import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.grapple import Grapple

_MEETING = 1.0 / 1.7  # of the stroke, at which the tips meet
_WIND_UP = math.radians(2.0)  # of oil and linkage, at the relief valve's pressure; assumed
_BULGE = 0.2  # of a jaw's length, by which its arc stands out from its chord; assumed
_PIECES = 4
_RESONANCE = 120.0  # rad/s of a jaw on its oil, which the step must be able to follow


class JawDrive:
    """Angles are in radians, towards closing, from where the jaws are fully open."""

    def __init__(self, grapple: Grapple) -> None:
        meeting = math.asin(grapple.pivot_gap / (2 * grapple.jaw_length))
        self.travel = (grapple.open_angle + meeting) / _MEETING
        self.stiffness = grapple.force * grapple.jaw_length / _WIND_UP
        self.inertia = self.stiffness / _RESONANCE**2
        self.damping = self.inertia * _RESONANCE

    def relieved(self, oil: float, angles: Floats) -> float:
        """The share `oil` of a stroke, less what the relief valve spills with the jaws at `angles` (2,)."""
        mean = 0.5 * float(angles[0] + angles[1])
        return min(max(oil * self.travel, mean - _WIND_UP), mean + _WIND_UP) / self.travel

    def torques(self, oil: float, angles: Floats) -> Floats:
        """On both jaws, (2,). Each hangs on the one piston by a linkage that yields a little."""
        return self.stiffness * (oil * self.travel - angles)


def tine(grapple: Grapple, side: float, along: float) -> list[tuple[Floats, Floats]]:
    """The straight pieces of an open tine, from its pivot. x is along the log, z up, `side` ±1 in y."""
    shares, angle = np.linspace(0.0, 1.0, _PIECES + 1), grapple.open_angle
    # As outward + i up.
    points = grapple.jaw_length * (4 * _BULGE * shares * (1 - shares) - 1j * shares) * np.exp(1j * angle)
    return list(itertools.pairwise(np.array([along, side * point.real, point.imag]) for point in points))
