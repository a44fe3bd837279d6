"""What a crane's stiffness k and damping d come to: resonances, damping ratios and sag.

Each joint is taken by itself, with the others held and the empty grapple free to swing. With its inertia I,

    ω² = k / I        2 ζ ω = d / I
"""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.capacity import masses_of
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.model import Crane


def folded_and_stretched(crane: Crane) -> Floats:
    """Two postures (2, 5): boom up with arm and telescope in; and as level and long as the limits allow."""
    return np.clip([[0, math.pi / 2, 0, 0, 0], [0, 0, math.pi, math.inf, 0]], *crane.limits.position)


def _motions(points: Floats, positions: Floats) -> Floats:
    """How each of `Masses.points` moves with boom, arm and telescope: (3, points), as outward + i up."""
    _, on_boom, on_arm, across, slides = points.T
    arm = np.exp(1j * (positions[1] + positions[2]))
    from_elbow = (1j * across - on_arm - slides * positions[3]) * arm
    return np.array([1j * (on_boom * np.exp(1j * positions[1]) + from_elbow), 1j * from_elbow, -slides * arm])


def inertias(crane: Crane, positions: Floats) -> Floats:
    """I (5,) in kg m² or kg, at `positions` (5,)."""
    masses, hanging = masses_of(crane, None), crane.dynamics.hanging
    motions, upright = _motions(masses.points, positions), masses.points[:, 0]
    # A quick push of the tip leaves most of the grapple behind. Across, it swings below the hanging link.
    outward, across = upright.copy(), upright.copy()
    for level, drops in ((outward, hanging.drops), (across, (hanging.drops - hanging.link_length).clip(0))):
        level[0] -= (hanging.masses @ drops) ** 2 / (hanging.masses @ drops**2 + masses.yaw_inertia)
    slew = masses.column_inertia + across @ (motions[0].imag - masses.pivot_offset) ** 2
    return np.array([slew, *(motions.real**2 @ outward + motions.imag**2 @ upright), masses.yaw_inertia])


def resonances(crane: Crane, positions: Floats) -> tuple[Floats, Floats]:
    """The resonances (5,) in Hz and their damping ratios (5,), at `positions` (5,)."""
    dynamics = crane.dynamics
    inertia = 1.0 if dynamics.is_servo else inertias(crane, positions)
    omega = np.sqrt(dynamics.stiffness / inertia)
    return omega / (2 * math.pi), dynamics.damping / (2 * omega * inertia)


def springs_for(resonance: Floats, damping_ratio: Floats, inertia: Floats | float) -> tuple[Floats, Floats]:
    """The k and d that give `resonance` in Hz and `damping_ratio`. A servo's are for an `inertia` of 1."""
    omega = 2 * math.pi * resonance
    return omega**2 * inertia, 2 * damping_ratio * omega * inertia


def sags(crane: Crane, positions: Floats, load: float | None = None) -> Floats:
    """The metres (5,) by which each joint's oil lets the tip sink, under the crane's weight or `load` kg."""
    points = masses_of(crane, None).points
    rises = _motions(points, positions).imag
    forces = GRAVITY * (rises @ points[:, 0] if load is None else rises[:, 0] * load)
    return np.array([0.0, *(rises[:, 0] * forces / crane.dynamics.stiffness[1:4]), 0.0])
