"""A recording's commands, played to the shared model of the crane and its valves.

The model is drawn gently towards the readings y, so that errors in the flow and in the swing's phase do not
add up over minutes. What is left, y − q, is the prediction error that a fit minimises:

    dq/dt += r (y − q)        dτ/dt −= ½ k r (y − q)

Half of each correction thus strains the oil, which damps a wrong ringing, and half moves the oil along.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import inertias, springs_for
from tscvpsto_ros.model.oil import advance, empty_step, holding_forces
from tscvpsto_ros.model.rigid_body import Model, model_of
from tscvpsto_ros.model.state import BAND, DELAY, FORCE, GAIN, PUMP, SIZE
from tscvpsto_ros.model.valve import History, Valves, empty_flows, set_flows, valves_of

# In seconds.
_FINE, _COARSE = 0.02, 0.06  # the time step soon after a command has changed, and at other times
_SOON = 1.5
_RUN_IN = 1.5  # in which the model catches up with the crane, at the start
_STAIRS = 8  # for each of the spool's ramps


class Figures(NamedTuple):
    """What is fitted to one joint's recording, in SI units. Up and down are its positive and negative way."""

    dead_time: float
    lag: float
    band_up: float
    band_down: float
    open_time: float
    close_time: float
    gain_up: float  # the flow over the crane file's
    gain_down: float
    stretch: float  # a factor on all lengths below the hanging link, which sets the swing's period
    pull: float  # the grapple's mass beside the links', over the crane file's
    resonance: Floats  # (5,) Hz, in the posture in which the recording starts
    damping_ratio: Floats  # (5,)


def stretched(crane: Crane, factor: float) -> Crane:
    """`crane` with all below the hanging link `factor` times as long."""
    old = crane.dynamics.hanging
    below = old.link_length + factor * (old.drops[1:] - old.link_length)
    hanging = replace(old, drops=np.append(old.drops[0], below), gyration=factor * old.gyration)
    return replace(crane, dynamics=replace(crane.dynamics, hanging=hanging))


class Replay:
    """Attributes:
    times: (n,) s.
    readings: (n, 7) as in `Recording.at`, with each swing taken from its mean.
    counts: (n,) whether the model is compared with the readings then.
    """

    def __init__(self, crane: Crane, recording: Recording) -> None:
        self.crane, self.recording, self.times = crane, recording, _times(recording)
        self.readings = recording.at(self.times)
        # The mean is a slope, or the sensors' offsets.
        self.readings[:, 5:] -= np.average(self.readings[1:, 5:], axis=0, weights=np.diff(self.times))
        self.posture, self.counts = self.readings[0, :5], self.times > self.times[0] + _RUN_IN
        # The valve that changes the posture is not known, so the model is given that joint's motion.
        self._fed = np.zeros((len(self.times), 5))
        for start, end in recording.shifts:
            is_within, shifter = (self.times >= start) & (self.times < end), recording.shifter
            self._fed[is_within, shifter] = np.gradient(self.readings[:, shifter], self.times)[is_within]
            self.counts &= ~is_within
        self._valves = valves_of(crane, takes_openings=False)
        if not recording.has_valves:
            # With these, an opening is a velocity.
            pump = crane.pump._replace(table=np.ones_like(crane.pump.table), supply=1e6)
            self._valves = self._valves._replace(pump=pump, rated_flow=np.ones(5))

    def positions(self, figures: Figures, is_servo: bool, rate: float) -> Floats:
        """The model's (n, 7), if it is drawn towards the readings at `rate` r in 1/s."""
        joint, x = self.recording.joint, np.zeros(SIZE)
        ports, bands = 2 * joint + np.arange(2), np.array([figures.band_up, figures.band_down])
        x[:7], x[PUMP], x[DELAY + joint] = np.nan_to_num(self.readings[0]), 1.0, figures.dead_time
        x[GAIN + ports], x[BAND + ports] = (figures.gain_up, figures.gain_down) / (1 - bands), bands
        model, history = self._model(figures, is_servo), self._history(figures)
        return _play(model, self._valves, history, x, self.times, self.readings, self._fed, rate)

    def _model(self, figures: Figures, is_servo: bool) -> Model:
        crane = stretched(self.crane, figures.stretch)
        lighter = replace(crane.dynamics, link_masses=crane.dynamics.link_masses / figures.pull)
        crane = replace(crane, dynamics=lighter)
        inertia = 1.0 if is_servo else inertias(crane, self.posture)
        stiffness, damping = springs_for(figures.resonance, figures.damping_ratio, inertia)
        lag = figures.lag * np.eye(5)[self.recording.joint]
        return model_of(crane, None)._replace(
            stiffness=stiffness, damping=damping, lag=lag, is_servo=is_servo
        )

    def _history(self, figures: Figures) -> History:
        """The spool's way, in stairs. Pulses are far enough apart for it to centre between them."""
        starts, commands = np.array(self.recording.commands).T[:, :, None]
        before, shares = np.vstack([0.0, commands[:-1]]), np.linspace(0.0, 1.0, _STAIRS + 1)
        ramps = np.abs(commands - before) * np.where(commands, figures.open_time, figures.close_time)
        times = np.maximum.accumulate(np.append(-math.inf, starts + ramps * shares))
        spools = before + (commands - before) * np.minimum(shares + 0.5 / _STAIRS, 1.0)
        openings = np.outer(np.append(0.0, spools), np.eye(5)[self.recording.joint])
        return History(times, np.zeros_like(openings), openings, np.zeros_like(openings), np.zeros(5))


def _times(recording: Recording) -> Floats:
    times, changes = np.arange(*recording.span, _FINE), [-math.inf, *(time for time, _ in recording.commands)]
    since = times - np.take(changes, np.searchsorted(changes, times) - 1)
    return np.asarray(times[(since < _SOON) | (np.arange(len(times)) % round(_COARSE / _FINE) == 0)])


@kernel
def _play(
    model: Model,
    valves: Valves,
    history: History,
    x: Floats,
    times: Floats,
    readings: Floats,
    fed: Floats,
    rate: float,
) -> Floats:
    """The positions (n, 7) from the state `x` on. `fed` (n, 5) are joint velocities beside the valves'."""
    positions, doubts, known = np.zeros(readings.shape), np.zeros(SIZE), 1
    step, flows, weights = empty_step(), empty_flows(SIZE), holding_forces(model, x)
    for joint in range(5):
        x[FORCE + joint] = weights[joint]
    for index in range(len(times)):
        start, end = times[max(index - 1, 0)], times[index]
        while known < len(history.times) and history.times[known] < end:
            known += 1
        if end > start:
            past = History(
                history.times[:known], history.velocities, history.openings, history.sides, history.spools
            )
            set_flows(valves, past, x, doubts, (start, end, end), flows)
            for joint in range(5):
                flows.velocities[joint] += fed[index, joint]
            advance(model, x, flows.velocities, end - start, step)
        for joint in range(7):
            if not abs(x[joint]) < 1e3:  # figures with which the crane would collapse
                return positions
            positions[index, joint] = x[joint]
            correction = rate * (end - start) * (readings[index, joint] - x[joint])
            if abs(correction) < math.inf:
                x[joint] += correction
                if joint < 5:
                    x[FORCE + joint] -= 0.5 * model.stiffness[joint] * correction
    return positions
