"""How far a cylinder moves when its joint does: the paper's d = h_C(q).

Each linkage maps joint positions (n,) to cylinder lengths (n,) in metres, NaN where it cannot close.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator

from tscvpsto_ros.arrays import Floats


class Linkage(Protocol):
    def length(self, position: Floats) -> Floats: ...


@dataclass(frozen=True)
class Linear:
    """A rack, a chain or a motor: the stroke is `ratio` times the joint's position."""

    ratio: float

    def length(self, position: Floats) -> Floats:
        return self.ratio * position


@dataclass(frozen=True)
class Triangle:
    """A cylinder between two points at distances `sides` from the pivot, in line at `angle_offset`."""

    sides: tuple[float, float]
    angle_offset: float

    def length(self, position: Floats) -> Floats:
        b, c = self.sides
        return np.sqrt(b * b + c * c - 2 * b * c * np.cos(position - self.angle_offset))


@dataclass(frozen=True)
class FourBar:
    """A cylinder that pushes the joint of two bars.

    Points are complex numbers x + iy from the joint's pivot, in the plane in which the joint turns
    anticlockwise. `link_pivot` rides on the moving link and is given at joint position 0.
    """

    foot: complex
    bar_pivot: complex
    link_pivot: complex
    bar_length: float
    link_length: float
    clockwise: bool

    def length(self, position: Floats) -> Floats:
        between = self.link_pivot * np.exp(1j * position) - self.bar_pivot
        gap = np.abs(between)
        with np.errstate(invalid="ignore", divide="ignore"):
            along = (gap**2 + self.bar_length**2 - self.link_length**2) / (2 * gap)
            across = np.sqrt(self.bar_length**2 - along**2) * (-1 if self.clockwise else 1)
            rod_end = self.bar_pivot + (along + 1j * across) * between / gap
        return np.abs(rod_end - self.foot)


@dataclass(frozen=True, eq=False)
class Table:
    """Measured lengths at increasing joint positions, joined by a monotone cubic."""

    positions: Floats
    lengths: Floats

    def length(self, position: Floats) -> Floats:
        return np.asarray(PchipInterpolator(self.positions, self.lengths)(position))


def lever_arm(linkage: Linkage, position: Floats) -> Floats:
    """The derivative of the cylinder's length by the joint's position: the paper's J_C, shape (n,)."""
    step = 1e-5
    return (linkage.length(position + step) - linkage.length(position - step)) / (2 * step)
