"""Dead bands of valves that do not report their flow.

There, a reading that stands still under a small opening has two explanations: the dead band is wider than
was thought, or the sensor is stuck and the joint runs on unseen. Only a wider opening tells them apart.
"""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.drift_evidence import UNCONFIRMED, full_speeds
from tscvpsto_ros.control.estimation.judge import SensorJudge
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.velocity_loop import VelocityLoop

# In seconds.
_JUST_MOVED = 0.05
_LONGEST_STEP = 0.05
_NOTICE = 0.3  # from the first oil of a probe to a reading that has moved
# At the tip.
_CREEP = 0.04  # m/s, below which the loop is too slow to find a wider band by itself
_PROBE = 0.5  # m/s², by which a probe grows
# Shares of the full command, by which a band may be off; assumed.
_FILED_DOUBT, _PROVEN_DOUBT = 0.025, 0.002
_FASTEST_PROBE = 0.08  # of the full command, each second
_SHUT = 0.3  # of a probe, which the judge takes to pass no oil


class BandGuard:
    """Probes a joint that may have gone 3 cm unseen: opens its valve further until the reading moves.

    The judge counts the oil by the bands that a moving reading has proven, so it ends a probe that has no
    answer. Arrays of shape (5, 2) are for each joint's extending and retracting port.
    """

    def __init__(self, crane: Crane, loop: VelocityLoop, judge: SensorJudge) -> None:
        self._crane, self._loop, self._judge, self._time = crane, loop, judge, -math.inf
        self._proven, self._doubts = loop.dead_bands, np.full((5, 2), _FILED_DOUBT)
        self._probes, self._unseen = np.zeros((5, 2)), np.zeros((5, 2))

    @property
    def dead_bands(self) -> Floats:
        """(5, 2) for the judge."""
        return self._proven + _SHUT * self._probes

    def update(self, now: float, velocities: Floats, openings: list[float], is_blind: np.ndarray) -> None:
        """After each measurement. `is_blind` (5, 2) marks the ports whose reports do not show their band."""
        elapsed, self._time = min(now - self._time, _LONGEST_STEP), now
        if not is_blind.any():
            return
        judge, levers = self._judge, self._judge.watch.figures.levers
        rated, positions = self._crane.dynamics.valves.rated_flow, judge.watch.positions
        speed = (levers * np.abs(velocities))[:, None]
        full_speed = (levers * full_speeds(self._crane.pump, rated, positions, velocities))[:, None]
        is_sound = np.array([[not verdict] for verdict in judge.verdicts[:5]])
        has_moved = is_sound & [[judge.still_time(joint) < _JUST_MOVED] for joint in range(5)]
        is_open = is_blind & (np.outer(openings[:5], (1, -1)) > 0)

        rate, is_creeping = np.minimum(_PROBE / full_speed, _FASTEST_PROBE), speed < _CREEP
        probed = self._proven + np.maximum(self._probes - _NOTICE * rate, 0.0)
        found = np.where(self._probes > 0, probed, self._loop.dead_bands)
        self._proven = np.where(has_moved, found, self._proven)
        self._doubts[has_moved & is_open] = _PROVEN_DOUBT
        self._unseen += is_open * elapsed * (speed + self._doubts * full_speed)
        # A joint whose load holds it up gives no answer either.
        self._unseen *= is_sound & ~has_moved & (not judge.is_pressed)
        self._probes += (is_open & is_creeping) * elapsed * rate
        self._probes *= self._unseen > UNCONFIRMED

        bands, is_held = self._proven + self._probes, has_moved | ~is_sound | is_creeping
        self._loop.bound_dead_bands(
            np.where(self._probes > 0, bands, -math.inf), np.where(is_blind & is_held, bands, math.inf)
        )
