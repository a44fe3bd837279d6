"""The crane's state from noisy joint angles alone: a Kalman filter for each joint and each swing direction.

The filters run on a fixed grid of small steps, so measurements and commands may come at any times.
They take only what the judge believes, and give it the model against which it holds the swing's sensors.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.control.estimation.kalman import correct, propagate
from tscvpsto_ros.control.estimation.readings import Sample
from tscvpsto_ros.control.model import pendulum as inputs
from tscvpsto_ros.control.model.actuator import (
    DRIFT,
    OIL,
    POSITION,
    STATES,
    VELOCITY,
    Actuators,
    History,
    acting_command,
    advance,
    empty_history,
)
from tscvpsto_ros.control.model.compliance import yielding
from tscvpsto_ros.control.model.pendulum import Pendulum, swing_acceleration
from tscvpsto_ros.crane.model import Crane

# A swing direction's state: the angle from rest and its rate; the angle at rest, which an off-centre log or
# an encoder's zero moves; and the true swing acceleration over the model's, which corrects the period.
ANGLE, RATE, REST, RESPONSE = range(4)

# Each swing direction has two filters. The second is quick to learn a new angle at rest, which shows a drift.
# Three more copies take no samples: one since the reading last moved, which shows one that is stuck; and
# two that take turns to start from the quick filter, to fall back on once a drift has been found.
_MAIN, _QUICK, _BLIND, _RECENT, _EARLIER = range(5)
_FALLBACK_SPACING = 0.8  # s

_LONGEST_GAP = 5.0  # s without measurements after which the filters start afresh
_ABSURD = 1e3
_SWING_PRIOR = (0.1, 0.3, 0.004, 0.12)  # standard deviations
_SWING_WANDER = (0.0, 0.03, 0.001, 0.02)  # the same, per √s
_QUICK_REST_WANDER = 0.025
_SWING_DOUBT = 0.08  # √s: more of it for the rate, in proportion to the swing's acceleration
_RESPONSE_RANGE = (0.65, 1.4)


class State(NamedTuple):
    joints: Floats  # (5, STATES)
    swing: Floats  # (2, 4)

    @property
    def positions(self) -> Floats:
        return self.joints[:, POSITION]


class _Filter(NamedTuple):
    joints: Floats  # (5, STATES)
    swings: Floats  # (5, 2, 4)
    joint_covariance: Floats  # (5, STATES, STATES)
    swing_covariance: Floats  # (2, 2, 4, 4)
    expected: Floats  # (5, STATES) the joints as the commands alone would have moved them
    seen: Floats  # (5, 2) position and velocity at the end of the last step, before any correction
    unconfirmed: Floats  # (2,) rad between each swing's reading and its blind filter


class Estimator:
    """Positions are q1 to q5 and the two passive joints, in model units. Samples come in order."""

    def __init__(self, crane: Crane, actuators: Actuators, pendulum: Pendulum) -> None:
        self.history = empty_history()
        self._actuators = actuators
        self._pendulum = pendulum
        wander = np.zeros((5, STATES))
        wander[:, VELOCITY] = 0.03 * crane.limits.acceleration[1]
        wander[:, DRIFT] = 0.03 * crane.limits.velocity[1]
        self._wander = wander**2
        self._latest = np.full(7, math.nan)
        self._filter: _Filter | None = None
        self._time = self._fallback_at = 0.0
        self._rest = np.zeros(2)

    def twin(self) -> "Estimator":
        """A copy that goes on by itself, on the same commands."""
        twin = copy.copy(self)
        if self._filter:
            twin._filter, twin._latest = _copy(self._filter), self._latest.copy()
        return twin

    def start_afresh(self, positions: Floats, variances: Floats) -> None:
        """From positions (7,), with nothing known of their rates."""
        self._latest = positions.copy()
        self._start(self._time, variances)

    def set_pendulum(self, pendulum: Pendulum) -> None:
        """A new load has its own period and may hang askew."""
        self._pendulum = pendulum
        if self._filter:
            self._filter.swings[..., RESPONSE] = 1.0
            self._filter.swing_covariance[:] = np.diag(np.square(_SWING_PRIOR))

    def measure(self, sample: Sample, variances: Floats, moved: np.ndarray) -> None:
        """Take in a sample with `variances` (7,). `moved` (7,) says which readings have left their noise."""
        present = np.isfinite(sample.positions)
        self._latest[present] = sample.positions[present]
        if (
            self._filter is None
            or abs(sample.stamp - self._time) > _LONGEST_GAP
            or sample.jumps[present].any()
        ):
            self._start(sample.stamp, variances)
            return
        self._time = self._take(self._filter, self._time, sample, variances, moved)
        if abs(self._time - self._fallback_at) >= _FALLBACK_SPACING:
            swings, self._fallback_at = self._filter.swings, self._time
            swings[_EARLIER], swings[_RECENT] = swings[_RECENT], swings[_QUICK]
        # Only an absurd measurement does this, and it must not spoil the ones that follow.
        if not abs(self._filter.swings.sum() + self._filter.joints.sum()) < _ABSURD:
            self._start(sample.stamp, variances)

    def state(self, now: float, pending: Sequence[Sample], variances: Floats) -> State | None:
        """The state at `now`, after the `pending` samples too; None until every joint has been heard."""
        if self._filter is None:
            return None
        ahead, time = _copy(self._filter), self._time
        for sample in pending:
            time = self._take(ahead, time, sample, variances, np.zeros(7, dtype=bool))
        self._advance(ahead, time, now)
        return State(ahead.joints, ahead.swings[_MAIN])

    def swing_error(self, positions: Floats) -> float:
        """The squared angle in rad² between the swing in a sample's `positions` (7,) and the estimate."""
        if self._filter is None:
            return 0.0
        boom, arm = self._filter.joints[1:3, POSITION]
        read = positions[5:] + (boom + arm - math.pi / 2, 0.0)
        return float(np.nansum((read - self._filter.swings[_MAIN][:, [ANGLE, REST]].sum(axis=1)) ** 2))

    def swing_evidence(self) -> tuple[Floats, Floats]:
        """The two arguments of `SensorJudge.judge_swing`."""
        if self._filter is None:
            return np.zeros(2), np.zeros(2)
        return self._filter.unconfirmed, self._filter.swings[_QUICK, :, REST] - self._rest

    def forget_swing_evidence(self, is_still: Sequence[bool]) -> None:
        """Take the load to hang free from now on. A direction that `is_still` hangs as it reads."""
        if self._filter:
            swings = self._filter.swings
            swings[_BLIND:], self._filter.unconfirmed[:] = swings[_MAIN], 0.0
            for axis in np.flatnonzero(is_still):
                swings[_BLIND, axis] = 0.0, 0.0, swings[_MAIN, axis, [ANGLE, REST]].sum(), 1.0
            self._rest = swings[_QUICK, :, REST].copy()

    def distrust_joint(self, joint: int) -> None:
        """Undo what a false reading has done to a joint's motion. `place` then gives it its position."""
        if self._filter:
            known = self._filter
            position, state = known.joints[joint, POSITION], known.joints[joint]
            state[:] = known.expected[joint]
            state[[OIL, POSITION]] += position - state[POSITION]
            known.seen[joint] = known.joints[joint, [POSITION, VELOCITY]]

    def place(self, joint: int, stamp: float, position: float) -> None:
        """Shift a joint that has no sensor, so that it was at `position` at `stamp`."""
        if self._filter:
            state = self._filter.joints[joint]
            shift = position + (self._time - stamp) * state[VELOCITY] - state[POSITION]
            state[[OIL, POSITION]] += shift
            self._filter.seen[joint, 0] += shift

    def distrust_swing(self, axis: int, is_stuck: bool) -> None:
        """Go on from the filter that a stuck or drifting reading has misled least."""
        if self._filter:
            swings = self._filter.swings
            swings[_MAIN, axis] = swings[_BLIND if is_stuck else _EARLIER, axis]
            if not is_stuck:
                swings[_MAIN, axis, REST] = self._rest[axis]

    def _take(
        self, known: _Filter, time: float, sample: Sample, variances: Floats, moved: np.ndarray
    ) -> float:
        time = self._advance(known, time, sample.stamp)
        _correct(known, variances, sample.positions, moved, sample.stamp - time)
        return time

    def _advance(self, known: _Filter, time: float, until: float) -> float:
        steps = round(min(max(until - time, 0.0), _LONGEST_GAP) / self._actuators.step)
        _predict(known, self._actuators, self._pendulum, self._wander, self.history, time, steps)
        return time + steps * self._actuators.step

    def _start(self, stamp: float, variances: Floats) -> None:
        if np.isnan(self._latest).any():
            return
        joints, swings, covariance = np.zeros((5, STATES)), np.zeros((5, 2, 4)), np.zeros((5, STATES, STATES))
        joints[:, OIL] = joints[:, POSITION] = self._latest[:5]
        covariance[:, OIL : POSITION + 1, OIL : POSITION + 1] = variances[:5, None, None]
        swings[..., ANGLE] = (
            self._latest[5] + self._latest[1] + self._latest[2] - math.pi / 2,
            self._latest[6],
        )
        swings[..., RESPONSE] = 1.0
        swing_covariance = np.tile(np.diag(np.square(_SWING_PRIOR)), (2, 2, 1, 1))
        swing_covariance[_QUICK, :, REST, REST] = _SWING_PRIOR[ANGLE] ** 2
        seen = joints[:, POSITION : VELOCITY + 1].copy()
        self._time = stamp
        self._filter = _Filter(joints, swings, covariance, swing_covariance, joints.copy(), seen, np.zeros(2))


def _copy(known: _Filter) -> _Filter:
    return _Filter(*(part.copy() for part in known))


@kernel
def _predict(
    known: _Filter,
    actuators: Actuators,
    body: Pendulum,
    wander: Floats,
    history: History,
    time: float,
    steps: int,
) -> None:
    step, joints, angles = actuators.step, known.joints, known.swings[_MAIN, :, ANGLE]
    x, pulls = np.empty(inputs.INPUTS), np.empty((5, 2))
    yielding(body, joints[:, POSITION].copy(), pulls)
    for count in range(steps):
        for joint in range(5):
            command = acting_command(actuators, history, joint, time + count * step)
            pull = pulls[joint, 0] * math.sin(angles[0]) + pulls[joint, 1] * math.sin(angles[1])
            advance(actuators, joint, joints[joint], command, pull)
            advance(actuators, joint, known.expected[joint], command, pull)
            propagate(known.joint_covariance[joint], actuators.transition[joint])
            for row in range(STATES):
                known.joint_covariance[joint, row, row] += wander[joint, row] * step
            position, velocity = joints[joint, POSITION], joints[joint, VELOCITY]
            # Corrections to a joint's velocity are accelerations that the grapple has felt too.
            x[inputs.DDQ + joint] = (velocity - known.seen[joint, 1]) / step
            x[inputs.Q + joint] = known.seen[joint, 0] = position
            x[inputs.DQ + joint] = known.seen[joint, 1] = velocity
        for which in range(len(known.swings)):
            accelerations = _accelerations(known.swings[which], body, x, step)
            if which <= _QUICK:
                _spread(known.swings[which], known.swing_covariance[which], accelerations, body, x, step)
            for axis in range(2):
                swing = known.swings[which, axis]
                swing[RATE] += step * swing[RESPONSE] * accelerations[axis]
                swing[ANGLE] = x[inputs.SWING + axis] + 0.5 * step * swing[RATE]
        for axis in range(2):
            known.swing_covariance[_QUICK, axis, REST, REST] += _QUICK_REST_WANDER**2 * step


@kernel
def _accelerations(swing: Floats, body: Pendulum, x: Floats, step: float) -> tuple[float, float]:
    """Of the swing in the middle of the step, which is left in `x`."""
    for axis in range(2):
        x[inputs.SWING + axis] = swing[axis, ANGLE] + 0.5 * step * swing[axis, RATE]
        x[inputs.SWING_RATE + axis] = swing[axis, RATE]
    return swing_acceleration(body, x)


@kernel
def _spread(
    swing: Floats,
    covariances: Floats,
    accelerations: tuple[float, float],
    body: Pendulum,
    x: Floats,
    step: float,
) -> None:
    """Take a swing filter's covariances one step on."""
    transition = np.eye(4)
    for axis in range(2):
        x[inputs.SWING + axis] += 1e-4
        stiffness = (swing_acceleration(body, x)[axis] - accelerations[axis]) / 1e-4
        x[inputs.SWING + axis] -= 1e-4
        transition[ANGLE, RATE] = step
        transition[RATE, ANGLE] = step * swing[axis, RESPONSE] * stiffness
        transition[RATE, RESPONSE] = step * accelerations[axis]
        covariance = covariances[axis]
        propagate(covariance, transition)
        for row in range(4):
            if covariance[row, row] < _SWING_PRIOR[row] ** 2:
                covariance[row, row] += _SWING_WANDER[row] ** 2 * step
        covariance[RATE, RATE] += (_SWING_DOUBT * accelerations[axis]) ** 2 * step


@kernel
def _correct(known: _Filter, variances: Floats, positions: Floats, moved: np.ndarray, ahead: float) -> None:
    """`ahead` is the measurement's time less the filter's."""
    joints, swings = known.joints, known.swings
    sensed = np.zeros(STATES)
    sensed[POSITION], sensed[VELOCITY] = 1.0, ahead
    for joint in range(5):
        if abs(positions[joint]) < math.inf:
            # A stamp is seldom good to better than 2 ms.
            variance = variances[joint] + (0.002 * joints[joint, VELOCITY]) ** 2
            correct(joints[joint], known.joint_covariance[joint], sensed, positions[joint], variance)
    sensed = np.zeros(4)
    sensed[ANGLE], sensed[RATE], sensed[REST] = 1.0, ahead, 1.0
    arm = joints[1, POSITION] + joints[2, POSITION] + ahead * (joints[1, VELOCITY] + joints[2, VELOCITY])
    for axis in range(2):
        angle, variance = (
            positions[5 + axis] + (arm - 0.5 * math.pi if axis == 0 else 0.0),
            variances[5 + axis],
        )
        if not abs(angle) < math.inf:
            continue
        for which in (_MAIN, _QUICK):
            swing = swings[which, axis]
            correct(swing, known.swing_covariance[which, axis], sensed, angle, variance)
            swing[RESPONSE] = min(max(swing[RESPONSE], _RESPONSE_RANGE[0]), _RESPONSE_RANGE[1])
        if moved[5 + axis]:
            for row in range(4):
                swings[_BLIND, axis, row] = swings[_MAIN, axis, row]
        known.unconfirmed[axis] = abs(angle - (sensed * swings[_BLIND, axis]).sum())
