"""The crane's state from noisy joint angles alone: a Kalman filter for each joint and each swing direction.

The filters run on a fixed grid of small steps, so measurements and commands may come at any times.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.control.estimation.kalman import correct, propagate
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

_LONGEST_GAP = 5.0  # s without measurements after which the filters start afresh
_OLDEST = 0.25  # s by which a measurement may be behind the newest and still be used
_ABSURD = 1e3
_SLIP_MEMORY = 0.7  # s
_SWING_PRIOR = (0.1, 0.3, 0.004, 0.12)  # standard deviations
_SWING_WANDER = (0.0, 0.03, 0.001, 0.02)  # the same, per √s
_SWING_DOUBT = 0.08  # √s: more of it for the rate, in proportion to the swing's acceleration
_RESPONSE_RANGE = (0.65, 1.4)


class State(NamedTuple):
    joints: Floats  # (5, STATES)
    swing: Floats  # (2, 4)
    slip: Floats  # (5,) how far each joint has lately fallen short of its commands, rad or m
    travel: Floats  # (5,) how far it was told to go meanwhile

    @property
    def positions(self) -> Floats:
        return self.joints[:, POSITION]


class _Filter(NamedTuple):
    state: State
    joint_covariance: Floats  # (5, STATES, STATES)
    swing_covariance: Floats  # (2, 4, 4)
    expected: Floats  # (5, STATES) the joints as the commands alone would have moved them
    seen: Floats  # (5, 2) position and velocity at the end of the last step, before any correction


class _Noise(NamedTuple):
    sensors: Floats  # (7,) variances
    joints: Floats  # (5, STATES) variances per second


class Estimator:
    """Positions are q1 to q5 and the two passive joints, in model units."""

    def __init__(self, crane: Crane, actuators: Actuators, pendulum: Pendulum) -> None:
        self.history = empty_history()
        self.stamps = np.full(7, -math.inf)  # of each joint's newest measurement
        self._actuators = actuators
        self._pendulum = pendulum
        wander = np.zeros((5, STATES))
        wander[:, VELOCITY] = 0.03 * crane.limits.acceleration[1]
        wander[:, DRIFT] = 0.03 * crane.limits.velocity[1]
        self._noise = _Noise(np.maximum(crane.dynamics.noise, 1e-4) ** 2, wander**2)
        self._latest = np.full(7, math.nan)
        self._filter: _Filter | None = None
        self._time = 0.0

    def reset(self) -> None:
        """Forget everything, as when the clock has jumped."""
        self.history = empty_history()
        self.stamps.fill(-math.inf)
        self._latest.fill(math.nan)
        self._filter = None

    def forget_slip(self) -> None:
        """A joint that was blocked in the last move may be free in the next."""
        if self._filter:
            self._filter.state.slip[:] = self._filter.state.travel[:] = 0.0

    def set_pendulum(self, pendulum: Pendulum) -> None:
        """A new load has its own period and may hang askew."""
        self._pendulum = pendulum
        if self._filter:
            self._filter.state.swing[:, RESPONSE] = 1.0
            self._filter.swing_covariance[:] = np.diag(np.square(_SWING_PRIOR))

    def measure(self, stamp: float, positions: Floats) -> None:
        """Take in positions (7,), NaN where a joint is not in this measurement."""
        present = np.isfinite(positions)
        if self._filter and _OLDEST < self._time - stamp <= _LONGEST_GAP:
            return
        self.stamps[present], self._latest[present] = stamp, positions[present]
        if self._filter is None or abs(stamp - self._time) > _LONGEST_GAP:
            self._start(stamp)
        else:
            steps = max(round((stamp - self._time) / self._actuators.step), 0)
            _predict(
                self._filter, self._actuators, self._pendulum, self._noise, self.history, self._time, steps
            )
            self._time += steps * self._actuators.step
            _correct(self._filter, self._noise, positions, stamp - self._time)
            # Only an absurd measurement does this, and it must not spoil the ones that follow.
            if not abs(self._filter.state.swing.sum() + self._filter.state.joints.sum()) < _ABSURD:
                self._start(stamp)

    def state(self, now: float) -> State | None:
        """The state carried forward to `now`, or None until every joint has been heard."""
        if self._filter is None:
            return None
        ahead = _Filter(
            State(*(part.copy() for part in self._filter.state)), *(p.copy() for p in self._filter[1:])
        )
        steps = round(min(max(now - self._time, 0.0), _LONGEST_GAP) / self._actuators.step)
        _predict(ahead, self._actuators, self._pendulum, self._noise, self.history, self._time, steps)
        return ahead.state

    def _start(self, stamp: float) -> None:
        if np.isnan(self._latest).any():
            return
        joints, swing, covariance = np.zeros((5, STATES)), np.zeros((2, 4)), np.zeros((5, STATES, STATES))
        joints[:, OIL] = joints[:, POSITION] = self._latest[:5]
        covariance[:, OIL : POSITION + 1, OIL : POSITION + 1] = self._noise.sensors[:5, None, None]
        swing[:, ANGLE] = self._latest[5] + self._latest[1] + self._latest[2] - math.pi / 2, self._latest[6]
        swing[:, RESPONSE] = 1.0
        self._time = stamp
        self._filter = _Filter(
            State(joints, swing, np.zeros(5), np.zeros(5)),
            covariance,
            np.tile(np.diag(np.square(_SWING_PRIOR)), (2, 1, 1)),
            joints.copy(),
            joints[:, POSITION : VELOCITY + 1].copy(),
        )


@kernel
def _predict(
    known: _Filter,
    actuators: Actuators,
    body: Pendulum,
    noise: _Noise,
    history: History,
    time: float,
    steps: int,
) -> None:
    step, state = actuators.step, known.state
    x, pulls = np.empty(inputs.INPUTS), np.empty((5, 2))
    yielding(body, state.joints[:, POSITION].copy(), pulls)
    for count in range(steps):
        for joint in range(5):
            command = acting_command(actuators, history, joint, time + count * step)
            before = known.expected[joint, POSITION]
            pull = pulls[joint, 0] * math.sin(state.swing[0, ANGLE]) + pulls[joint, 1] * math.sin(
                state.swing[1, ANGLE]
            )
            advance(actuators, joint, state.joints[joint], command, pull)
            advance(actuators, joint, known.expected[joint], command, pull)
            propagate(known.joint_covariance[joint], actuators.transition[joint])
            for row in range(STATES):
                known.joint_covariance[joint, row, row] += noise.joints[joint, row] * step
            position, velocity = state.joints[joint, POSITION], state.joints[joint, VELOCITY]
            told, moved = known.expected[joint, POSITION] - before, position - known.seen[joint, 0]
            state.slip[joint] += told - moved - state.slip[joint] * step / _SLIP_MEMORY
            state.travel[joint] += abs(told) - state.travel[joint] * step / _SLIP_MEMORY
            # Corrections to a joint's velocity are accelerations that the grapple has felt too.
            x[inputs.DDQ + joint] = (velocity - known.seen[joint, 1]) / step
            x[inputs.Q + joint] = known.seen[joint, 0] = position
            x[inputs.DQ + joint] = known.seen[joint, 1] = velocity
        _predict_swing(known, body, x, step)


@kernel
def _predict_swing(known: _Filter, body: Pendulum, x: Floats, step: float) -> None:
    swing = known.state.swing
    for axis in range(2):
        x[inputs.SWING + axis] = swing[axis, ANGLE] + 0.5 * step * swing[axis, RATE]
        x[inputs.SWING_RATE + axis] = swing[axis, RATE]
    accelerations = swing_acceleration(body, x)
    transition = np.eye(4)
    for axis in range(2):
        x[inputs.SWING + axis] += 1e-4
        stiffness = (swing_acceleration(body, x)[axis] - accelerations[axis]) / 1e-4
        x[inputs.SWING + axis] -= 1e-4
        transition[ANGLE, RATE] = step
        transition[RATE, ANGLE] = step * swing[axis, RESPONSE] * stiffness
        transition[RATE, RESPONSE] = step * accelerations[axis]
        covariance = known.swing_covariance[axis]
        propagate(covariance, transition)
        for row in range(4):
            if covariance[row, row] < _SWING_PRIOR[row] ** 2:
                covariance[row, row] += _SWING_WANDER[row] ** 2 * step
        covariance[RATE, RATE] += (_SWING_DOUBT * accelerations[axis]) ** 2 * step
        swing[axis, RATE] += step * swing[axis, RESPONSE] * accelerations[axis]
        swing[axis, ANGLE] = x[inputs.SWING + axis] + 0.5 * step * swing[axis, RATE]


@kernel
def _correct(known: _Filter, noise: _Noise, positions: Floats, ahead: float) -> None:
    """`ahead` is the measurement's time less the filter's."""
    joints, swing = known.state.joints, known.state.swing
    sensed = np.zeros(STATES)
    sensed[POSITION], sensed[VELOCITY] = 1.0, ahead
    for joint in range(5):
        if abs(positions[joint]) < math.inf:
            # A stamp is seldom good to better than 2 ms.
            variance = noise.sensors[joint] + (0.002 * joints[joint, VELOCITY]) ** 2
            correct(joints[joint], known.joint_covariance[joint], sensed, positions[joint], variance)
    sensed = np.zeros(4)
    sensed[ANGLE], sensed[RATE], sensed[REST] = 1.0, ahead, 1.0
    arm = joints[1, POSITION] + joints[2, POSITION] + ahead * (joints[1, VELOCITY] + joints[2, VELOCITY])
    for axis in range(2):
        angle = positions[5 + axis] + (arm - 0.5 * math.pi if axis == 0 else 0.0)
        if abs(angle) < math.inf:
            correct(swing[axis], known.swing_covariance[axis], sensed, angle, noise.sensors[5 + axis])
            swing[axis, RESPONSE] = min(max(swing[axis, RESPONSE], _RESPONSE_RANGE[0]), _RESPONSE_RANGE[1])
