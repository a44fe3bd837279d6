"""The bank's plain check that each joint goes the way it is sent. It needs no model and no tracker."""

import math
from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict, no_findings
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import folded_and_stretched, inertias
from tscvpsto_ros.model.levers import levers_at

# In metres at the tip; all assumed. A tracker gets more, as it names the cause better and brakes gently,
# and the swinging load that it damps bends the joints against their commands.
_MOST_UNSEEN, _MOST_UNSEEN_TRACKED = 0.25, 2.0  # for which a joint is sent while its reading stands still
_MOST_AGAINST, _MOST_AGAINST_TRACKED = 0.15, 0.9  # by which it goes the other way
_STILL = 0.03

_CRAWL = 0.02  # of a joint's top speed: less may be lost in a dead band
_ANSWER_TIME = 0.3  # s, beyond dead time and lag
_RUN_ON_TIME = 1.5  # s of its earlier speed by which a joint rings on, when a command turns round in one step
_RINGING_TIME = 2.0  # s in which what is left of an earlier motion fades
_LONGEST_STEP = 0.1  # s


@dataclass
class _Stroke:
    """One joint, since it has been sent one way."""

    start: float
    run_on: float  # by which earlier commands may still carry it the other way
    still_at: float  # where its reading has last moved to
    sent: float = 0.0
    sent_since_still: float = 0.0


class Obedience:
    """Follows each joint for as long as it is sent one way. Set `load` to the kg in the jaws."""

    def __init__(self, crane: Crane) -> None:
        self._geometry, self._crawls = crane.geometry, (_CRAWL * crane.limits.velocity[1]).tolist()
        self._delays = (crane.dynamics.dead_time + crane.dynamics.lag + _ANSWER_TIME).tolist()
        inertia = 1.0 if crane.dynamics.is_servo else inertias(crane, folded_and_stretched(crane)[1])
        self._bends = (inertia * crane.limits.acceleration[1] / crane.dynamics.stiffness).tolist()
        # For each kg m² of load, which pulls suddenly and so bends a spring twice as far. A servo holds it.
        gives = 2 * crane.limits.acceleration[1] / crane.dynamics.stiffness * (not crane.dynamics.is_servo)
        self.load, self._gives = 0.0, gives.tolist()
        self._strokes = [_Stroke(math.nan, 0.0, math.nan) for _ in range(5)]
        self._recent_speeds, self._stamps = [0.0] * 5, [-math.inf] * 5
        self._positions = crane.limits.position.mean(axis=0)
        # Compile now, not while the crane moves.
        levers_at(self._geometry, self._positions)

    def fault(self, now: float, positions: Floats, velocities: Floats, has_tracker: bool) -> Findings | None:
        """Take in readings (5,), NaN where there is none, while `velocities` (5,) are sent."""
        self._positions = np.where(np.isnan(positions), self._positions, positions)
        levers = levers_at(self._geometry, self._positions).tolist()
        most_unseen = _MOST_UNSEEN_TRACKED if has_tracker else _MOST_UNSEEN
        for joint, (position, velocity, lever) in enumerate(
            zip(positions.tolist(), velocities.tolist(), levers, strict=True)
        ):
            if math.isnan(position):
                continue
            stroke = self._follow(now, joint, position, velocity, lever)
            against = math.copysign(lever, velocity) * (stroke.start - position)
            bend = max(
                _MOST_AGAINST_TRACKED,
                (self._bends[joint] + self.load * lever**2 * self._gives[joint]) * lever,
            )
            most_against = bend if has_tracker else _MOST_AGAINST + stroke.run_on * lever
            if against > most_against and abs(stroke.sent) * lever > against / 2:
                return no_findings().with_verdict(joint, Verdict.REVERSED, against)
            unseen = stroke.sent_since_still * lever
            if unseen > most_unseen + abs(velocity) * self._delays[joint] * lever:
                return no_findings().with_verdict(joint, Verdict.UNMOVED, unseen)
        return None

    def forget(self) -> None:
        """Call it when the valves are enabled, since nothing was sent before."""
        for stroke in self._strokes:
            stroke.sent = 0.0

    def _follow(self, now: float, joint: int, position: float, velocity: float, lever: float) -> _Stroke:
        elapsed, self._stamps[joint] = now - self._stamps[joint], now
        stroke, recent = self._strokes[joint], self._recent_speeds[joint]
        recent *= math.exp(-max(elapsed, 0.0) / _RINGING_TIME)
        if abs(velocity) < self._crawls[joint] or velocity * stroke.sent <= 0:
            stroke = self._strokes[joint] = _Stroke(position, recent * _RUN_ON_TIME, position)
        if abs(position - stroke.still_at) * lever > _STILL:
            stroke.still_at, stroke.sent_since_still = position, 0.0
        step = velocity * min(elapsed, _LONGEST_STEP)
        stroke.sent, stroke.sent_since_still = stroke.sent + step, stroke.sent_since_still + abs(step)
        self._recent_speeds[joint] = max(recent, abs(velocity) * (abs(velocity) >= self._crawls[joint]))
        return stroke
