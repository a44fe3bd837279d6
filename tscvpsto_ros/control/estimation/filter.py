"""One step of the extended Kalman filter on the coupled crane. docs/control.md has the method."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.estimation import noise as assumed
from tscvpsto_ros.control.estimation.noise import STEP, Noise
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.oil import Step, advance, empty_step, invert, linearise
from tscvpsto_ros.model.rigid_body import Model
from tscvpsto_ros.model.state import (
    ALPHA,
    BAND,
    DAMPING,
    DELAY,
    DOWN,
    FLOW,
    FLOW_ERROR,
    GEARED,
    MECHANICS,
    MOTION,
    PLAY,
    PUMP,
    PUSH,
    SIZE,
    STIFFNESS,
    VELOCITY,
    ZERO,
)
from tscvpsto_ros.model.valve import History, Valves, empty_flows, full_speed, set_flows
from tscvpsto_ros.model.vectors import add_scaled


class Plant(NamedTuple):
    model: Model
    valves: Valves
    history: History
    is_driven: bool  # whether the joints move only as they are commanded


class Update(NamedTuple):
    """What a step did. Sensors are q1 to q5 and the two passive joints; the rows of an unheard one are 0."""

    transition: Floats  # (SIZE, MOTION) the motion's derivatives by the state before
    by_input: Floats  # (5, MOTION) and by the valves' velocities
    inputs: Floats  # (5,) those velocities
    demand: Floats  # (1,) the share of the filed supply that they take
    levers: Floats  # (7,) m at the tip for a unit of each joint; 1 for the swing
    sensed: Floats  # (7, SIZE) H
    gain: Floats  # (7, SIZE) Kᵀ
    weights: Floats  # (7, 7) S⁻¹
    innovations: Floats  # (7,) reading less prediction
    variances: Floats  # (7,) of those, as predicted
    is_learnt: Floats  # (SIZE,) 1 for each entry that they may change
    surprises: Floats  # (7,) minus twice the log of each innovation's likelihood, but for a constant


def empty_update() -> Update:
    shapes = ((SIZE, MOTION), (5, MOTION), 5, 1, 7, (7, SIZE), (7, SIZE), (7, 7), 7, 7, SIZE, 7)
    update = Update(*(np.zeros(shape) for shape in shapes))
    update.levers[:] = update.variances[:] = 1.0
    return update


@kernel
def predict(plant: Plant, noise: Noise, x: Floats, covariance: Floats, time: float, update: Update) -> None:
    """Take the state `x` and its covariance on from `time` by one step."""
    flows, step, transition = empty_flows(SIZE), empty_step(), update.transition
    doubts = np.sqrt(np.abs(np.diag(covariance)))
    update.demand[0] = set_flows(plant.valves, plant.history, x, doubts, (time, time + STEP, math.inf), flows)
    update.levers[:5] = levers_at(plant.model.pendulum.geometry, x[:5].copy())
    if not plant.is_driven:
        flows.slopes[:] = 0.0
        for joint in range(5):
            flows.velocities[joint], flows.slopes[joint, FLOW_ERROR + joint] = x[FLOW_ERROR + joint], 1.0
    update.inputs[:] = flows.velocities
    advance(plant.model, x, flows.velocities, STEP, step)
    linearise(plant.model, STEP, step, transition[:MECHANICS], update.by_input)
    transition[MECHANICS:] = 0.0
    for joint in range(5):
        for index in range(MECHANICS, SIZE):
            add_scaled(transition[index], update.by_input[joint], flows.slopes[joint, index])
    _choose_what_is_learnt(noise, step, update)
    x *= noise.fade
    carry(transition, noise.fade, covariance)
    covariance[:] = covariance.T.copy()
    carry(transition, noise.fade, covariance)
    _add_noise(noise, x, step, update, plant.is_driven, covariance)
    for index in range(MOTION, FLOW_ERROR):
        variance = doubts[index] ** 2 * assumed.LEARNING_TIME / STEP
        for row in range(MOTION if not DOWN <= index < MECHANICS and transition[index].any() else 0):
            add_scaled(covariance[row], transition[index], variance * transition[index, row])
    for port in range(10 * (plant.valves.takes_openings and plant.is_driven)):
        speed = update.levers[port // 2] * full_speed(plant.valves, port // 2, x[port // 2], 0.5 - port % 2)
        if covariance[BAND + port, BAND + port] < noise.most_variance[BAND + port]:
            covariance[BAND + port, BAND + port] += (
                STEP * flows.edges[port] * (assumed.EDGE_WANDER / speed) ** 2
            )
    if update.demand[0] > 0.9 * x[PUMP] and x[PUMP] < 1.0:
        x[PUMP] += STEP * assumed.PUMP_HOPE


@leaf_kernel
def _choose_what_is_learnt(noise: Noise, step: Step, update: Update) -> None:
    """Only real motion shows a joint's figures. Without it, the filter would fit them to its own noise."""
    for index in range(SIZE):
        update.is_learnt[index] = noise.is_learnt[index]
    for joint in range(5):
        lever, straining = update.levers[joint], step.middle[FLOW + joint] - step.middle[VELOCITY + joint]
        if abs(straining) * lever < assumed.LEAST_STRAINING:
            update.is_learnt[STIFFNESS + joint] = 0.0
            if joint in GEARED:
                update.is_learnt[PLAY + int(joint == GEARED[1])] = 0.0
        if abs(step.accelerations[joint]) * lever < assumed.LEAST_ACCELERATION:
            update.is_learnt[DAMPING + joint] = update.is_learnt[DELAY + joint] = 0.0


@kernel
def carry(transition: Floats, fade: Floats, errors: Floats) -> None:
    """Take errors of the state, the columns of `errors` (SIZE, n), on by one step."""
    moved = np.zeros((MOTION, errors.shape[1]))
    for index in range(SIZE):
        for row in range(MOTION):
            if transition[index, row] != 0.0:
                add_scaled(moved[row], errors[index], transition[index, row])
        if fade[index] != 1.0:
            add_scaled(errors[index], errors[index], fade[index] - 1.0)
    for row in range(MOTION):
        errors[row] = 0.0
        add_scaled(errors[row], moved[row], 1.0)


@leaf_kernel
def _add_noise(
    noise: Noise, x: Floats, step: Step, update: Update, is_driven: bool, covariance: Floats
) -> None:
    for index in range(MOTION, SIZE):
        if covariance[index, index] < noise.most_variance[index]:
            covariance[index, index] += STEP * noise.wander[index]
    for index in range(PUSH, PUSH + 2):
        covariance[index, index] += STEP * assumed.GUSTINESS**2 * (x[PUSH] ** 2 + x[PUSH + 1] ** 2)
    for joint in range(7):
        shake = assumed.JOINT_SHAKE / update.levers[joint] if joint < 5 else assumed.SWING_SHAKE
        row = VELOCITY + joint
        covariance[row, row] += STEP * (shake**2 + (assumed.FORCE_DOUBT * step.accelerations[joint]) ** 2)
    for joint in GEARED:  # within their play, the gears may meet at any moment
        closing = (step.middle[FLOW + joint] - step.middle[VELOCITY + joint]) * (1.0 - step.engaged[joint])
        covariance[VELOCITY + joint, VELOCITY + joint] += STEP * closing**2 / assumed.MEETING_TIME
    for joint in range(5):
        lever, flow, by_input = update.levers[joint], abs(update.inputs[joint]), update.by_input[joint]
        error = assumed.FLOW_ERROR / lever + assumed.FLOW_ERROR_SHARE * flow
        row = FLOW_ERROR + joint
        covariance[row, row] += STEP * (error if is_driven else assumed.FREE_FLOW / lever) ** 2
        variance = (assumed.LEAK / lever + assumed.FLOW_SHAKE * flow) ** 2 / STEP
        for row in range(MOTION):
            add_scaled(covariance[row], by_input, variance * by_input[row])


@leaf_kernel
def reading_of(x: Floats, sensor: int, ahead: float) -> float:
    """What a sensor reads `ahead` seconds after the state `x`. The first passive one counts from the arm."""
    reading = x[sensor] + ahead * x[VELOCITY + sensor]
    if sensor == ALPHA:
        reading += 0.5 * math.pi - x[1] - x[2] - ahead * (x[VELOCITY + 1] + x[VELOCITY + 2])
    return reading + (x[ZERO + sensor - ALPHA] if sensor >= ALPHA else 0.0)


@kernel
def correct(noise: Noise, x: Floats, covariance: Floats, measured: Floats, update: Update) -> None:
    """Take in `measured` (3, 7): readings or NaN, their times less the state's, and their variances."""
    sensed, gain, weights, spread = update.sensed, update.gain, update.weights, np.zeros((7, SIZE))
    sensed[:], gain[:], update.innovations[:] = 0.0, 0.0, 0.0
    for sensor in range(7):
        if abs(measured[0, sensor]) < math.inf:
            _set_sensed(sensed[sensor], sensor, measured[1, sensor])
            update.innovations[sensor] = measured[0, sensor] - reading_of(x, sensor, measured[1, sensor])
            for index in range(SIZE):
                if sensed[sensor, index] != 0.0:
                    add_scaled(spread[sensor], covariance[index], sensed[sensor, index])
    for sensor in range(7):
        for other in range(7):
            weights[sensor, other] = (spread[sensor] * sensed[other]).sum()
        rate = reading_of(x, sensor, 1.0) - reading_of(x, sensor, 0.0)
        variance = update.variances[sensor] = (
            weights[sensor, sensor] + measured[2, sensor] + (assumed.JITTER * rate) ** 2
        )
        weights[sensor, sensor] = max(variance, (update.innovations[sensor] / assumed.GATE) ** 2)
    ratios = np.minimum(update.innovations**2 / update.variances, 4 * assumed.GATE**2)
    update.surprises[:] = ratios + np.log(update.variances)
    invert(weights)
    for sensor in range(7):
        for other in range(7):
            add_scaled(gain[sensor], spread[other], weights[sensor, other])
    # Schmidt's filter: entries that are not learnt keep their variance, and still count for the others'.
    for sensor in range(7):
        learnt = gain[sensor] * update.is_learnt
        for index in range(SIZE):
            add_scaled(
                covariance[index], gain[sensor] if update.is_learnt[index] else learnt, -spread[sensor, index]
            )
        gain[sensor] = learnt
        add_scaled(x, learnt, update.innovations[sensor])
    for index in range(MOTION, SIZE):
        x[index] = min(max(x[index], noise.least[index]), noise.most[index])
    covariance[:] = 0.5 * (covariance + covariance.T)


@leaf_kernel
def _set_sensed(row: Floats, sensor: int, ahead: float) -> None:
    row[sensor], row[VELOCITY + sensor] = 1.0, ahead
    if sensor >= ALPHA:
        row[ZERO + sensor - ALPHA] = 1.0
    if sensor == ALPHA:
        row[1], row[2], row[VELOCITY + 1], row[VELOCITY + 2] = -1.0, -1.0, -ahead, -ahead


@kernel
def coast(plant: Plant, x: Floats, doubts: Floats, span: tuple[float, float, float], steps: int) -> Floats:
    """The states (steps, SIZE) after `x`, unmeasured. `span` is as for `set_flows`, for them all."""
    flows, step, states = empty_flows(SIZE), empty_step(), np.empty((steps, SIZE))
    dt = (span[1] - span[0]) / steps
    for k in range(steps):
        states[k] = states[k - 1] if k else x
        time = span[0] + k * dt
        set_flows(plant.valves, plant.history, states[k], doubts, (time, time + dt, span[2]), flows)
        advance(plant.model, states[k], flows.velocities, dt, step)
    return states


@kernel
def flows_under_way(plant: Plant, x: Floats, doubts: Floats, now: float, dt: float, steps: int) -> Floats:
    """The valves' velocities (steps, 5) from the commands up to `now`, and from the error in the flow."""
    flows, velocities = empty_flows(SIZE), np.empty((steps, 5))
    for k in range(steps):
        set_flows(plant.valves, plant.history, x, doubts, (now + k * dt, now + (k + 1) * dt, now), flows)
        left = math.exp(-k * dt / assumed.FLOW_ERROR_TIME)
        for joint in range(5):
            error = x[FLOW_ERROR + joint] * (plant.history.openings[-1, joint] != 0.0)
            velocities[k, joint] = flows.velocities[joint] + (1.0 - flows.open_shares[joint]) * left * error
    return velocities
