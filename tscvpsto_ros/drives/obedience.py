"""The bank's plain check that each joint goes the way it is sent. It needs no model and no tracker."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict, no_findings
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import levers_at

# In metres at the tip; all assumed.
_SENT_FAR, _STILL, _AGAINST = 0.5, 0.03, 0.15
_SPRING = 1.5  # more while a tracker damps a swinging load, which bends the joints against their commands
_CRAWL = 0.08  # of a joint's top speed: less may be lost in a dead band
_ANSWER_TIME = 0.3  # s, beyond dead time and lag
_LONGEST_STEP = 0.1  # s


class Obedience:
    """Follows each joint for as long as it is sent one way."""

    def __init__(self, crane: Crane) -> None:
        self._geometry, self._crawls = crane.geometry, (_CRAWL * crane.limits.velocity[1]).tolist()
        self._delays = (crane.dynamics.dead_time + crane.dynamics.lag + _ANSWER_TIME).tolist()
        self._starts, self._sent, self._stamps = [math.nan] * 5, [0.0] * 5, [-math.inf] * 5
        self._positions = crane.limits.position.mean(axis=0)
        # Compile now, not while the crane moves.
        levers_at(self._geometry, self._positions)

    def fault(self, now: float, positions: Floats, velocities: Floats, has_tracker: bool) -> Findings | None:
        """Take in readings (5,), NaN where there is none, while `velocities` (5,) are sent."""
        self._positions = np.where(np.isnan(positions), self._positions, positions)
        levers, spring = levers_at(self._geometry, self._positions).tolist(), _SPRING * has_tracker
        for joint, (position, velocity) in enumerate(
            zip(positions.tolist(), velocities.tolist(), strict=True)
        ):
            if math.isnan(position):
                continue
            elapsed, self._stamps[joint] = min(now - self._stamps[joint], _LONGEST_STEP), now
            if abs(velocity) < self._crawls[joint] or velocity * self._sent[joint] <= 0:
                self._starts[joint], self._sent[joint] = position, 0.0
            self._sent[joint] += velocity * elapsed
            due = (abs(self._sent[joint]) - abs(velocity) * self._delays[joint]) * levers[joint]
            gone = math.copysign(levers[joint], velocity) * (position - self._starts[joint])
            if gone < -_AGAINST - spring / 2 and abs(self._sent[joint]) * levers[joint] > -gone / 2:
                return no_findings().with_verdict(joint, Verdict.REVERSED, -gone)
            if due > _SENT_FAR + spring and abs(gone) < _STILL:
                return no_findings().with_verdict(joint, Verdict.UNMOVED, due)
        return None
