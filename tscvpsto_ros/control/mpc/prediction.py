"""Where a set of decisions takes the crane and its load, and how that changes with them."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.mpc.horizon import PROGRESS, Horizon
from tscvpsto_ros.crane.rest import Balance, rest_angles
from tscvpsto_ros.model.oil import advance, empty_step, linearise
from tscvpsto_ros.model.rigid_body import Model
from tscvpsto_ros.model.state import ALPHA, DELAY, MOTION, VELOCITY
from tscvpsto_ros.model.vectors import add_scaled


class Start(NamedTuple):
    """What does not depend on the decisions."""

    state: Floats  # (SIZE,)
    under_way: Floats  # (K, 5) joint velocities that the oil gives in each step, were no more commanded
    gains: Floats  # (5, 2) from a positive and a negative command to those
    command: Floats  # (5,) the last one
    progress: float  # s of the reference's time
    balance: Balance  # where the load would rest, with wind and contact as they are


class Prediction(NamedTuple):
    """Slopes are derivatives by the 5 B decisions for the joints."""

    positions: Floats  # (K + 1, 5)
    velocities: Floats  # (K + 1, 5)
    commands: Floats  # (K + 1, 5) in force just before each time
    progress: Floats  # (K + 1,)
    swing: Floats  # (K + 1, 4) α and β, then their rates
    sway: Floats  # (K + 1, 4) the same from where the load would hang at rest, with the same slopes
    position_slope: Floats  # (K + 1, 5, 5 B)
    velocity_slope: Floats  # (K + 1, 5, 5 B)
    swing_slope: Floats  # (K + 1, 4, 5 B)


def empty_prediction(horizon: Horizon) -> Prediction:
    count, blocks = horizon.held.shape
    shapes = ((5,), (5,), (5,), (), (4,), (4,), (5, 5 * blocks), (5, 5 * blocks), (4, 5 * blocks))
    return Prediction(*(np.zeros((count, *shape)) for shape in shapes))


@kernel
def predict(horizon: Horizon, model: Model, start: Start, decisions: Floats, future: Prediction) -> None:
    """Fill in `future` for `decisions` (CHANNELS, B)."""
    _command(horizon, start, decisions, future)
    dt, blocks, x, step = horizon.period, horizon.held.shape[1], start.state.copy(), empty_step()
    by_state, by_input = np.empty((MOTION, MOTION)), np.empty((5, MOTION))
    slopes, later = np.zeros((MOTION, 5 * blocks)), np.zeros((MOTION, 5 * blocks))
    inputs, input_slopes = np.empty(5), np.empty((5, blocks))
    _note(dt, start.balance, x, slopes, future, 0)
    for k in range(len(future.progress) - 1):
        _set_inputs(horizon, start, future, k, inputs, input_slopes)
        advance(model, x, inputs, dt, step)
        linearise(model, dt, step, by_state, by_input)
        np.dot(by_state.T, slopes, later)
        for row in range(MOTION):
            for joint in range(5):
                for block in range(blocks):
                    later[row, joint * blocks + block] += by_input[joint, row] * input_slopes[joint, block]
        slopes, later = later, slopes
        _note(dt, start.balance, x, slopes, future, k + 1)


@leaf_kernel
def _command(horizon: Horizon, start: Start, decisions: Floats, future: Prediction) -> None:
    """All that is linear in the decisions."""
    count, blocks = horizon.held.shape
    for k in range(count):
        future.progress[k] = start.progress
        for block in range(blocks):
            future.progress[k] += horizon.held[k, block] * decisions[PROGRESS, block]
        for joint in range(5):
            future.commands[k, joint] = start.command[joint]
            for block in range(blocks):
                future.commands[k, joint] += horizon.held[k, block] * decisions[joint, block]


@leaf_kernel
def _set_inputs(
    horizon: Horizon, start: Start, future: Prediction, k: int, inputs: Floats, slopes: Floats
) -> None:
    """What the valves give in step `k`: a blend of the two commands that the delay brings there."""
    slopes[:] = 0.0
    for joint in range(5):
        late = max(start.state[DELAY + joint], 0.0) / horizon.period
        inputs[joint] = start.under_way[k, joint]
        for sent, share in ((k - int(late), 1.0 - late % 1.0), (k - int(late) - 1, late % 1.0)):
            if sent >= 0:
                command = future.commands[sent + 1, joint]
                gain = share * start.gains[joint, int(command < 0.0)]
                inputs[joint] += gain * command
                add_scaled(slopes[joint], horizon.held[sent + 1], gain)


@leaf_kernel
def _note(dt: float, balance: Balance, x: Floats, slopes: Floats, future: Prediction, k: int) -> None:
    for joint in range(5):
        future.positions[k, joint], future.velocities[k, joint] = x[joint], x[VELOCITY + joint]
        _copy(future.position_slope[k, joint], slopes[joint])
        _copy(future.velocity_slope[k, joint], slopes[VELOCITY + joint])
    rest = rest_angles(balance, x[0], x[4])
    later = rest_angles(balance, x[0] + dt * x[VELOCITY], x[4] + dt * x[VELOCITY + 4])
    for axis in range(2):
        angle, rate = x[ALPHA + axis], x[VELOCITY + ALPHA + axis]
        future.swing[k, axis], future.swing[k, 2 + axis] = angle, rate
        future.sway[k, axis], future.sway[k, 2 + axis] = (
            angle - rest[axis],
            rate - (later[axis] - rest[axis]) / dt,
        )
        _copy(future.swing_slope[k, axis], slopes[ALPHA + axis])
        _copy(future.swing_slope[k, 2 + axis], slopes[VELOCITY + ALPHA + axis])


@leaf_kernel
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]
