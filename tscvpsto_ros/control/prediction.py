"""Where a set of decisions takes the crane and its load, and how the swing changes with them."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.control.estimator import ANGLE, RATE, RESPONSE
from tscvpsto_ros.control.horizon import PROGRESS, Horizon
from tscvpsto_ros.control.pendulum import DDQ, DQ, INPUTS, SWING, SWING_RATE, Pendulum, Q, swing_acceleration

_NUDGE = 1e-6


class Start(NamedTuple):
    """What does not depend on the decisions."""

    positions: Floats  # (K + 1, 5) if the last command were held
    velocities: Floats  # (K + 1, 5)
    command: Floats  # (5,) the last one
    progress: float  # s of the reference's time
    swing: Floats  # (2, 4) as the estimator has it


class Prediction(NamedTuple):
    positions: Floats  # (K + 1, 5)
    velocities: Floats  # (K + 1, 5)
    commands: Floats  # (K + 1, 5) in force just before each time
    progress: Floats  # (K + 1,)
    swing: Floats  # (K + 1, 4) α and β from rest, then their rates
    swing_slope: Floats  # (K + 1, 4, decisions) its derivatives


@kernel
def predict(horizon: Horizon, body: Pendulum, start: Start, decisions: Floats) -> Prediction:
    """Roll the model out for `decisions` (CHANNELS, B)."""
    count, blocks = horizon.held.shape
    positions, velocities = start.positions.copy(), start.velocities.copy()
    commands, progress = np.empty((count, 5)), np.full(count, start.progress)
    for k in range(count):
        for joint in range(5):
            commands[k, joint] = start.command[joint]
            for block in range(blocks):
                positions[k, joint] += horizon.position[joint, k, block] * decisions[joint, block]
                velocities[k, joint] += horizon.velocity[joint, k, block] * decisions[joint, block]
                commands[k, joint] += horizon.held[k, block] * decisions[joint, block]
        for block in range(blocks):
            progress[k] += horizon.held[k, block] * decisions[PROGRESS, block]
    swing, slope = np.empty((count, 4)), np.zeros((count, 4, decisions.size))
    for axis in range(2):
        swing[0, axis], swing[0, 2 + axis] = start.swing[axis, ANGLE], start.swing[axis, RATE]
    future = Prediction(positions, velocities, commands, progress, swing, slope)
    x, jacobian = np.empty(INPUTS), np.zeros((2, INPUTS))
    for k in range(count - 1):
        _step_swing(horizon.period, body, start, future, k, x, jacobian)
        _step_slope(horizon, slope, k, jacobian)
    return future


@kernel
def _step_swing(
    period: float, body: Pendulum, start: Start, future: Prediction, k: int, x: Floats, jacobian: Floats
) -> None:
    """A leapfrog step, which neither damps nor excites the swing. Leaves its derivatives in `jacobian`."""
    positions, velocities, swing = future.positions, future.velocities, future.swing
    for joint in range(5):
        x[Q + joint] = 0.5 * (positions[k, joint] + positions[k + 1, joint])
        x[DQ + joint] = 0.5 * (velocities[k, joint] + velocities[k + 1, joint])
        x[DDQ + joint] = (velocities[k + 1, joint] - velocities[k, joint]) / period
    for axis in range(2):
        x[SWING + axis] = swing[k, axis] + 0.5 * period * swing[k, 2 + axis]
        x[SWING_RATE + axis] = swing[k, 2 + axis]
    here = swing_acceleration(body, x)
    for index in range(Q + 1, INPUTS):  # the slew angle itself does not matter
        x[index] += _NUDGE
        there = swing_acceleration(body, x)
        x[index] -= _NUDGE
        for axis in range(2):
            jacobian[axis, index] = start.swing[axis, RESPONSE] * (there[axis] - here[axis]) / _NUDGE
    for axis in range(2):
        swing[k + 1, 2 + axis] = swing[k, 2 + axis] + period * start.swing[axis, RESPONSE] * here[axis]
        swing[k + 1, axis] = x[SWING + axis] + 0.5 * period * swing[k + 1, 2 + axis]


@kernel
def _step_slope(horizon: Horizon, slope: Floats, k: int, jacobian: Floats) -> None:
    period, blocks = horizon.period, horizon.held.shape[1]
    for axis in range(2):
        by = jacobian[axis]
        for joint in range(5):
            position, velocity = horizon.position[joint], horizon.velocity[joint]
            for block in range(blocks):
                index = joint * blocks + block
                change = 0.5 * by[Q + joint] * (position[k, block] + position[k + 1, block])
                change += 0.5 * by[DQ + joint] * (velocity[k, block] + velocity[k + 1, block])
                change += by[DDQ + joint] * (velocity[k + 1, block] - velocity[k, block]) / period
                for other in range(2):
                    angle, rate = slope[k, other, index], slope[k, 2 + other, index]
                    change += (
                        by[SWING + other] * (angle + 0.5 * period * rate) + by[SWING_RATE + other] * rate
                    )
                rate = slope[k, 2 + axis, index]
                slope[k + 1, 2 + axis, index] = rate + period * change
                slope[k + 1, axis, index] = slope[k, axis, index] + period * (rate + 0.5 * period * change)
