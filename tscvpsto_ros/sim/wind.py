"""Gusty wind on the grapple and on the log that it holds. All its figures are assumed.

The drag is F = ½ ρ C A |w| w, where w is the air's velocity against the body and A the area across it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.sim.mjcf import STEP

AIR_DENSITY = 1.225  # kg/m³
DRAG_COEFFICIENT = 1.2  # that of a long cylinder across the flow
STRONGEST = 60.0  # m/s

_GUST_TIME = 3.0  # s for which a gust is correlated
_BLOCK = 256  # steps that are drawn at once


@dataclass(frozen=True)
class Wind:
    speed: float  # m/s, the mean
    heading: float = 0.0  # rad from the base's x axis: the way in which it blows
    gusts: float = 0.2  # the standard deviation along x and along y, as a share of the speed

    def __post_init__(self) -> None:
        if not (0 <= self.speed <= STRONGEST and math.isfinite(self.heading) and 0 <= self.gusts <= 1):
            raise InputError(
                f"a wind needs a speed from 0 to {STRONGEST:g} m/s, a finite heading and gusts from 0 to 1"
            )


class Sail(NamedTuple):
    """A body that the wind pushes at its centre of mass, shaped like a cylinder."""

    body: int  # its index in MuJoCo
    axis: int  # which of the body's axes is the cylinder's
    side: float  # m², seen across that axis
    end: float  # m², seen along it


class Air:
    """The air's velocity: the wind's mean, and a first-order Gauss-Markov process along x and y."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._gust = rng, complex(*rng.standard_normal(2))
        self._kicks: list[complex] = []

    def advance(self, wind: Wind) -> Point:
        """The velocity over the next step, in m/s in the base frame."""
        kept = math.exp(-STEP / _GUST_TIME)
        if not self._kicks:
            self._kicks = self._rng.normal(0.0, math.sqrt(1 - kept**2), 2 * _BLOCK).view(complex).tolist()
        self._gust = kept * self._gust + self._kicks.pop()
        mean = complex(math.cos(wind.heading), math.sin(wind.heading))
        velocity = wind.speed * (mean + wind.gusts * self._gust)
        return velocity.real, velocity.imag, 0.0


@leaf_kernel
def drag(air: Point, twist: Floats, turn: Floats, axis: int, side: float, end: float, force: Floats) -> None:
    """Fill in the `force` (3,) on a `Sail` with the `twist` (6,) and the rotation matrix `turn` (9,)."""
    x, y, z = air[0] - twist[3], air[1] - twist[4], air[2] - twist[5]
    along = x * turn[axis] + y * turn[3 + axis] + z * turn[6 + axis]
    across = math.sqrt(max(x * x + y * y + z * z - along * along, 0.0))
    factor = 0.5 * AIR_DENSITY * DRAG_COEFFICIENT * (side * across + end * abs(along))
    force[0], force[1], force[2] = factor * x, factor * y, factor * z
