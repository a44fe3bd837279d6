"""Each driven joint's reading, held against what drives it: the figures that the judge decides on."""

import math
from collections import deque

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation import drift_filter as drift
from tscvpsto_ros.control.estimation.drift_evidence import (
    LENIENT,
    STEP,
    STRICT,
    UNCONFIRMED,
    Figures,
    Watch,
    WatchModel,
    follow_sample,
    full_speeds,
)
from tscvpsto_ros.control.estimation.drift_filter import DriftFilter, OffsetNews, Trust
from tscvpsto_ros.crane.absent import full_flows
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.actuator import (
    POSITION,
    STATES,
    VELOCITY,
    discretise,
    empty_history,
)
from tscvpsto_ros.model.pendulum import Pendulum, pendulum_of

_LONGEST_GAP = 1.0  # s
_ONSET_SPACING = 0.2  # s
# Standard deviations of a swing that is not measured, all assumed.
_SWAY_AT_REST, _SWAY_AT_SPEED = math.radians(2.5), math.radians(8.0)
_BRISK, _CALMING_TIME = 1.0, 1.0  # m/s at the tip, and s


class JointWatch:
    """Follows the five driven joints, in the order of their samples' stamps.

    Attributes:
        history: append the commanded velocities to it, or use `drive_by_flows`.
        free_speeds: (5,) set them to how fast something else may move each joint.
    """

    def __init__(self, crane: Crane, trusts: tuple[Trust, Trust], latency: float, supply: float) -> None:
        self.history, self._end_stops = empty_history(), crane.limits.position
        actuators = discretise(crane.dynamics, STEP, latency)
        self._model = WatchModel(actuators, pendulum_of(crane, None), crane.pump, full_flows(crane), supply)
        pairs = [
            [drift.drift_filter(trust, speed, resonance) for trust in trusts]
            for speed, resonance in zip(crane.limits.velocity[1], crane.dynamics.resonance, strict=True)
        ]
        stacked = (
            np.array([[each[part] for each in pair] for pair in pairs]) for part in range(len(pairs[0][0]))
        )
        self.figures = Figures(
            np.ones(5),
            np.zeros(5),
            np.zeros((5, 2)),
            np.zeros((5, 2)),
            np.zeros((5, 2)),
            np.zeros((5, 2)),
            np.zeros((5, 2), int),
        )
        self._watch = Watch(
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
        self.time, self._onset_at, self._briskness = -math.inf, -math.inf, 0.0
        self._news: deque[tuple[float, int, OffsetNews]] = deque(maxlen=256)
        # Compile now, not while the crane moves.
        nothing = np.full(7, math.nan)
        follow_sample(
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

    def room_ahead(self, joint: int) -> float:
        """`room` in the direction in which the joint is driven."""
        return self.room(joint, bool(self._watch.nominal[joint, VELOCITY] > 0))

    def room(self, joint: int, upward: bool) -> float:
        """Metres at the tip to a joint's upper or lower end stop."""
        end_stop = self._end_stops[int(upward), joint]
        return float(abs(end_stop - self.positions[joint]) * self.figures.levers[joint])

    def set_pendulum(self, pendulum: Pendulum) -> None:
        self._model = self._model._replace(pendulum=pendulum)

    def allow_for_unseen_swing(self, elapsed: float) -> None:
        """For each sample while the swing is not measured: its pull must not pass for a drift."""
        briskness = min(float(self.speeds[:4].max()) / _BRISK, 1.0)
        self._briskness = max(briskness, self._briskness * math.exp(-elapsed / _CALMING_TIME))
        self._model = self._model._replace(unseen_sway=max(_SWAY_AT_SPEED * self._briskness, _SWAY_AT_REST))

    def trust_swing(self) -> None:
        """The swing is measured."""
        if self._model.unseen_sway:
            self._model = self._model._replace(unseen_sway=0.0)

    def drive_by_flows(self, now: float, flows: Floats, doubts: Floats) -> None:
        """Note flows (5,), as shares of the full flow signed like the joints, and their deviations."""
        units = full_speeds(self._model.pump, self._model.rated_flow, self.positions, flows)
        self.history.append(now, flows * units)
        self._watch.drive_doubts.append(now, doubts * units)

    def follow(self, stamp: float, positions: Floats, variances: Floats, moved: np.ndarray) -> None:
        """Go on to `stamp`, and take in positions (7,), NaN where there is none to believe.

        `moved` (7,) says which readings have just left their noise.
        """
        self.time = max(self.time, stamp - _LONGEST_GAP)
        steps = max(round((stamp - self.time) / STEP), 0)
        if is_onset := stamp - self._onset_at >= _ONSET_SPACING:
            self._onset_at = stamp
        follow_sample(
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
        self.time += steps * STEP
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

    def drifts_up(self, joint: int) -> bool:
        """Whether the likeliest drift makes the reading too large."""
        return bool(self._watch.filters.evidence[joint, STRICT, self.figures.likeliest[joint, STRICT]] > 0)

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
