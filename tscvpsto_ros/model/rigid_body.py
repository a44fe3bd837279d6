"""The crane's steel and its load: the forces M(q) q̈ + c(q, q̇) + g(q) of all seven joints.

Vectors are in the frame that turns with the column: x outward, y towards more slew, z up.
"""

import math
from typing import NamedTuple

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.capacity import masses_of
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.hang import PLUMB, Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.pendulum import (
    Pendulum,
    carried,
    directions,
    friction,
    in_column,
    inertia_times,
    pendulum_of,
)
from tscvpsto_ros.model.state import (
    ALPHA,
    BETA,
    DOWN,
    DROP,
    LOG_INERTIA,
    MASS,
    OFFSET,
    PUSH,
    VELOCITY,
    WOOD,
    WOOD_DROP,
)
from tscvpsto_ros.model.vectors import cross, dot, plus, times

_USUAL_LENGTH = 2.5  # of a log that nobody has stated, in drops below the tip; assumed


class Model(NamedTuple):
    """A crane with one load, as its file has it. The state holds what has been learnt beyond that."""

    pendulum: Pendulum
    points: Floats  # (7, 5) as in `Masses`: the tip, and then the links
    column_inertia: float  # kg m²
    stiffness: Floats  # (5,) as in `Dynamics`
    damping: Floats
    lag: Floats
    is_servo: bool
    own_mass: float  # of rotator and grapple
    own_drop: float  # m from the second passive joint down to their centre of mass
    wood_drop: float  # and to a log's axis
    wood_spread: float  # m²: a log's inertia across its length, for each kg


def model_of(crane: Crane, log: Log | None, hang: Hang = PLUMB) -> Model:
    masses, dynamics = masses_of(crane, log), crane.dynamics
    empty = pendulum_of(crane, None)
    return Model(
        pendulum_of(crane, log, hang),
        masses.points,
        masses.column_inertia,
        dynamics.stiffness,
        dynamics.damping,
        dynamics.lag,
        dynamics.is_servo,
        empty.mass,
        empty.drop,
        float(crane.body.log_drop - dynamics.hanging.link_length),
        float(log.length if log else _USUAL_LENGTH * crane.body.log_drop) ** 2 / 12,
    )


class Load(NamedTuple):
    """What hangs below the second passive joint, with all that has been learnt of it."""

    mass: float
    drop: float  # of its centre of mass
    rod: float  # kg m² that the wood beyond the stated log adds about the axes across its length
    dumbbell: float  # and about the level axes, by hanging lower than the rest


@leaf_kernel
def load_of(model: Model, x: Floats) -> Load:
    body, own, wood = model.pendulum, model.own_mass, x[WOOD]
    own_drop, wood_drop = model.own_drop * math.exp(x[DROP]), model.wood_drop + x[WOOD_DROP]
    share, stated_share = 1.0 - own / (body.mass + wood), 1.0 - own / body.mass
    # Less than no wood must not use up the grapple's own inertia.
    rod = max(wood * model.wood_spread, -body.log_inertia - 0.2 * body.spin_inertia)
    return Load(
        math.exp(x[MASS]) * (body.mass + wood),
        own_drop + share * (wood_drop - own_drop),
        rod * math.exp(x[LOG_INERTIA]),
        own * (share * (wood_drop - own_drop) ** 2 - stated_share * (model.wood_drop - model.own_drop) ** 2),
    )


class _Point(NamedTuple):
    """A point in the boom's plane. Complex numbers are outward + i up."""

    radius: float
    from_pivot: complex
    from_elbow: complex
    slide: complex  # its motion for each metre of the telescope
    acceleration: Point


@leaf_kernel
def joint_forces(model: Model, x: Floats, accelerations: Floats, forces: Floats) -> None:
    """Fill `forces` (7,) with what the joints must exert for `accelerations` (7,) in the state `x`.

    A servo carries the weight by itself, so there it is left out.
    """
    level = max(1.0 - x[DOWN] ** 2 - x[DOWN + 1] ** 2, 0.25)
    up = in_column(times((x[DOWN], x[DOWN + 1], -math.sqrt(level)), -GRAVITY), x[0])
    boom = complex(math.cos(x[1]), math.sin(x[1]))
    arm = complex(math.cos(x[1] + x[2]), math.sin(x[1] + x[2]))
    for joint in range(7):
        forces[joint] = 0.0
    forces[0] = model.column_inertia * accelerations[0]
    for index in range(1, len(model.points)):
        point = _point(model, index, boom, arm, x, accelerations)
        felt = plus(point.acceleration, up, 0.0 if model.is_servo else 1.0)
        _add_force(forces, point, times(felt, model.points[index, 0]))
    tip = _point(model, 0, boom, arm, x, accelerations)
    pull = _add_load(model, x, accelerations, plus(tip.acceleration, up, 1.0), forces)
    if model.is_servo:
        pull = plus(pull, up, -load_of(model, x).mass - model.pendulum.link_mass)
    _add_force(forces, tip, pull)


@leaf_kernel
def _point(model: Model, index: int, boom: complex, arm: complex, x: Floats, a: Floats) -> _Point:
    table = model.points
    on_boom, slide = table[index, 1] * boom, -table[index, 4] * arm
    on_arm = complex(-table[index, 2], table[index, 3]) * arm + x[3] * slide
    slew_rate, boom_rate, sliding = x[VELOCITY], x[VELOCITY + 1], x[VELOCITY + 3]
    arm_rate = boom_rate + x[VELOCITY + 2]
    velocity = 1j * (boom_rate * on_boom + arm_rate * on_arm) + sliding * slide
    planar = (
        complex(-(boom_rate**2), a[1]) * on_boom
        + complex(-(arm_rate**2), a[1] + a[2]) * on_arm
        + complex(a[3], 2.0 * sliding * arm_rate) * slide
    )
    radius = (on_boom + on_arm).real - model.pendulum.geometry.pivot_offset
    across = radius * a[0] + 2.0 * velocity.real * slew_rate
    return _Point(
        radius, on_boom + on_arm, on_arm, slide, (planar.real - radius * slew_rate**2, across, planar.imag)
    )


@leaf_kernel
def _add_force(forces: Floats, point: _Point, force: Point) -> None:
    forces[0] += point.radius * force[1]
    forces[1] += point.from_pivot.real * force[2] - point.from_pivot.imag * force[0]
    forces[2] += point.from_elbow.real * force[2] - point.from_elbow.imag * force[0]
    forces[3] += point.slide.real * force[0] + point.slide.imag * force[2]


@leaf_kernel
def _momentum(body: Pendulum, load: Load, x: Floats, down: Point, log: Point, spin: Point) -> Point:
    """The load's inertia about its centre of mass, times `spin`."""
    stated = inertia_times(body, math.exp(x[LOG_INERTIA]), down, log, spin)
    whole = plus(stated, spin, load.rod + load.dumbbell)
    whole = plus(plus(whole, log, -load.rod * dot(log, spin)), down, -load.dumbbell * dot(down, spin))
    return times(whole, math.exp(x[MASS]))


@leaf_kernel
def _add_load(model: Model, x: Floats, a: Floats, tip: Point, forces: Floats) -> Point:
    """Newton and Euler for what hangs from a tip that accelerates by `tip`. Returns the tip's force on it."""
    body, load = model.pendulum, load_of(model, x)
    link, second, down, log = directions(x[ALPHA], x[BETA], x[4])
    slew_rate, turn_rate = x[VELOCITY], x[VELOCITY + 4]
    out_rate, across_rate = x[VELOCITY + ALPHA], x[VELOCITY + BETA]
    link_spin, link_spin_up = (0.0, -out_rate, slew_rate), (out_rate * slew_rate, -a[ALPHA], a[0])
    spin = plus(plus(link_spin, second, across_rate), down, turn_rate)
    spin_up = plus(plus(link_spin_up, second, a[BETA]), cross(link_spin, second), across_rate)
    spin_up = plus(plus(spin_up, down, a[4]), cross(spin, down), turn_rate)

    upper, middle = times(link, body.link_length), times(link, body.link_drop)
    lower = plus(times(down, load.drop), log, x[OFFSET])
    centre = carried(carried(tip, link_spin, link_spin_up, upper), spin, spin_up, lower)
    push = in_column((x[PUSH], x[PUSH + 1], x[PUSH + 2]), x[0])
    force = plus(times(centre, load.mass), push, -1.0)
    gyroscopic = cross(spin, _momentum(body, load, x, down, log, spin))
    torque = plus(_momentum(body, load, x, down, log, spin_up), gyroscopic, 1.0)
    about_second = plus(plus(torque, down, -x[PUSH + 3]), cross(lower, force), 1.0)
    on_link = times(carried(tip, link_spin, link_spin_up, middle), body.link_mass)
    about_tip = plus(plus(about_second, cross(upper, force), 1.0), cross(middle, on_link), 1.0)

    rubbing = friction(body, 0, out_rate - x[VELOCITY + 1] - x[VELOCITY + 2])
    forces[0] += about_tip[2]
    forces[1] -= rubbing
    forces[2] -= rubbing
    forces[4] += dot(down, about_second)
    forces[ALPHA] += rubbing - about_tip[1]
    forces[BETA] += dot(second, about_second) + friction(body, 1, across_rate)
    return plus(force, on_link, 1.0)
