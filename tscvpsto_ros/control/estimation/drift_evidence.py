"""The compiled half of the joint watch: all five joints' filters, one sample on."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.estimation import drift_filter as drift
from tscvpsto_ros.control.estimation.drift_filter import GAIN, DriftFilter, Drive
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.model.actuator import (
    POSITION,
    VELOCITY,
    Actuators,
    History,
    acting_command,
    advance,
)
from tscvpsto_ros.model.compliance import yielding
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.pendulum import Pendulum, sway_in

# Each joint has two filters. The strict one takes the drive to be as exact as it should be, and is the first
# to notice a drift. The lenient one allows for any drive that works at all, and its word is proof.
STRICT, LENIENT = 0, 1
UNCONFIRMED = 0.03  # m at the tip that a joint is driven with a still reading, before that is set aside

_STILL = 0.01  # m/s at the tip
STEP = 0.01  # s
_CREEP = 0.001  # m/s at the tip by which a sound joint may sink on its valve; assumed
_SURE, _PROBABLE, _HINTED, _POSSIBLE = 4.0, 3.5, 2.0, 1.5  # standard deviations
_STEADY_TIME, _VAGUE = 1.5, 0.1  # s, and m/s at the tip
_UNSEEN_PULL = 3.0  # the shake that the filter takes to bend a joint as far as a unit of pull does
_SATURATION_NOISE = 0.02  # √s, of a joint's speed while the pump may be short


class WatchModel(NamedTuple):
    actuators: Actuators
    pendulum: Pendulum
    pump: Pump
    rated_flow: Floats  # (5,)
    supply: float  # m³/s that the drives share, or inf where commands have been held to it
    unseen_sway: float = 0.0  # rad: the deviation of a swing that is not measured, and still bends the joints


class Figures(NamedTuple):
    """Distances are metres at the tip."""

    levers: Floats  # (5,)
    unconfirmed: Floats  # (5,) how far each joint has been driven since its reading last moved
    least_drift: Floats  # (5, 2) that each filter is sure of
    most_drift: Floats  # (5, 2) that each filter cannot rule out
    likely_drift: Floats  # (5, 2) the largest that is all but sure to be there, at its fitted size
    hinted_drift: Floats  # (5, 2) the same, on weaker evidence
    likeliest: np.ndarray  # (5, 2) the onset that fits best


class Watch(NamedTuple):
    filters: DriftFilter  # each part with the leading shape (5, 2)
    nominal: Floats  # (5, STATES) the joints as their drives alone would have moved them
    moved_at: Floats  # (5, 2) the nominal and the filtered position when each reading last moved
    blind: Floats  # (5, SIZE) the strict filter's state, had it taken no sample since then
    drive_doubts: History  # standard deviations of the drives, in rad/s or m/s
    free_speeds: Floats  # (5,)
    swing: Floats  # (2,) from rest
    figures: Figures


@kernel
def full_speeds(pump: Pump, rated_flow: Floats, positions: Floats, directions: Floats) -> Floats:
    return np.array([rated_flow[j] / displacement(pump, j, positions[j], directions[j]) for j in range(5)])


@kernel
def _filter_of(all_: DriftFilter, j: int, k: int) -> DriftFilter:
    a, b, c, d, e, f, g, h, i, m = all_
    return DriftFilter(
        a[j, k], b[j, k], c[j, k], d[j, k], e[j, k], f[j, k], g[j, k], h[j, k], i[j, k], m[j, k]
    )


@kernel
def follow_sample(
    watch: Watch,
    model: WatchModel,
    history: History,
    time: float,
    steps: int,
    stamp: float,
    readings: Floats,
    variances: Floats,
    moved: np.ndarray,
    is_onset: bool,
) -> None:
    positions, figures = watch.filters.state[:, STRICT, POSITION].copy(), watch.figures
    figures.levers[:] = levers_at(model.pendulum.geometry, positions)
    for count in range(steps):
        _step(watch, model, history, time + count * STEP, positions)
    for axis, angle in enumerate(sway_in(model.pendulum, positions, readings)):
        if abs(angle) < math.inf:
            watch.swing[axis] = angle
    for joint in range(5):
        if moved[joint]:
            watch.moved_at[joint, 0] = watch.nominal[joint, POSITION]
            watch.moved_at[joint, 1] = watch.filters.state[joint, STRICT, POSITION]
            for row in range(drift.SIZE):
                watch.blind[joint, row] = watch.filters.state[joint, STRICT, row]
        lever = figures.levers[joint]
        # A swinging load can hold a driven joint still for a moment, which only the filter knows.
        driven = abs(watch.nominal[joint, POSITION] - watch.moved_at[joint, 0])
        expected = abs(watch.blind[joint, POSITION] - watch.moved_at[joint, 1])
        figures.unconfirmed[joint] = lever * min(driven, max(expected, 0.5 * driven))
        is_driven = abs(watch.nominal[joint, VELOCITY]) * lever > _STILL
        is_behind = is_driven and figures.unconfirmed[joint] > UNCONFIRMED
        for which in (STRICT, LENIENT):
            known = _filter_of(watch.filters, joint, which)
            if abs(readings[joint]) < math.inf and not is_behind:
                speed = known.state[VELOCITY]
                at_step = readings[joint] - (stamp - time - steps * STEP) * speed
                # A stamp is seldom good to better than 2 ms.
                drift.correct(known, stamp, at_step, variances[joint] + (0.002 * speed) ** 2)
            _weigh(known, stamp, figures, joint, which)
            if is_onset:
                drift.add_onset(known, stamp)


@kernel
def _step(watch: Watch, model: WatchModel, history: History, time: float, positions: Floats) -> None:
    pulls, velocities, levers = np.empty((5, 2)), np.empty(5), watch.figures.levers
    yielding(model.pendulum, positions, pulls)
    drawn = drawn_variance = shake = 0.0
    for joint in range(5):
        velocity = velocities[joint] = acting_command(model.actuators, history, joint, time)
        gain = GAIN + (2 if velocity < 0.0 else 0)
        share = abs(velocity) * displacement(model.pump, joint, positions[joint], velocity) / model.supply
        drawn += share * watch.filters.state[joint, STRICT, gain]
        drawn_variance += share**2 * watch.filters.covariance[joint, STRICT, gain, gain]
        before = watch.nominal[joint, VELOCITY]
        advance(model.actuators, joint, watch.nominal[joint], velocity, 0.0)
        shake += ((watch.nominal[joint, VELOCITY] - before) / STEP * levers[joint]) ** 2
    # The slew also throws the boom outward.
    shake = math.sqrt(shake + (watch.nominal[0, VELOCITY] ** 2 * levers[0]) ** 2)
    # A pump that is short slows every joint, which no valve reports.
    unsure = math.sqrt(drawn_variance)
    shortage = min(max((drawn + 2 * unsure - 0.95) / 0.1, 0.0), 1.0)
    for joint in range(5):
        velocity = velocities[joint] / max(drawn, 1.0)
        doubt = acting_command(model.actuators, watch.drive_doubts, joint, time)
        unseen_pull = _UNSEEN_PULL * model.unseen_sway * (abs(pulls[joint, 0]) + abs(pulls[joint, 1]))
        drive = Drive(
            velocity,
            model.rated_flow[joint] / displacement(model.pump, joint, positions[joint], velocity),
            math.hypot(doubt + watch.free_speeds[joint], shortage * (_SATURATION_NOISE + unsure) * velocity),
            pulls[joint, 0] * math.sin(watch.swing[0]) + pulls[joint, 1] * math.sin(watch.swing[1]),
            shortage,
            math.hypot(shake / levers[joint], unseen_pull),
        )
        matrix = drift.transition_for(model.actuators, joint, drive)
        drift.carry(matrix, watch.blind[joint])
        for which in (STRICT, LENIENT):
            drift.predict(_filter_of(watch.filters, joint, which), matrix, drive, STEP)


@leaf_kernel
def _weigh(known: DriftFilter, now: float, figures: Figures, joint: int, which: int) -> None:
    """Bound the drift over all onsets."""
    least = most = likely = hinted = best = 0.0
    for k in range(drift.ONSETS):
        if known.onsets[k] < now and known.weights[k] > 0.0:
            lever, span = figures.levers[joint], now - known.onsets[k]
            rate = abs(known.evidence[k]) / known.weights[k] * lever - _CREEP
            deviation = lever / math.sqrt(known.weights[k])
            least = max(least, (rate - _SURE * deviation) * span)
            most = max(most, (rate + _POSSIBLE * deviation) * span)
            # A short or vague fit is more often the work of a joint that bends.
            if rate > _HINTED * deviation and span > _STEADY_TIME and deviation < _VAGUE:
                hinted = max(hinted, rate * span)
                likely = max(likely, rate * span * (rate > _PROBABLE * deviation))
            if known.evidence[k] ** 2 / known.weights[k] > best:
                best, figures.likeliest[joint, which] = known.evidence[k] ** 2 / known.weights[k], k
    figures.least_drift[joint, which], figures.most_drift[joint, which] = least, most
    figures.likely_drift[joint, which], figures.hinted_drift[joint, which] = likely, hinted
