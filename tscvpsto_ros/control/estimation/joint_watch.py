"""Each driven joint's reading, held against what drives it: the figures that the judge decides on."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.estimation import drift_filter as drift
from tscvpsto_ros.control.estimation.drift_filter import GAIN, DriftFilter, Drive, OffsetNews, Trust
from tscvpsto_ros.control.model.actuator import (
    POSITION,
    STATES,
    VELOCITY,
    Actuators,
    History,
    acting_command,
    advance,
    discretise,
    empty_history,
)
from tscvpsto_ros.control.model.compliance import yielding
from tscvpsto_ros.control.model.levers import levers_at
from tscvpsto_ros.control.model.pendulum import Pendulum, pendulum_of
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.crane.model import Crane

# Each joint has two filters. The strict one takes the drive to be as exact as it should be, and is the first
# to notice a drift. The lenient one allows for any drive that works at all, and its word is proof.
STRICT, LENIENT = 0, 1
UNCONFIRMED = 0.03  # m at the tip that a joint is driven with a still reading, before that is set aside

_STILL = 0.01  # m/s at the tip
_STEP = 0.01  # s
_LONGEST_GAP = 1.0  # s
_ONSET_SPACING = 0.2  # s
_CREEP = 0.001  # m/s at the tip by which a sound joint may sink on its valve; assumed
_SURE, _PROBABLE, _POSSIBLE = 4.0, 3.5, 1.5  # standard deviations
_SATURATION_NOISE = 0.02  # √s, of a joint's speed while the pump may be short


class _Model(NamedTuple):
    actuators: Actuators
    pendulum: Pendulum
    pump: Pump
    rated_flow: Floats  # (5,)
    supply: float  # m³/s that the drives share, or inf where commands have been held to it


class Figures(NamedTuple):
    """Distances are metres at the tip."""

    levers: Floats  # (5,)
    unconfirmed: Floats  # (5,) how far each joint has been driven since its reading last moved
    least_drift: Floats  # (5, 2) that each filter is sure of
    most_drift: Floats  # (5, 2) that each filter cannot rule out
    likely_drift: Floats  # (5, 2) the largest that is all but sure to be there, at its fitted size
    likeliest: np.ndarray  # (5, 2) the onset that fits best


class _Watch(NamedTuple):
    filters: DriftFilter  # each part with the leading shape (5, 2)
    nominal: Floats  # (5, STATES) the joints as their drives alone would have moved them
    moved_at: Floats  # (5, 2) the nominal and the filtered position when each reading last moved
    blind: Floats  # (5, SIZE) the strict filter's state, had it taken no sample since then
    drive_doubts: History  # standard deviations of the drives, in rad/s or m/s
    free_speeds: Floats  # (5,)
    swing: Floats  # (2,) from the vertical
    figures: Figures


class JointWatch:
    """Follows the five driven joints, in the order of their samples' stamps.

    Attributes:
        history: append the commanded velocities to it, or use `drive_by_flows`.
        free_speeds: (5,) set them to how fast something else may move each joint.
    """

    def __init__(self, crane: Crane, trusts: tuple[Trust, Trust], latency: float, supply: float) -> None:
        self.history = empty_history()
        actuators = discretise(crane.dynamics, _STEP, latency)
        rated = crane.dynamics.valves.rated_flow[:5].copy()
        self._model = _Model(actuators, pendulum_of(crane, None), crane.pump, rated, supply)
        pairs = [
            [drift.drift_filter(trust, speed, resonance) for trust in trusts]
            for speed, resonance in zip(crane.limits.velocity[1], crane.dynamics.resonance, strict=True)
        ]
        stacked = (
            np.array([[each[part] for each in pair] for pair in pairs]) for part in range(len(pairs[0][0]))
        )
        self.figures = Figures(np.ones(5), np.zeros(5), *np.zeros((3, 5, 2)), np.zeros((5, 2), int))
        self._watch = _Watch(
            DriftFilter(*stacked),
            np.zeros((5, STATES)),
            np.zeros((5, 2)),
            np.zeros((5, drift.SIZE)),
            empty_history(),
            np.zeros(5),
            np.zeros(2),
            self.figures,
        )
        self.free_speeds = self._watch.free_speeds
        self._origins = np.zeros((5, 2))  # reading and nominal position, where the evidence starts
        self.time, self._onset_at = -math.inf, -math.inf
        self._news: deque[tuple[float, int, OffsetNews]] = deque(maxlen=256)
        # Compile now, not while the crane moves.
        nothing = np.full(7, math.nan)
        _follow(
            self._watch, self._model, self.history, 0.0, 0, 0.0, nothing, nothing, np.zeros(7, bool), False
        )
        drift.take_news(self._filter(0, STRICT), OffsetNews(1.0, 0.0, 1.0), False)
        self.drive_by_flows(-math.inf, np.zeros(5), np.zeros(5))

    @property
    def positions(self) -> Floats:
        """(5,) at `time`."""
        return self._watch.filters.state[:, STRICT, POSITION].copy()

    @property
    def speeds(self) -> Floats:
        """(5,) in m/s at the tip, as driven."""
        return np.abs(self._watch.nominal[:, VELOCITY]) * self.figures.levers

    def set_pendulum(self, pendulum: Pendulum) -> None:
        self._model = self._model._replace(pendulum=pendulum)

    def drive_by_flows(self, now: float, flows: Floats, doubts: Floats) -> None:
        """Note flows (5,), as shares of the full flow signed like the joints, and their deviations."""
        units = _full_speeds(self._model.pump, self._model.rated_flow, self.positions, flows)
        self.history.append(now, flows * units)
        self._watch.drive_doubts.append(now, doubts * units)

    def follow(self, stamp: float, positions: Floats, variances: Floats, moved: np.ndarray) -> None:
        """Go on to `stamp`, and take in positions (7,), NaN where there is none to believe.

        `moved` (7,) says which readings have just left their noise.
        """
        self.time = max(self.time, stamp - _LONGEST_GAP)
        steps = max(round((stamp - self.time) / _STEP), 0)
        if is_onset := stamp - self._onset_at >= _ONSET_SPACING:
            self._onset_at = stamp
        _follow(
            self._watch,
            self._model,
            self.history,
            self.time,
            steps,
            stamp,
            positions,
            variances,
            moved,
            is_onset,
        )
        self.time += steps * _STEP
        while self._news and self._news[0][0] <= self.time:
            _, joint, news = self._news.popleft()
            for which in (STRICT, LENIENT):
                drift.take_news(self._filter(joint, which), news, which == STRICT)

    def take_news(self, now: float, joint: int, news: OffsetNews) -> None:
        """`news` is about the drive from `now` on, so it waits until the samples have got that far."""
        self._news.append((now + self._model.actuators.delay[joint], joint, news))

    def place(self, joint: int, position: float, variance: float) -> None:
        """Start afresh from a reading."""
        for which in (STRICT, LENIENT):
            drift.place(self._filter(joint, which), position, variance)
        self.forget(joint)

    def forget(self, joint: int) -> None:
        """Drop all evidence against a joint's reading. What was learnt of its drive stays."""
        for which in (STRICT, LENIENT):
            drift.forget(self._filter(joint, which))
        self._watch.moved_at[joint] = self._watch.nominal[joint, POSITION], self.positions[joint]
        self._onset_at = -math.inf
        self._watch.blind[joint] = self._watch.filters.state[joint, STRICT]
        self._origins[joint] = self.positions[joint], self._watch.nominal[joint, POSITION]
        for figure in self.figures[1:]:
            figure[joint] = 0

    def relax(self, joint: int) -> None:
        """The strict filter was wrong about this joint's drive, so it starts again from the lenient one."""
        strict, lenient = self._filter(joint, STRICT), self._filter(joint, LENIENT)
        for part in ("state", "covariance", "onsets", "echoes", "evidence", "weights", "learnt"):
            getattr(strict, part)[:] = getattr(lenient, part)

    def is_reversed(self, joint: int, reading: float) -> bool:
        """Whether the reading has gone about as far as the joint was driven, but the other way."""
        read, driven = np.array([reading, self._watch.nominal[joint, POSITION]]) - self._origins[joint]
        is_far = abs(driven) * self.figures.levers[joint] > UNCONFIRMED
        return bool(is_far and abs(read + driven) < 0.2 * abs(read - driven))

    def without_drift(self, joint: int) -> tuple[Floats, float]:
        """The joint's state (SIZE,) if the likeliest drift is true, and that drift in metres at the tip."""
        state, size = drift.without_drift(
            self._filter(joint, STRICT), self.figures.likeliest[joint, STRICT], self.time
        )
        return state, size * float(self.figures.levers[joint])

    def remove_drift(self, joint: int) -> float:
        """Take the likeliest drift out of the joint's position, and return its size."""
        self._watch.filters.state[joint, STRICT], size = self.without_drift(joint)
        return size

    def remove_standstill(self, joint: int) -> None:
        """Undo what a reading has taught the filter since it last moved."""
        self._watch.filters.state[joint, STRICT] = self._watch.blind[joint]

    def _filter(self, joint: int, which: int) -> DriftFilter:
        return DriftFilter(*(part[joint, which] for part in self._watch.filters))


@kernel
def _full_speeds(pump: Pump, rated_flow: Floats, positions: Floats, directions: Floats) -> Floats:
    return np.array([rated_flow[j] / displacement(pump, j, positions[j], directions[j]) for j in range(5)])


@kernel
def _filter_of(all_: DriftFilter, j: int, k: int) -> DriftFilter:
    a, b, c, d, e, f, g, h, i, m = all_
    return DriftFilter(
        a[j, k], b[j, k], c[j, k], d[j, k], e[j, k], f[j, k], g[j, k], h[j, k], i[j, k], m[j, k]
    )


@kernel
def _follow(
    watch: _Watch,
    model: _Model,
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
        _step(watch, model, history, time + count * _STEP, positions)
    for axis, angle in enumerate((readings[5] + positions[1] + positions[2] - 0.5 * math.pi, readings[6])):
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
                at_step = readings[joint] - (stamp - time - steps * _STEP) * speed
                # A stamp is seldom good to better than 2 ms.
                drift.correct(known, stamp, at_step, variances[joint] + (0.002 * speed) ** 2)
            _weigh(known, stamp, figures, joint, which)
            if is_onset:
                drift.add_onset(known, stamp)


@kernel
def _step(watch: _Watch, model: _Model, history: History, time: float, positions: Floats) -> None:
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
        shake += ((watch.nominal[joint, VELOCITY] - before) / _STEP * levers[joint]) ** 2
    # The slew also throws the boom outward.
    shake = math.sqrt(shake + (watch.nominal[0, VELOCITY] ** 2 * levers[0]) ** 2)
    # A pump that is short slows every joint, which no valve reports.
    unsure = math.sqrt(drawn_variance)
    shortage = min(max((drawn + 2 * unsure - 0.95) / 0.1, 0.0), 1.0) * (_SATURATION_NOISE + unsure)
    for joint in range(5):
        velocity = velocities[joint] / max(drawn, 1.0)
        doubt = acting_command(model.actuators, watch.drive_doubts, joint, time)
        drive = Drive(
            velocity,
            model.rated_flow[joint] / displacement(model.pump, joint, positions[joint], velocity),
            math.hypot(doubt + watch.free_speeds[joint], shortage * velocity),
            pulls[joint, 0] * math.sin(watch.swing[0]) + pulls[joint, 1] * math.sin(watch.swing[1]),
            shake / levers[joint],
        )
        matrix = drift.transition_for(model.actuators, joint, drive)
        drift.carry(matrix, watch.blind[joint])
        for which in (STRICT, LENIENT):
            drift.predict(_filter_of(watch.filters, joint, which), matrix, drive, _STEP)


@leaf_kernel
def _weigh(known: DriftFilter, now: float, figures: Figures, joint: int, which: int) -> None:
    """Bound the drift over all onsets."""
    least = most = likely = best = 0.0
    for k in range(drift.ONSETS):
        if known.onsets[k] < now and known.weights[k] > 0.0:
            lever, span = figures.levers[joint], now - known.onsets[k]
            rate = abs(known.evidence[k]) / known.weights[k] * lever - _CREEP
            deviation = lever / math.sqrt(known.weights[k])
            least = max(least, (rate - _SURE * deviation) * span)
            most = max(most, (rate + _POSSIBLE * deviation) * span)
            if rate > _PROBABLE * deviation:
                likely = max(likely, rate * span)
            if known.evidence[k] ** 2 / known.weights[k] > best:
                best, figures.likeliest[joint, which] = known.evidence[k] ** 2 / known.weights[k], k
    figures.least_drift[joint, which], figures.most_drift[joint, which] = least, most
    figures.likely_drift[joint, which] = likely
