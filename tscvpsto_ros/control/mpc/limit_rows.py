"""Constraints from the crane's own limits: end stops, velocities, valves and the pump."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.control.mpc.horizon import Horizon
from tscvpsto_ros.control.mpc.prediction import Prediction
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.crane.model import Limits
from tscvpsto_ros.model.vectors import add_scaled
from tscvpsto_ros.qp.rows import Rows, add_row
from tscvpsto_ros.qp.solver import UNBOUNDED

_UNSURE_JOINTS = 3
LIMIT_ROWS = 15 + 2**_UNSURE_JOINTS  # the most for one block

_LEAVING_TIME = 0.4  # s in which a joint that starts on its end stop eases off it
_NEAR_STOP = 1.0  # m at the tip, beyond which an end stop needs no row
_NEAR_SPEED = 0.8  # of a velocity limit, below which it needs none
_TOO_SOON = 0.3  # s within which a speed is past changing


@kernel
def add_joint_limits(
    rows: Rows,
    horizon: Horizon,
    tuning: Tuning,
    limits: Limits,
    levers: Floats,
    clearance: float,
    future: Prediction,
) -> None:
    """End stops for the predicted motion, and velocity limits for the commands, at the end of each block.

    `clearance` is how far each joint stays from its end stops, in metres at the tip.
    """
    blocks = horizon.held.shape[1]
    for joint in range(5):
        slope, lever = np.zeros(rows.slopes.shape[1]), levers[joint]
        low = limits.position[0, joint] + clearance / lever
        high = limits.position[1, joint] - clearance / lever
        for k in horizon.edges[1:]:
            fading = math.exp(-k * horizon.period / _LEAVING_TIME)
            ahead = future.positions[k, joint] + tuning.end_stop_time * future.velocities[k, joint]
            lower = lever * (low - fading * max(low - future.positions[0, joint], 0.0) - ahead)
            upper = lever * (high + fading * max(future.positions[0, joint] - high, 0.0) - ahead)
            # The bend is the least certain part of the prediction.
            doubt = tuning.end_stop_sway * math.hypot(future.sway[k, 0], future.sway[k, 1])
            doubt = min((1.0 - fading) * doubt, 0.25 * (upper - lower))
            lower, upper = lower + doubt, upper - doubt
            if min(-lower, upper) < _NEAR_STOP * (1.0 + k * horizon.period):
                slope[:] = 0.0
                add_scaled(slope, future.position_slope[k, joint], lever)
                add_scaled(slope, future.velocity_slope[k, joint], lever * tuning.end_stop_time)
                add_row(rows, slope, lower, upper, tuning.hard_stiffness)
            slowest, fastest = limits.velocity[0, joint], limits.velocity[1, joint]
            reach = k * horizon.period * max(-limits.acceleration[0, joint], limits.acceleration[1, joint])
            if not slowest + reach < future.commands[0, joint] < fastest - reach:
                slope[:] = 0.0
                for block in range(blocks):
                    slope[joint * blocks + block] = lever * horizon.held[k, block]
                command = future.commands[k, joint]
                add_row(
                    rows,
                    slope,
                    lever * (slowest - command),
                    lever * (fastest - command),
                    tuning.hard_stiffness,
                )


@kernel
def add_speed_limits(
    rows: Rows, horizon: Horizon, tuning: Tuning, limits: Limits, future: Prediction
) -> None:
    """Resonance and the load's pull can carry a joint past its command, so hold each block's peak as well."""
    slope = np.zeros(rows.slopes.shape[1])
    for joint in range(5):
        for block in range(len(horizon.edges) - 1):
            peak, when, limit = _NEAR_SPEED, 0, 1.0
            for k in range(horizon.edges[block] + 1, horizon.edges[block + 1] + 1):
                bound = limits.velocity[1 if future.velocities[k, joint] > 0.0 else 0, joint]
                if future.velocities[k, joint] / bound > peak and k * horizon.period > _TOO_SOON:
                    peak, when, limit = future.velocities[k, joint] / bound, k, bound
            if when:
                slope[:] = 0.0
                add_scaled(slope, future.velocity_slope[when, joint], 1.0 / limit)
                add_row(rows, slope, -UNBOUNDED, tuning.speed_share - peak, tuning.speed_stiffness)


@kernel
def add_pump_limit(
    rows: Rows, horizon: Horizon, tuning: Tuning, pump: Pump, share: float, future: Prediction
) -> None:
    """The pump's flow is the largest of 32 linear functions, one for each choice of the joints' directions.

    Each joint keeps its predicted direction, except that the few which draw least may turn round.
    `share` is that of the filed supply which may be asked for.
    """
    blocks, supply = horizon.held.shape[1], min(share, tuning.pump_share) * pump.supply
    slope, draws = np.zeros(rows.slopes.shape[1]), np.empty(5)
    for k in horizon.edges[1:]:
        positions, commands = future.positions[k], future.commands[k]
        for joint in range(5):
            draws[joint] = abs(commands[joint]) * displacement(pump, joint, positions[joint], commands[joint])
        unsure = np.argsort(draws)[:_UNSURE_JOINTS]
        turning = int((draws[unsure] < 0.1 * supply).sum()) if draws.sum() > 0.7 * supply else 0
        for choice in range(2**turning):
            used = 0.0
            for joint in range(5):
                direction = -1.0 if commands[joint] < 0.0 else 1.0
                for bit in range(turning):
                    if unsure[bit] == joint and choice >> bit & 1:
                        direction = -direction
                draw = direction * displacement(pump, joint, positions[joint], direction) / supply
                used += draw * commands[joint]
                for block in range(blocks):
                    slope[joint * blocks + block] = draw * horizon.held[k, block]
            add_row(rows, slope, -UNBOUNDED, 1.0 - used, 10.0 * tuning.hard_stiffness)
