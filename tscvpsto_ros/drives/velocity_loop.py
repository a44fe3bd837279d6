"""From joint velocities to spool openings, with feedback from the joints.

A valve's gain and dead band change with the oil's temperature and with wear, and at full reach an error of
2 % of the stroke moves the tip by 0.2 m/s. The slew's resonance allows no stiff feedback, so a Kalman filter
learns both figures, for each direction, from how the joint answers. A soft position loop removes the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.estimation.freshness import MAX_AGE
from tscvpsto_ros.control.estimation.kalman import correct, propagate
from tscvpsto_ros.control.model.actuator import (
    NOMINAL_STEP,
    POSITION,
    STATES,
    VELOCITY,
    Actuators,
    advance,
    discretise,
)
from tscvpsto_ros.control.model.compliance import yielding
from tscvpsto_ros.control.model.pendulum import Pendulum, pendulum_of
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.crane.model import Crane

# A joint's filter holds its position; how early it answers, in seconds; for positive and then negative motion
# the valve's gain and its dead band beyond the crane file's; and the load's pull over an empty grapple's.
_PLACE, _EARLY, _GAIN, _BAND, _LOAD, _SIZE = 0, 1, 2, 3, 6, 7
_FIRST_GUESS = (math.nan, 0.0, 1.0, 0.0, 1.0, 0.0, 1.3)
_PRIOR = (0.0, 0.03, 0.15, 0.025, 0.15, 0.025, 0.6)  # standard deviations
_WANDER = (0.0, 0.005, 0.02, 0.005, 0.02, 0.005, 0.1)  # the same, per √s
_GAIN_RANGE = (0.65, 1.5)
_BAND_RANGE = 0.06  # beyond the crane file's dead band, or that which the valve's reports show
# What passes through the actuator model: a signal for each of the valve's four figures, the pull, the demand.
_PULL, _DEMAND, _SIGNALS = 4, 5, 6

_FEEDBACK = 1.0  # 1/s, at most
_FEEDBACK_SHARE = 0.5  # of the rate at which a joint's resonance dies away; much more would feed it
_ERROR_MEMORY = 1.0  # s
_MOST_FEEDBACK = 0.1  # of the rated flow
_LEAST_FLOW = 5e-4  # of the rated flow; less is not worth crossing the dead band for
_LONGEST_GAP = 0.5  # s
_PAST_STEPS = round(MAX_AGE / NOMINAL_STEP)


class _Plumbing(NamedTuple):
    actuators: Actuators
    pendulum: Pendulum
    pump: Pump
    rated_flow: Floats  # (6,)
    dead_band: Floats  # (6,)
    open_step: float  # how far a spool moves in one of the actuators' steps
    close_step: float
    noise: Floats  # (5,) variances
    feedback: Floats  # (5,) 1/s


class _Loop(NamedTuple):
    filters: Floats  # (5, _SIZE)
    covariance: Floats  # (5, _SIZE, _SIZE)
    openings: Floats  # (6,) signed like the joint's motion
    demand: Floats  # (5,) after any scaling
    spools: Floats  # (5,)
    waiting: Floats  # (steps of dead time + 1, 5, _SIGNALS) on their way to the joints, the newest first
    answers: Floats  # (5, _SIGNALS, STATES)
    error: Floats  # (5,) position that each joint owes
    swing: Floats  # (2,) from the vertical, as last measured
    reported_bands: Floats  # (5, 2) beyond the crane file's, for positive and negative motion
    past: Floats  # (_PAST_STEPS, 5, _SIZE) how far each figure moved each joint in the last steps, as a ring
    newest: np.ndarray  # (1,) its index


class VelocityLoop:
    """Times are seconds on a steady clock, and joints are in model units.

    Attributes:
        extends: (6,) 1 where extending a cylinder moves its joint the positive way, and else -1.
        flows: (6,) m³/s that the last openings draw from the pump.
    """

    def __init__(self, crane: Crane) -> None:
        valves, actuators = crane.dynamics.valves, discretise(crane.dynamics, NOMINAL_STEP)
        steps = (NOMINAL_STEP / valves.open_time, NOMINAL_STEP / valves.close_time)
        noise = np.maximum(crane.dynamics.noise[:5], 1e-4) ** 2
        decay = 2 * math.pi * crane.dynamics.resonance * crane.dynamics.damping_ratio
        feedback = np.minimum(_FEEDBACK_SHARE * decay, _FEEDBACK)
        self._plumbing = _Plumbing(
            actuators,
            pendulum_of(crane, None),
            crane.pump,
            valves.rated_flow,
            valves.dead_band,
            *steps,
            noise,
            feedback,
        )
        middle = crane.limits.position.mean(axis=0)
        levers = [lever_arm(cylinder.linkage, middle[[j]])[0] for j, cylinder in enumerate(crane.cylinders)]
        self.extends = np.sign([*levers, 1.0])
        self._loop = _Loop(
            np.tile(_FIRST_GUESS, (5, 1)),
            np.tile(np.diag(np.square(_PRIOR)), (5, 1, 1)),
            np.zeros(6),
            np.zeros(5),
            np.zeros(5),
            np.zeros((round(actuators.delay.max() / NOMINAL_STEP) + 1, 5, _SIGNALS)),
            np.zeros((5, _SIGNALS, STATES)),
            np.zeros(5),
            np.zeros(2),
            np.zeros((5, 2)),
            np.zeros((_PAST_STEPS, 5, _SIZE)),
            np.zeros(1, dtype=np.int64),
        )
        self._time = -math.inf
        self.flows = np.zeros(6)
        self._reckoned = np.zeros(5, dtype=bool)
        # Compile now, not while the crane moves.
        _predict(self._plumbing, self._loop, 0)
        _correct(self._plumbing, self._loop, np.full(7, math.nan), 0.0)
        _open(self._plumbing, self._loop, np.zeros(5), 0.0, self.flows)

    @property
    def dead_bands(self) -> Floats:
        """(5, 2) for extending and retracting, as learnt from how the joints answer."""
        filters = self._loop.filters
        sides = self._plumbing.dead_band[:5, None] + filters[:, _BAND:_LOAD:2] / filters[:, _GAIN:_LOAD:2]
        return np.where(self.extends[:5, None] > 0, sides, sides[:, ::-1])

    def measure(self, now: float, positions: Floats, variances: Floats, delay: float) -> None:
        """Take in positions (7,) from `delay` seconds ago, NaN where there is none to believe."""
        self._catch_up(now)
        self._plumbing.noise[:] = variances[:5]
        _correct(self._plumbing, self._loop, positions, now - delay - self._time)
        self._reckoned &= np.isnan(positions[:5])

    def reckon(self, now: float, positions: Floats, delay: float) -> None:
        """Like `measure`, for positions (5,) by dead reckoning, where a joint's sensor is at fault."""
        for joint in np.flatnonzero(np.isfinite(positions) & ~self._reckoned):
            # The false readings have taught it wrong figures.
            self._loop.filters[joint, _PLACE], self._loop.error[joint] = math.nan, 0.0
            self._loop.covariance[joint], self._reckoned[joint] = np.diag(np.square(_PRIOR)), True
        self._catch_up(now)
        _correct(self._plumbing, self._loop, np.append(positions, [math.nan] * 2), now - delay - self._time)

    def allow_dead_bands(self, joint: int, bands: Floats) -> None:
        """The valve's reports show these dead bands (2,), extending and retracting, so they may be learnt."""
        sides = bands if self.extends[joint] > 0 else bands[::-1]
        self._loop.reported_bands[joint] = np.maximum(sides, 0.0) - self._plumbing.dead_band[joint]

    def openings(self, now: float, velocities: Floats, grapple_flow: float) -> Floats:
        """Shares of each valve's range (6,), positive to extend, for velocities (5,) and a flow in m³/s."""
        self._catch_up(now)
        _open(self._plumbing, self._loop, velocities, grapple_flow, self.flows)
        return self._loop.openings * self.extends

    def _catch_up(self, now: float) -> None:
        self._time = max(self._time, now - _LONGEST_GAP)
        steps = round((now - self._time) / NOMINAL_STEP)
        if steps > 0:
            _predict(self._plumbing, self._loop, steps)
            self._time += steps * NOMINAL_STEP


@leaf_kernel
def _top_speed(plumbing: _Plumbing, loop: _Loop, joint: int, direction: float) -> float:
    """The joint's speed at the valve's rated flow."""
    return plumbing.rated_flow[joint] / displacement(
        plumbing.pump, joint, loop.filters[joint, _PLACE], direction
    )


@leaf_kernel
def _move_spool(plumbing: _Plumbing, loop: _Loop, joint: int, signals: Floats) -> None:
    spool, band = loop.spools[joint], plumbing.dead_band[joint]
    way = loop.openings[joint] - spool
    most = plumbing.close_step if way * spool < 0.0 else plumbing.open_step
    spool = loop.spools[joint] = spool + min(max(way, -most), most)
    for signal in range(_DEMAND):
        signals[signal] = 0.0
    signals[_DEMAND] = loop.demand[joint]
    side = 2 if spool < 0.0 else 0
    if abs(spool) > max(band + loop.filters[joint, _BAND + side] / loop.filters[joint, _GAIN + side], 0.0):
        slope = math.copysign(_top_speed(plumbing, loop, joint, spool), spool) / (1.0 - band)
        signals[side], signals[side + 1] = slope * (abs(spool) - band), -slope


@leaf_kernel
def _answer(plumbing: _Plumbing, loop: _Loop, joint: int, pull: float, sensitivity: Floats) -> None:
    """Take the signals one step on, and fill in how far each of the filter's figures moves the joint."""
    late = round(plumbing.actuators.delay[joint] / plumbing.actuators.step)
    for age in range(late, 0, -1):
        for signal in range(_SIGNALS):
            loop.waiting[age, joint, signal] = loop.waiting[age - 1, joint, signal]
    _move_spool(plumbing, loop, joint, loop.waiting[0, joint])
    for signal in range(_SIGNALS):
        answer = loop.answers[joint, signal]
        place, speed = answer[POSITION], answer[VELOCITY]
        advance(
            plumbing.actuators, joint, answer, loop.waiting[late, joint, signal], pull * (signal == _PULL)
        )
        if signal == _DEMAND:
            loop.error[joint] += answer[POSITION] - place
            sensitivity[_EARLY] = answer[VELOCITY] - speed
        else:
            sensitivity[_GAIN + signal] = answer[POSITION] - place


@kernel
def _predict(plumbing: _Plumbing, loop: _Loop, steps: int) -> None:
    step, transition, pulls = plumbing.actuators.step, np.eye(_SIZE), np.zeros((5, 2))
    if not np.isnan(loop.filters[:, _PLACE]).any():
        yielding(plumbing.pendulum, loop.filters[:, _PLACE].copy(), pulls)
    for joint in range(5):
        state, covariance, sensitivity = loop.filters[joint], loop.covariance[joint], transition[_PLACE]
        pull = pulls[joint, 0] * math.sin(loop.swing[0]) + pulls[joint, 1] * math.sin(loop.swing[1])
        for count in range(steps):
            _answer(plumbing, loop, joint, pull, sensitivity)
            for row in range(1, _SIZE):
                loop.past[(loop.newest[0] + count + 1) % _PAST_STEPS, joint, row] = sensitivity[row]
                state[_PLACE] += state[row] * sensitivity[row]
                # Giving way to the load is no error of the valve's, and fighting it would feed the swing.
                loop.error[joint] -= state[row] * sensitivity[row] * (row != _LOAD)
            loop.error[joint] *= 1.0 - step / _ERROR_MEMORY
            propagate(covariance, transition)
            # The model is least sure while the joint is fast or accelerates, and while the load swings.
            stray = (0.002 + 0.01 * math.hypot(loop.swing[0], loop.swing[1])) * _top_speed(
                plumbing, loop, joint, 1.0
            )
            stray += 0.02 * (abs(sensitivity[_EARLY]) / step + abs(loop.answers[joint, _DEMAND, VELOCITY]))
            covariance[_PLACE, _PLACE] += stray * stray * step
            for row in range(1, _SIZE):
                if covariance[row, row] < _PRIOR[row] ** 2:
                    covariance[row, row] += _WANDER[row] ** 2 * step
    loop.newest[0] = (loop.newest[0] + steps) % _PAST_STEPS


@kernel
def _correct(plumbing: _Plumbing, loop: _Loop, positions: Floats, ahead: float) -> None:
    """`ahead` is the measurement's time less the filters'."""
    back = min(max(round(-ahead / plumbing.actuators.step), 0), _PAST_STEPS)
    ahead += back * plumbing.actuators.step
    places = np.empty(5)
    for joint in range(5):
        state, covariance = loop.filters[joint], loop.covariance[joint]
        sensed = np.zeros(_SIZE)
        for age in range(back):
            for row in range(1, _SIZE):
                sensed[row] -= loop.past[(loop.newest[0] - age) % _PAST_STEPS, joint, row]
        since = -(sensed[1:] * state[1:]).sum()
        sensed[_PLACE], before, places[joint] = 1.0, state[_PLACE], state[_PLACE] - since
        if not abs(positions[joint]) < math.inf:
            continue
        speed = loop.answers[joint, _DEMAND, VELOCITY]
        place = positions[joint] - ahead * speed
        # Messages are a few milliseconds late or early.
        variance = plumbing.noise[joint] + (0.005 * speed) ** 2
        if (place + since - before) ** 2 < 25.0 * (covariance[_PLACE, _PLACE] + variance):
            correct(state, covariance, sensed, place, variance)
            loop.error[joint] -= state[_PLACE] - before
        else:
            # The first measurement, or a joint that something has stopped: that says nothing about its valve.
            state[_PLACE] = place + since
            for row in range(_SIZE):
                covariance[_PLACE, row] = covariance[row, _PLACE] = variance * (row == _PLACE)
        for side in range(2):
            gain, band = _GAIN + 2 * side, _BAND + 2 * side
            reported = loop.reported_bands[joint, side] * state[gain]
            state[gain] = min(max(state[gain], _GAIN_RANGE[0]), _GAIN_RANGE[1])
            state[band] = min(
                max(state[band], min(reported, 0.0) - _BAND_RANGE), max(reported, 0.0) + _BAND_RANGE
            )
    for axis, angle in enumerate((positions[5] + places[1] + places[2] - 0.5 * math.pi, positions[6])):
        if abs(angle) < math.inf:
            loop.swing[axis] = angle


@leaf_kernel
def _open(plumbing: _Plumbing, loop: _Loop, velocities: Floats, grapple_flow: float, flows: Floats) -> None:
    """Set the openings. All flows shrink by one factor when oil is short, so the tip keeps its direction."""
    rated, openings = plumbing.rated_flow, loop.openings
    flows[5] = grapple_flow
    total, strain = abs(grapple_flow), abs(grapple_flow) / rated[5]
    for joint in range(5):
        flows[joint] = 0.0
        if velocities[joint] == 0.0:
            loop.error[joint] = 0.0
            continue
        most = _MOST_FEEDBACK * _top_speed(plumbing, loop, joint, velocities[joint])
        velocity = velocities[joint] + min(max(plumbing.feedback[joint] * loop.error[joint], -most), most)
        share = velocity / _top_speed(plumbing, loop, joint, velocity)
        flows[joint] = share * rated[joint]
        total += abs(flows[joint])
        strain = max(strain, abs(share) / loop.filters[joint, _GAIN + (2 if share < 0.0 else 0)])
    scale = 1.0 / max(1.0, strain, total / plumbing.pump.supply)
    for valve in range(6):
        share, band = scale * flows[valve] / rated[valve], plumbing.dead_band[valve]
        gain, extra, side = 1.0, 0.0, 2 if share < 0.0 else 0
        if valve < 5:
            loop.demand[valve] = scale * velocities[valve]
            gain, extra = loop.filters[valve, _GAIN + side], loop.filters[valve, _BAND + side]
        opening = min(max(band + ((1.0 - band) * abs(share) + extra) / gain, 0.0), 1.0)
        openings[valve] = math.copysign(opening, share) if abs(share) >= _LEAST_FLOW else 0.0
        flows[valve] = abs(share) * rated[valve]
