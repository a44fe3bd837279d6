"""The MPC's cost, to second order in the change of the decisions."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.mpc.horizon import PROGRESS, Horizon
from tscvpsto_ros.control.mpc.prediction import Prediction
from tscvpsto_ros.control.mpc.reference import Reference, sample_at, target
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.crane.body import Body
from tscvpsto_ros.model.levers import ROTATOR_LEVER, levers_at, tip_jacobian
from tscvpsto_ros.model.vectors import add_scaled

_NODE_SPACING = 0.1  # s between the instants at which errors are weighed
_EASING = 1.5  # arrival delays before the reference's end, over which its posture is shifted


@leaf_kernel
def _add_square(hessian: Floats, gradient: Floats, slope: Floats, value: float, weight: float) -> None:
    """Add weight * (value + slope · change)² / 2."""
    for i in range(len(slope)):
        scaled = weight * slope[i]
        if scaled != 0.0:
            gradient[i] += scaled * value
            for j in range(len(slope)):
                hessian[i, j] += scaled * slope[j]


@kernel
def add_tracking(
    hessian: Floats,
    gradient: Floats,
    horizon: Horizon,
    tuning: Tuning,
    body: Body,
    reference: Reference,
    future: Prediction,
) -> None:
    """The error from the reference and from its swing, and the reward for progress."""
    last, blocks = len(horizon.held) - 1, horizon.held.shape[1]
    stride = max(round(_NODE_SPACING / horizon.period), 1)
    slope, wanted, speed = np.empty(len(gradient)), np.empty(5), np.empty(5)
    for k in range(last, 0, -stride):
        weight = stride * horizon.period + (tuning.terminal if k == last else 0.0)
        # Rest at the goal counts for more than the way there, or the tip would overshoot. Counting it only
        # some way ahead keeps the feedback gentle.
        past = (future.progress[k] - reference.step * (len(reference.positions) - 1)) / tuning.arrival_delay
        ahead = k * horizon.period / tuning.arrival_notice
        stress = 1.0 + tuning.arrival * (min(max(past, 0.0), 1.0) * min(ahead, 1.0)) ** 2
        for joint in range(5):
            wanted[joint], speed[joint] = target(reference, future.progress[k], joint)
            wanted[joint] += min(max(1.0 + past / _EASING, 0.0), 1.0) * reference.posture_shift[joint]
        jacobian, levers = tip_jacobian(body.geometry, wanted), levers_at(body.geometry, wanted)
        jacobian[3] *= max(0.5 * body.log_length / ROTATOR_LEVER, 1.0)
        urge = tuning.urge
        for row in range(9):
            share = 1.0 if row < 4 else tuning.posture
            error = along = 0.0
            slope[:] = 0.0
            for joint in range(5):
                lever = jacobian[row, joint] if row < 4 else levers[joint] * (joint == row - 4)
                error += lever * (future.positions[k, joint] - wanted[joint])
                along += lever * speed[joint]
                if lever != 0.0:
                    add_scaled(slope, future.position_slope[k, joint], lever)
            for block in range(blocks):
                slope[PROGRESS * blocks + block] = -along * horizon.held[k, block]
            _add_square(hessian, gradient, slope, error, max(stress, tuning.tracking) * weight * share)
            urge += tuning.patience * share * along * along
        for block in range(blocks):
            gradient[PROGRESS * blocks + block] -= weight * urge * horizon.held[k, block]
        # A motion that is slowed swings less.
        rate = min(max((future.progress[k] - future.progress[k - 1]) / horizon.period, 0.0), 1.0)
        index = sample_at(reference, future.progress[k])
        planned, later = reference.sway[index], reference.sway[min(index + 1, len(reference.sway) - 2)]
        for row in range(4):
            share, scale = (tuning.sway, rate**2) if row < 2 else (tuning.sway_rate, rate**3)
            slope[:] = 0.0
            add_scaled(slope, future.swing_slope[k, row], 1.0)
            change = (later[row] - planned[row]) / reference.step if index < len(reference.sway) - 2 else 0.0
            for block in range(blocks):
                slope[PROGRESS * blocks + block] = -scale * change * horizon.held[k, block]
            error = future.sway[k, row] - scale * planned[row]
            _add_square(hessian, gradient, slope, error, stress * weight * share)


@kernel
def add_effort(
    hessian: Floats,
    gradient: Floats,
    horizon: Horizon,
    tuning: Tuning,
    levers: Floats,
    decisions: Floats,
    before: Floats,
) -> None:
    """Acceleration, jerk, and the change from `decisions`. `before` (5,) is the last acceleration."""
    blocks = decisions.shape[1]
    lengths = horizon.held[-1]
    for block in range(blocks):
        index = PROGRESS * blocks + block
        hessian[index, index] += tuning.progress_inertia * lengths[block]
        for joint in range(5):
            index, scale = joint * blocks + block, levers[joint] ** 2
            hessian[index, index] += (tuning.acceleration + tuning.inertia) * scale * lengths[block]
            gradient[index] += tuning.acceleration * scale * lengths[block] * decisions[joint, block]
            weight = tuning.jerk * scale / (0.5 * (lengths[block] + lengths[max(block - 1, 0)]))
            jump = decisions[joint, block] - (decisions[joint, block - 1] if block else before[joint])
            hessian[index, index] += weight
            gradient[index] += weight * jump
            if block:
                hessian[index - 1, index - 1] += weight
                hessian[index - 1, index] -= weight
                hessian[index, index - 1] -= weight
                gradient[index - 1] -= weight * jump
