"""The moments that a posture and a motion ask of the crane, and of the vehicle under it.

Each link is a uniform rod. What hangs from the tip is a mass at the tip, since the passive joints pass on
its weight wherever it leans. docs/load-chart.md has the equations.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import inline_kernel
from tscvpsto_ros.crane.body import COLUMN, Log
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL

Joints = tuple[float, float, float, float, float]
# The lifting moment and the slewing torque; the moments about x and y, and the force, with which the base
# bears the crane, in its own frame; and the tip's height. In N m, N and m.
Loads = tuple[float, float, float, float, float, float, float, float]
LOADS = 8


class Masses(NamedTuple):
    """A crane and its load as point masses in the boom's plane."""

    # (7, 5): kg; metres along the boom, along the arm and across it; and 1 if the telescope moves it
    points: Floats
    pivot_offset: float  # m
    pivot_height: float  # m
    column_inertia: float  # kg m² about the slew axis
    yaw_inertia: float  # kg m² of grapple and log about the rotator
    gravity: Point  # m/s² in the base frame


def masses_of(crane: Crane, log: Log | None, down: Point = LEVEL, grip_offset: float = 0.0) -> Masses:
    """`crane` carrying `log` by a grip `grip_offset` metres from its middle, under the unit vector `down`."""
    a1, d1, a2, a3, d30 = crane.geometry
    column, boom, arm, outer, inner = crane.dynamics.link_masses
    hanging, offset = crane.dynamics.hanging, crane.body.arm_offset
    points = [(hanging.masses.sum() + (log.mass if log else 0.0), a2, d30, a3, 1.0)]
    # Two halves at these shares of its length have a rod's centre of mass and its inertia.
    for share in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
        points += [
            (boom / 2, share * a2, 0.0, 0.0, 0.0),
            (arm / 2, a2, share * d30, offset, 0.0),
            ((outer + inner) / 2, a2, share * d30, offset, 1.0),
        ]
    turning = log.mass * (log.length**2 / 12 + log.diameter**2 / 16 + grip_offset**2) if log else 0.0
    return Masses(
        np.array(points),
        float(a1),
        float(d1),
        float(column * (crane.body.radii[COLUMN] / 2) ** 2),
        float(hanging.masses[2] * hanging.gyration**2 + turning),
        (GRAVITY * down[0], GRAVITY * down[1], GRAVITY * down[2]),
    )


def holding_moments(masses: Masses, positions: Floats) -> Floats:
    """The lifting moment and the slewing torque in N m, shape (..., 2), at rest at joints (..., 5)."""
    return holding_loads(masses, positions)[..., :2]


def holding_loads(masses: Masses, positions: Floats) -> Floats:
    """The `Loads`, shape (..., LOADS), at rest at joints (..., 5)."""
    slew, boom, arm, telescope, _ = np.moveaxis(np.asarray(positions, dtype=float), -1, 0)

    def from_pivot(on_boom: float, on_arm: float, across: float, sliding: float) -> np.ndarray:
        """As outward + i upward."""
        along = on_arm + sliding * telescope
        return np.asarray(on_boom * np.exp(1j * boom) + (1j * across - along) * np.exp(1j * (boom + arm)))

    mass, (x, y, z) = masses.points[:, 0].sum(), masses.gravity
    first = from_pivot(*masses.points[:, 0] @ masses.points[:, 1:])  # Σ m r
    radius, height = first.real - mass * masses.pivot_offset, first.imag + mass * masses.pivot_height
    cos, sin = np.cos(slew), np.sin(slew)
    loads = np.empty((*np.shape(slew), LOADS))
    loads[..., 0] = first.imag * (x * cos + y * sin) - first.real * z
    loads[..., 1] = radius * (x * sin - y * cos)
    loads[..., 2], loads[..., 3] = height * y - radius * sin * z, radius * cos * z - height * x
    loads[..., 4:7] = -mass * x, -mass * y, -mass * z
    loads[..., 7] = from_pivot(*masses.points[0, 1:]).imag + masses.pivot_height
    return loads


class Stance(NamedTuple):
    """What the moments need to know of a posture."""

    slew: tuple[float, float]  # cosine and sine
    boom: tuple[float, float]
    arm: tuple[float, float]  # of boom + arm
    telescope: float
    gravity: Point  # outward, towards more slew, and up


@inline_kernel
def stance(masses: Masses, q: Joints) -> Stance:
    """The `Stance` at joint positions `q`."""
    cos, sin, (x, y, z) = math.cos(q[0]), math.sin(q[0]), masses.gravity
    boom, arm = (math.cos(q[1]), math.sin(q[1])), (math.cos(q[1] + q[2]), math.sin(q[1] + q[2]))
    return Stance((cos, sin), boom, arm, q[3], (cos * x + sin * y, cos * y - sin * x, z))


@inline_kernel
def _levers(masses: Masses, at: Stance, point: int) -> tuple[float, float, float, float]:
    """A point mass as (outward, up) from the pivot to the elbow or to itself, and on from the elbow."""
    table = masses.points
    along, across = table[point, 2] + table[point, 4] * at.telescope, table[point, 3]
    return (
        table[point, 1] * at.boom[0],
        table[point, 1] * at.boom[1],
        -along * at.arm[0] - across * at.arm[1],
        -along * at.arm[1] + across * at.arm[0],
    )


@inline_kernel
def _with_force(masses: Masses, at: Stance, loads: Loads, out: float, up: float, force: Point) -> Loads:
    """`loads`, and what a `force` (outward, sideways, up) on a point `out` and `up` from the pivot adds."""
    (cos, sin), radius, height = at.slew, out - masses.pivot_offset, up + masses.pivot_height
    roll, pitch = -height * force[1], height * force[0] - radius * force[2]
    return (
        loads[0] + out * force[2] - up * force[0],
        loads[1] + radius * force[1],
        loads[2] + cos * roll - sin * pitch,
        loads[3] + sin * roll + cos * pitch,
        loads[4] + cos * force[0] - sin * force[1],
        loads[5] + sin * force[0] + cos * force[1],
        loads[6] + force[2],
        loads[7],
    )


@inline_kernel
def static_loads(masses: Masses, at: Stance) -> Loads:
    """`holding_loads` for kernels."""
    _, bz, _, az = _levers(masses, at, 0)
    loads = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, masses.pivot_height + bz + az)
    for point in range(len(masses.points)):
        (bx, bz, ax, az), mass = _levers(masses, at, point), masses.points[point, 0]
        force = (-mass * at.gravity[0], -mass * at.gravity[1], -mass * at.gravity[2])
        loads = _with_force(masses, at, loads, bx + ax, bz + az, force)
    return loads


@inline_kernel
def _acceleration(masses: Masses, at: Stance, point: int, v: Joints, a: Joints) -> Point:
    """Of a point mass: outward, sideways and up."""
    (cos, sin), arm_v, arm_a, slides = at.arm, v[1] + v[2], a[1] + a[2], masses.points[point, 4]
    bx, bz, ax, az = _levers(masses, at, point)
    radius, slide_v, slide_a = bx + ax - masses.pivot_offset, slides * v[3], slides * a[3]
    out_v = -bz * v[1] - az * arm_v - slide_v * cos
    out_a = -bz * a[1] - bx * v[1] ** 2 - az * arm_a - ax * arm_v**2 - radius * v[0] ** 2
    out_a += 2.0 * slide_v * arm_v * sin - slide_a * cos
    up_a = bx * a[1] - bz * v[1] ** 2 + ax * arm_a - az * arm_v**2
    up_a -= 2.0 * slide_v * arm_v * cos + slide_a * sin
    return out_a, radius * a[0] + 2.0 * out_v * v[0], up_a


@inline_kernel
def inertial_loads(masses: Masses, at: Stance, v: Joints, a: Joints) -> Loads:
    """What joint velocities `v` and accelerations `a` add to `static_loads`: M(q) a + C(q, v) v."""
    turning = masses.column_inertia * a[0] + masses.yaw_inertia * (a[0] - a[4])
    loads = (0.0, turning, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for point in range(len(masses.points)):
        (bx, bz, ax, az), mass = _levers(masses, at, point), masses.points[point, 0]
        out, aside, up = _acceleration(masses, at, point, v, a)
        loads = _with_force(masses, at, loads, bx + ax, bz + az, (mass * out, mass * aside, mass * up))
    return loads


@inline_kernel
def swinging(
    masses: Masses, at: Stance, loads: Loads, v: Joints, a: Joints, sway: tuple[float, float]
) -> Loads:
    """`inertial_loads`, but with a load that pulls along its small `sway`: out, and across."""
    (bx, bz, ax, az), mass = _levers(masses, at, 0), masses.points[0, 0]
    out, aside, _ = _acceleration(masses, at, 0, v, a)
    force = (-mass * (GRAVITY * sway[0] + out), -mass * (GRAVITY * sway[1] + aside), 0.0)
    return _with_force(masses, at, loads, bx + ax, bz + az, force)
