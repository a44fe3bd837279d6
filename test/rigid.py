"""A crane's weights and inertias, summed by hand from its file, with the load hanging plumb."""

import math

import numpy as np

from tscvpsto_ros.crane.body import PARTS


def masses(crane, joints, log=None):
    """Rows of mass, reach, height, and own inertia about the pivots' axis and about the vertical.

    The rows are boom, arm, telescope, link, rotator, grapple, and a log as a point. The two pivots follow.
    """
    a1, d1, a2, a3, d30 = crane.geometry
    links, hanging, offset = crane.dynamics.link_masses, crane.dynamics.hanging, crane.body.arm_offset
    boom, arm = np.exp(1j * joints[1]), np.exp(1j * (joints[1] + joints[2]))
    pivot = complex(-a1, d1)
    elbow = pivot + a2 * boom
    tip = elbow + arm * complex(-d30 - joints[3], a3)
    rods = [
        ("boom", links[1], pivot + a2 / 2 * boom, a2, boom),
        ("arm", links[2], elbow + arm * complex(-d30 / 2, offset), d30, arm),
        ("telescope", links[3:].sum(), elbow + arm * complex(-d30 / 2 - joints[3], offset), d30, arm),
    ]
    rows = []
    for part, mass, centre, length, way in rods:
        radius = crane.body.radii[PARTS.index(part)]
        across, along = mass * (length**2 / 12 + radius**2 / 4), mass * radius**2 / 2
        rows.append((mass, centre.real, centre.imag, across, across * way.real**2 + along * way.imag**2))
    for mass, drop, gyration in zip(
        hanging.masses, hanging.drops, (0.05, 0.1, hanging.gyration), strict=True
    ):
        rows.append((mass, tip.real, tip.imag - drop, mass * gyration**2, mass * gyration**2))
    if log:
        rows.append((log.mass, tip.real, tip.imag - crane.body.log_drop, 0.0, 0.0))
    return np.array(rows), pivot, elbow


def weights(crane, joints, log=None):
    """The forces (5,) that hold the joints still."""
    rows, pivot, elbow = masses(crane, joints, log)
    mass, reach = rows.T[:2]
    slope = -math.sin(joints[1] + joints[2])
    moments = mass @ (reach - pivot.real), mass[1:] @ (reach[1:] - elbow.real), mass[2:].sum() * slope
    return 9.81 * np.array([0.0, *moments, 0.0])


def inertias(crane, joints):
    """Each joint's (5,), with all others held."""
    rows, pivot, elbow = masses(crane, joints)
    mass, reach, height, pitching, turning = rows.T
    place = reach + 1j * height
    column = crane.dynamics.link_masses[0] * (crane.body.radii[PARTS.index("column")] / 2) ** 2
    return np.array(
        [
            column + (mass * reach**2 + turning).sum(),
            (mass * abs(place - pivot) ** 2 + pitching).sum(),
            (mass * abs(place - elbow) ** 2 + pitching)[1:].sum(),
            mass[2:].sum(),
            turning[-1],
        ]
    )
