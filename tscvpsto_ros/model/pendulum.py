"""The grapple and its log on the two passive joints.

The swing is (α, β) from the column's axis: α outward about the first joint, then β across about the second.
Vectors are in the frame that turns with the column: x outward, y towards more slew, z up.
"""

import math
from typing import NamedTuple

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.hang import PLUMB, Hang, balance_of
from tscvpsto_ros.crane.kinematics import Geometry
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import Balance
from tscvpsto_ros.model.vectors import cross, dot, plus, times

# Where `swing_acceleration` finds its inputs: the joints' positions, velocities and accelerations, then
# the swing and its rate.
Q, DQ, DDQ, SWING, SWING_RATE, INPUTS = 0, 5, 10, 15, 17, 19

_CREEP = 0.05  # rad/s below which Coulomb friction is taken as viscous


class Pendulum(NamedTuple):
    """A light link, and below it rotator, grapple and log as one body. SI units."""

    geometry: Geometry
    link_length: float
    link_mass: float
    link_drop: float
    mass: float
    drop: float  # of the body's centre of mass, below the second joint
    inertia: float  # about any horizontal axis through that centre, without the log's length
    spin_inertia: float  # about the vertical, likewise
    log_inertia: float  # what the log's length adds about the axes across it
    skew_inertia: float  # the product of inertia of a log that is off the grapple's axis
    viscous: tuple[float, float]
    coulomb: tuple[float, float]
    balance: Balance

    @property
    def frequency(self) -> float:
        """Of a small outward swing, in rad/s, with the log half-way between along and across."""
        return math.sqrt(self.moment / self._swing_inertia(0.5))

    @property
    def longest_period(self) -> float:
        """In seconds, over both directions and all turns of the rotator."""
        across = (self.mass * self.drop**2 + self.inertia + self.log_inertia) / (
            self.mass * self.drop * GRAVITY
        )
        return 2 * math.pi * math.sqrt(max(self._swing_inertia(1.0) / self.moment, across))

    @property
    def moment(self) -> float:
        """Gravity's torque about the first joint for each radian of swing."""
        return GRAVITY * (self.mass * (self.link_length + self.drop) + self.link_mass * self.link_drop)

    def _swing_inertia(self, log_share: float) -> float:
        points = self.mass * (self.link_length + self.drop) ** 2 + self.link_mass * self.link_drop**2
        return points + self.inertia + log_share * self.log_inertia


def pendulum_of(crane: Crane, log: Log | None, hang: Hang = PLUMB) -> Pendulum:
    hanging = crane.dynamics.hanging
    parts = [(float(hanging.masses[part]), float(hanging.drops[part])) for part in (1, 2)]
    own = parts[1][0] * hanging.gyration**2
    if log:
        parts.append((log.mass, crane.body.log_drop))
        own += log.mass * log.diameter**2 / 12
    mass = sum(weight for weight, _ in parts)
    centre = sum(weight * drop for weight, drop in parts) / mass
    return Pendulum(
        crane.geometry,
        hanging.link_length,
        float(hanging.masses[0]),
        float(hanging.drops[0]),
        mass,
        centre - hanging.link_length,
        own + sum(weight * (drop - centre) ** 2 for weight, drop in parts),
        own,
        log.mass * (log.length**2 / 12 + (1 - log.mass / mass) * hang.grip_offset**2) if log else 0.0,
        log.mass * hang.grip_offset * (crane.body.log_drop - centre) if log else 0.0,
        (float(hanging.viscous[0]), float(hanging.viscous[1])),
        (float(hanging.coulomb[0]), float(hanging.coulomb[1])),
        balance_of(crane, log, hang),
    )


@leaf_kernel
def directions(out: float, across: float, rotator: float) -> tuple[Point, Point, Point, Point]:
    """Unit vectors: down the link, along the second joint's axis, down the grapple, and along the log."""
    link = (math.sin(out), 0.0, -math.cos(out))
    axis = (-link[2], 0.0, link[0])
    cos, sin = math.cos(across), math.sin(across)
    down, side = (cos * link[0], sin, cos * link[2]), (-sin * link[0], cos, -sin * link[2])
    return link, axis, down, plus(times(axis, math.cos(rotator)), side, -math.sin(rotator))


@leaf_kernel
def _tip_acceleration(geometry: Geometry, x: Floats) -> Point:
    a1, _, a2, a3, d30 = geometry
    # The plane's two links as complex numbers, outward + i up.
    boom = a2 * complex(math.cos(x[Q + 1]), math.sin(x[Q + 1]))
    turn = complex(math.cos(x[Q + 1] + x[Q + 2]), math.sin(x[Q + 1] + x[Q + 2]))
    arm = complex(-d30 - x[Q + 3], a3) * turn
    rate, slide = x[DQ + 1] + x[DQ + 2], x[DQ + 3]
    velocity = 1j * (x[DQ + 1] * boom + rate * arm) - slide * turn
    planar = (
        complex(-(x[DQ + 1] ** 2), x[DDQ + 1]) * boom
        + complex(-(rate**2), x[DDQ + 1] + x[DDQ + 2]) * arm
        - complex(x[DDQ + 3], 2 * slide * rate) * turn
    )
    radius = (boom + arm).real - a1
    return planar.real - radius * x[DQ] ** 2, radius * x[DDQ] + 2 * velocity.real * x[DQ], planar.imag


@leaf_kernel
def carried(origin: Point, spin: Point, spin_up: Point, arm: Point) -> Point:
    """The acceleration of a point of a rigid body, from that of its origin."""
    return plus(plus(origin, cross(spin_up, arm), 1.0), cross(spin, cross(spin, arm)), 1.0)


@leaf_kernel
def inertia_times(body: Pendulum, spread: float, down: Point, log: Point, vector: Point) -> Point:
    """The body's inertia times `vector`, with `spread` times its `log_inertia`."""
    log_inertia = spread * body.log_inertia
    whole = times(vector, body.inertia + log_inertia)
    whole = plus(whole, down, (body.spin_inertia - body.inertia) * dot(down, vector))
    whole = plus(whole, down, -body.skew_inertia * dot(log, vector))
    return plus(whole, log, -log_inertia * dot(log, vector) - body.skew_inertia * dot(down, vector))


@leaf_kernel
def swing_acceleration(body: Pendulum, x: Floats) -> tuple[float, float]:
    """α'' and β'' by Newton and Euler, for inputs `x` (INPUTS,): the last two rows of `joint_forces`."""
    link, second, down, log = directions(x[SWING], x[SWING + 1], x[Q + 4])
    first, out_rate, across_rate = (0.0, -1.0, 0.0), x[SWING_RATE], x[SWING_RATE + 1]
    # All accelerations here are those with α'' = β'' = 0, and gravity is an upward one of the tip.
    link_spin, link_spin_up = (0.0, -out_rate, x[DQ]), (out_rate * x[DQ], 0.0, x[DDQ])
    spin = plus(plus(link_spin, second, across_rate), down, x[DQ + 4])
    spin_up = plus(link_spin_up, cross(link_spin, second), across_rate)
    spin_up = plus(plus(spin_up, down, x[DDQ + 4]), cross(spin, down), x[DQ + 4])
    tip = plus(_tip_acceleration(body.geometry, x), in_column(body.balance.down, x[Q]), -GRAVITY)
    upper, lower = times(link, body.link_length), plus(times(down, body.drop), log, body.balance.offset)
    centre = carried(carried(tip, link_spin, link_spin_up, upper), spin, spin_up, lower)
    link_centre = carried(tip, link_spin, link_spin_up, times(link, body.link_drop))
    torque = plus(
        inertia_times(body, 1.0, down, log, spin_up),
        cross(spin, inertia_times(body, 1.0, down, log, spin)),
        1.0,
    )

    by_out, by_across = cross(first, plus(upper, lower, 1.0)), cross(second, lower)
    out = body.mass * dot(by_out, centre) + dot(first, torque)
    out += body.link_mass * body.link_drop * dot(second, link_centre)
    out += friction(body, 0, out_rate - x[DQ + 1] - x[DQ + 2])
    across = body.mass * dot(by_across, centre) + dot(second, torque) + friction(body, 1, across_rate)

    about_first = inertia_times(body, 1.0, down, log, first)
    m11 = body.mass * dot(by_out, by_out) + dot(first, about_first) + body.link_mass * body.link_drop**2
    m12 = body.mass * dot(by_out, by_across) + dot(second, about_first)
    m22 = body.mass * dot(by_across, by_across) + dot(second, inertia_times(body, 1.0, down, log, second))
    determinant = m11 * m22 - m12 * m12
    return (m12 * across - m22 * out) / determinant, (m12 * out - m11 * across) / determinant


@leaf_kernel
def in_column(vector: Point, slew: float) -> Point:
    """A vector of the base frame, in the column's."""
    x, y, z = vector
    if x == 0.0 and y == 0.0:
        return vector
    cos, sin = math.cos(slew), math.sin(slew)
    return cos * x + sin * y, cos * y - sin * x, z


@leaf_kernel
def friction(body: Pendulum, joint: int, rate: float) -> float:
    """A passive joint's torque against turning at `rate`."""
    return rate * (body.viscous[joint] + body.coulomb[joint] / math.sqrt(rate * rate + _CREEP * _CREEP))
