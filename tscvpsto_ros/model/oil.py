"""The crane on its oil, one time step on:

    lag du/dt = input − u        dτ/dt = k (u − q̇)        M(q) q̈ + c(q, q̇) + g(q) = S (τ − d q̇)

In slew and rotator, τ − d q̇ first has to cross the play of the gears.
S is the identity. For a servo it is the driven joints' inertia with the load free to swing.
The implicit midpoint rule is stable for any k and d, and neither damps nor feeds the swing.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.model.pendulum import friction
from tscvpsto_ros.model.rigid_body import Model, joint_forces
from tscvpsto_ros.model.state import (
    ALPHA,
    DAMPING,
    DOWN,
    FLOW,
    FORCE,
    GEARED,
    MASS,
    MECHANICS,
    MOTION,
    PLAY,
    PUSH,
    STIFFNESS,
    VELOCITY,
)

_NUDGE = 1e-6
_ROUNDING = (math.radians(0.05), math.radians(0.3))  # of slew and rotator; assumed


class Step(NamedTuple):
    """What `advance` leaves of its last step, for `linearise`."""

    middle: Floats  # (MECHANICS,) the state half-way
    accelerations: Floats  # (7,)
    forces: Floats  # (7,) for those
    inverse: Floats  # (7, 7) of the matrix that the step solves with
    shaping: Floats  # (5, 5) S
    following: Floats  # (2, 5) the swing's accelerations for a unit of each servo's
    stiffness: Floats  # (5,) k
    damping: Floats  # (5,) d
    scratch: Floats  # (7,)
    spare: Floats  # (3, 7)
    engaged: Floats  # (5,) the share of a change in the oil's force that the gears pass on
    by_play: Floats  # (5,) the derivative of what they pass on by their play


@kernel
def empty_step() -> Step:
    seven, five = np.zeros((6, 7)), np.ones((4, 5))
    inverse, following = np.zeros((7, 7)), np.zeros((2, 5))
    return Step(
        np.zeros(MECHANICS),
        seven[0],
        seven[1],
        inverse,
        np.eye(5),
        following,
        five[0],
        five[1],
        seven[2],
        seven[3:],
        five[2],
        five[3],
    )


@leaf_kernel
def _through_gears(model: Model, joint: int, step: Step) -> float:
    """What a joint gets of its oil's force f half-way: f − c f / ⁴√(f⁴ + c⁴ + b⁴).

    The play takes up the force c. Its edges are rounded over b at least, as nobody knows just where they are.
    So the force is smooth in c, also through 0, and the filter can learn that a gear is tight.
    """
    middle = step.middle
    force = middle[FORCE + joint] - step.damping[joint] * middle[VELOCITY + joint]
    if joint not in GEARED:
        return float(force)
    gear = int(joint == GEARED[1])
    slack, blur = model.stiffness[joint] * middle[PLAY + gear], model.stiffness[joint] * _ROUNDING[gear]
    size = (force**4 + slack**4 + blur**4) ** 0.25
    step.engaged[joint] = 1.0 - slack / size * (1.0 - (force / size) ** 4)
    step.by_play[joint] = -model.stiffness[joint] * force / size * (1.0 - (slack / size) ** 4)
    return float(force * (1.0 - slack / size))


@leaf_kernel
def advance(model: Model, x: Floats, inputs: Floats, dt: float, step: Step) -> None:
    """Take the motion in `x` on by `dt` seconds, in which the valves give the velocities `inputs` (5,)."""
    middle, accelerations, k, d = step.middle, step.accelerations, step.stiffness, step.damping
    for index in range(MECHANICS):
        middle[index] = x[index]
    for joint in range(7):
        middle[joint] += 0.5 * dt * x[VELOCITY + joint]
    for joint in range(5):
        k[joint] = model.stiffness[joint] * math.exp(x[STIFFNESS + joint])
        d[joint] = model.damping[joint] * math.exp(x[DAMPING + joint])
        left, mean_left = _lag_shares(model.lag[joint], dt)
        owed = x[FLOW + joint] - inputs[joint]
        middle[FLOW + joint], x[FLOW + joint] = inputs[joint] + mean_left * owed, inputs[joint] + left * owed
        _through_gears(model, joint, step)
    _set_matrix(model, dt, step)
    for _ in range(2):  # Newton's method; the second round brings the Coriolis forces to the midpoint
        for joint in range(5):
            strain_rate = middle[FLOW + joint] - middle[VELOCITY + joint]
            middle[FORCE + joint] = x[FORCE + joint] + 0.5 * dt * k[joint] * strain_rate
        for joint in range(7):
            step.scratch[joint] = -step.forces[joint]
        for joint in range(5):
            drive = _through_gears(model, joint, step)
            for row in range(5):
                step.scratch[row] += step.shaping[row, joint] * drive
        for row in range(7):
            for joint in range(7):
                accelerations[row] += step.inverse[row, joint] * step.scratch[joint]
            middle[VELOCITY + row] = x[VELOCITY + row] + 0.5 * dt * accelerations[row]
        joint_forces(model, middle, accelerations, step.forces)
    for joint in range(7):
        x[joint] += dt * middle[VELOCITY + joint]
        x[VELOCITY + joint] += dt * accelerations[joint]
    for joint in range(5):
        x[FORCE + joint] += dt * k[joint] * (middle[FLOW + joint] - middle[VELOCITY + joint])


@leaf_kernel
def _lag_shares(lag: float, dt: float) -> tuple[float, float]:
    """What a first-order lag leaves of a difference after `dt`, and on average meanwhile."""
    left = math.exp(-dt / max(lag, 1e-6))
    return left, (1.0 - left) * lag / dt


@leaf_kernel
def _set_matrix(model: Model, dt: float, step: Step) -> None:
    """Invert M + S (d dt / 2 + k dt² / 4). Leaves no accelerations in `step`, and the forces for that."""
    matrix, unit = step.inverse, step.accelerations
    unit[:] = 0.0
    joint_forces(model, step.middle, unit, step.forces)
    for joint in range(7):
        unit[joint] = 1.0
        joint_forces(model, step.middle, unit, step.scratch)
        unit[joint] = 0.0
        for row in range(7):
            matrix[row, joint] = step.scratch[row] - step.forces[row]
    if model.is_servo:
        out, both, across = matrix[5, 5], matrix[5, 6], matrix[6, 6]
        for j in range(5):
            step.following[0, j] = (both * matrix[6, j] - across * matrix[5, j]) / (
                out * across - both * both
            )
            step.following[1, j] = (both * matrix[5, j] - out * matrix[6, j]) / (out * across - both * both)
            for i in range(5):
                swung = matrix[i, 5] * step.following[0, j] + matrix[i, 6] * step.following[1, j]
                step.shaping[i, j] = matrix[i, j] + swung
    for joint in range(5):
        spring = 0.5 * dt * step.engaged[joint] * (step.damping[joint] + 0.5 * dt * step.stiffness[joint])
        for row in range(5):
            matrix[row, joint] += step.shaping[row, joint] * spring
    for axis in range(2):
        rate = abs(step.middle[VELOCITY + ALPHA + axis]) + _NUDGE
        matrix[ALPHA + axis, ALPHA + axis] += 0.5 * dt * friction(model.pendulum, axis, rate) / rate
    invert(matrix)


@leaf_kernel
def invert(matrix: Floats) -> None:
    """In place, by Gauss and Jordan. It is for small matrices that need no pivoting, such as an inertia."""
    size = len(matrix)
    for pivot in range(size):
        scale, matrix[pivot, pivot] = 1.0 / matrix[pivot, pivot], 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@leaf_kernel
def _add_servo_forces(model: Model, step: Step, weight: float, forces: Floats) -> None:
    """Add `weight` times S (τ − d q̇) to `forces` (7,), with the inertia at `step.middle` as it is now."""
    wanted, moved, still = step.spare[0], step.spare[1], step.spare[2]
    wanted[:] = 0.0
    joint_forces(model, step.middle, wanted, still)
    for joint in range(5):
        wanted[joint] = step.middle[FORCE + joint] - step.damping[joint] * step.middle[VELOCITY + joint]
        for axis in range(2):
            wanted[ALPHA + axis] += step.following[axis, joint] * wanted[joint]
    joint_forces(model, step.middle, wanted, moved)
    for joint in range(5):
        forces[joint] += weight * (moved[joint] - still[joint])
        for axis in range(2):
            forces[joint] += (
                weight * step.following[axis, joint] * (moved[ALPHA + axis] - still[ALPHA + axis])
            )


@leaf_kernel
def linearise(model: Model, dt: float, step: Step, by_state: Floats, by_input: Floats) -> None:
    """The derivatives of the motion after the last `advance`.

    Args:
        by_state: (n, MOTION), a row for each of the state's first n entries; n is MOTION or MECHANICS.
        by_input: (5, MOTION)
    """
    middle, pushes, k, d = step.middle, step.scratch, step.stiffness, step.damping
    for index in range(len(by_state)):
        pushes[:] = 0.0
        if index < FORCE or (index >= MASS and not PLAY <= index < PLAY + 2):
            nudge = 1.0 if index >= PUSH else _NUDGE
            middle[index] += nudge
            joint_forces(model, middle, step.accelerations, pushes)
            is_in_servo = model.is_servo and (0 < index < VELOCITY or MASS <= index < DOWN)
            if is_in_servo:
                _add_servo_forces(model, step, -1.0, pushes)
            middle[index] -= nudge
            if is_in_servo:
                _add_servo_forces(model, step, 1.0, pushes)
            for row in range(7):
                pushes[row] = (step.forces[row] - pushes[row]) / nudge
        joint, drive, wound = 0, 0.0, 0.0
        if VELOCITY <= index < VELOCITY + 5:
            joint = index - VELOCITY
            drive, wound = -d[joint], -dt * k[joint]
        elif FORCE <= index < FLOW:
            joint, drive = index - FORCE, 1.0
        elif FLOW <= index < MOTION:
            joint = index - FLOW
            wound = dt * k[joint]
        elif STIFFNESS <= index < DAMPING:
            joint = index - STIFFNESS
            wound = dt * k[joint] * (middle[FLOW + joint] - middle[VELOCITY + joint])
        elif DAMPING <= index < MASS:
            joint = index - DAMPING
            drive = -d[joint] * middle[VELOCITY + joint]
        drive = step.engaged[joint] * (drive + 0.5 * wound)
        if PLAY <= index < PLAY + 2:
            joint = GEARED[index - PLAY]
            drive = step.by_play[joint]
        for row in range(5):
            pushes[row] += step.shaping[row, joint] * drive
        _respond(dt, step, by_state[index])
        by_state[index, FORCE + joint] += wound
    for joint in range(7):
        # The forces were taken half a step on.
        for row in range(MOTION):
            by_state[VELOCITY + joint, row] += 0.5 * dt * by_state[joint, row]
        by_state[joint, joint] += 1.0
        by_state[VELOCITY + joint, joint] += dt
        by_state[VELOCITY + joint, VELOCITY + joint] += 1.0
    for joint in range(5):
        by_state[FORCE + joint, FORCE + joint] += 1.0
        left, mean_left = _lag_shares(model.lag[joint], dt)
        for row in range(MOTION):
            by_input[joint, row] = (1.0 - mean_left) * by_state[FLOW + joint, row]
            by_state[FLOW + joint, row] *= mean_left
        by_state[FLOW + joint, FLOW + joint], by_input[joint, FLOW + joint] = left, 1.0 - left


@leaf_kernel
def _respond(dt: float, step: Step, change: Floats) -> None:
    """Fill `change` (MOTION,) with what the forces in `step.scratch` do within the step."""
    change[:] = 0.0
    for row in range(7):
        acceleration = 0.0
        for joint in range(7):
            acceleration += step.inverse[row, joint] * step.scratch[joint]
        change[row], change[VELOCITY + row] = 0.5 * dt * dt * acceleration, dt * acceleration
        if row < 5:
            change[FORCE + row] = -step.stiffness[row] * change[row]


@kernel
def holding_forces(model: Model, x: Floats) -> Floats:
    """The FORCE (5,) with which the driven joints do not accelerate in the state `x`, for a still load."""
    forces = np.zeros(7)
    if not model.is_servo:
        joint_forces(model, x, np.zeros(7), forces)
    return forces[:5]


@kernel
def without_play(model: Model, x: Floats) -> Floats:
    """The state `x` for gears that have no play, and pass on the same forces."""
    step, tight = empty_step(), x.copy()
    step.middle[:], tight[PLAY : PLAY + 2] = x[:MECHANICS], 0.0
    for joint in GEARED:
        step.damping[joint] = model.damping[joint] * math.exp(x[DAMPING + joint])
        tight[FORCE + joint] = _through_gears(model, joint, step) + step.damping[joint] * x[VELOCITY + joint]
    return tight
