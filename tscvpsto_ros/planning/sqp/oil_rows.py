"""Constraints from soft oil: the commands that make the joints follow the plan must keep the limits too.

A joint's oil yields by δ = τ / k to the force τ that accelerates the links and holds the swung load.
So the valve must lead the joint, and its command accelerates by q̈ + δ̈.
"""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.kinematics import ROTATOR
from tscvpsto_ros.crane.springs import inertias
from tscvpsto_ros.model.levers import tip_jacobian
from tscvpsto_ros.model.pendulum import Pendulum
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.sqp.bounds import Bounds, between
from tscvpsto_ros.planning.sqp.course import Course
from tscvpsto_ros.planning.sqp.swing_rows import SwingSlopes

_WATCHED = 0.6  # of a limit, below which a step needs no row
_STIFFNESS = 20.0  # low, as the crane file's k is known only roughly


def command_rows(
    problem: Problem,
    pendulum: Pendulum,
    course: Course,
    swing: SwingSlopes,
    accelerations: Floats,
    slopes: Floats,
) -> Bounds:
    """`accelerations` (5, N) and `slopes` (5, N, decisions) are the joints' own, in each step."""
    crane, steps = problem.crane, course.node_steps
    middles = course.substeps * np.arange(len(steps)) + course.substeps // 2
    jacobians = np.array([tip_jacobian(crane.geometry, place) for place in course.positions[middles]])
    log_mass = pendulum.mass - crane.dynamics.hanging.masses[1:].sum()
    inertia = inertias(crane, course.positions[len(course.times) // 2])[:, None]
    inertia = inertia + log_mass * jacobians[:, 2].T ** 2
    inertia[ROTATOR] += pendulum.log_inertia
    pull = -GRAVITY * pendulum.mass * jacobians[:, :2].transpose(2, 0, 1)
    forces = inertia * accelerations + np.einsum("jna,na->jn", pull, swing.path.sway[middles, :2])
    by = inertia[..., None] * slopes + np.einsum("jna,nai->jni", pull, swing.slopes[middles, :2])
    curving = _second_differences(steps, is_from_rest=not course.velocities[0].any())
    lower, upper = problem.limits.acceleration[:, :, None]
    stiffness = crane.dynamics.stiffness[:, None]
    shares = (accelerations + forces @ curving.T / stiffness - (upper + lower) / 2) / ((upper - lower) / 2)
    rows = (slopes + curving @ by / stiffness[..., None]) / ((upper - lower) / 2)[..., None]
    is_near = np.abs(shares) > _WATCHED
    return between(rows[is_near], shares[is_near], -1.0, 1.0, _STIFFNESS)


def _second_differences(steps: Floats, is_from_rest: bool) -> Floats:
    """(N, N) from values in each step to their second derivative. They are 0 at rest."""
    spans = np.convolve(np.pad(steps, 1, "edge"), [0.5, 0.5], "valid")
    rates = np.diff(np.eye(len(steps)), axis=0, prepend=0.0, append=0.0) / spans[:, None]
    rates[0] *= is_from_rest
    return np.asarray(np.diff(rates, axis=0) / steps[:, None])
