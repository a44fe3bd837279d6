"""From joints to the tip's pose and back. Everything is in the base frame, in metres and radians."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import leaf_kernel

JOINTS = ("slew", "boom", "arm", "telescope", "rotator")
UNITS = ("rad", "rad", "rad", "m", "rad")
SLEW, BOOM, ARM, TELESCOPE, ROTATOR = range(5)


class Geometry(NamedTuple):
    """The lengths of the chain."""

    pivot_offset: float  # a1: the boom's pivot lies this far behind the slew axis
    pivot_height: float  # d1
    boom_length: float  # a2
    tip_offset: float  # a3: the tip lies this far across the arm's line through the elbow
    arm_length: float  # d3,0: from the elbow to the tip along the arm, with the telescope at 0


def tip_pose(geometry: Geometry, positions: Floats) -> Floats:
    """The paper's y = h(q): x, y, z and yaw, shape (..., 4), of joints (..., 5). Yaw is not wrapped."""
    a1, d1, a2, a3, d30 = geometry
    q1, q2, q3, q4, q5 = np.moveaxis(np.asarray(positions, dtype=float), -1, 0)
    t, d3 = q2 + q3, d30 + q4
    r = -a1 + a2 * np.cos(q2) - a3 * np.sin(t) - d3 * np.cos(t)
    z = d1 + a2 * np.sin(q2) + a3 * np.cos(t) - d3 * np.sin(t)
    return np.stack([r * np.cos(q1), r * np.sin(q1), z, q1 - q5], axis=-1)


@leaf_kernel
def dependent_joints(geometry: Geometry, radius: float, height: float, boom: float) -> tuple[float, float]:
    """The paper's h_D⁻¹: the arm and telescope that put the tip at (radius, height) in the boom's plane.

    Limits are not applied. Outside the reachable set, where the target is nearer to the elbow than a3,
    the telescope is shorter than nothing by the shortfall, so that its limit rejects the result.
    """
    a1, d1, a2, a3, d30 = geometry
    out = radius + a1 - a2 * math.cos(boom)
    up = height - d1 - a2 * math.sin(boom)
    span = math.hypot(out, up)
    d3 = math.sqrt(span * span - a3 * a3) if span >= abs(a3) else span - abs(a3)
    # atan2 keeps the sign that the paper's arccos loses.
    gamma = math.atan2(-up, -out) - boom
    arm = gamma + math.atan2(a3, max(d3, 0.0))
    # The turn that holds every real arm: from folded back on the boom, at 0, to straight, at π.
    return (arm + 0.5 * math.pi) % (2 * math.pi) - 0.5 * math.pi, d3 - d30


def equivalent_angles(angle: float, lower: float, upper: float) -> list[float]:
    """Every angle + 2πk between the limits. One that is past a limit by rounding alone is put on it."""
    turn, rounding = 2 * math.pi, 2e-6
    first, last = math.ceil((lower - rounding - angle) / turn), math.floor((upper + rounding - angle) / turn)
    return [min(max(angle + turn * k, lower), upper) for k in range(first, last + 1)]


def wrap_angle(angle: float) -> float:
    """The same direction in [-π, π]."""
    return math.remainder(angle, 2 * math.pi)
