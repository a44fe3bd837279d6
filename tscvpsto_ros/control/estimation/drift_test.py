"""When the evidence of a drift is enough to pause the crane, to go on, or to call it a fault."""

import math

import numpy as np

from tscvpsto_ros.control.estimation.drift_evidence import LENIENT, STRICT
from tscvpsto_ros.control.estimation.joint_watch import JointWatch
from tscvpsto_ros.control.estimation.verdicts import Verdict

# In metres at the tip.
MOST_DOUBT = 0.12  # that a move may end with
_SUSPECT, _SUSPECT_AT_END_STOP = 0.05, 0.008
_TOO_FAR = 0.35  # to wait for more evidence
_DRIFTING, _DRIFTING_AT_REST = 0.15, 0.03
# In seconds of travel on top of those, for stamps and valves that are early or late.
_SUSPECT_TIMING, _DRIFTING_TIMING = 0.02, 0.08

_AT_REST = 0.05  # m/s at the tip
_CHECK_TIME = 0.3  # s at rest, after which a suspicion is decided
ROOM_SHARE = 0.3  # of the way to an end stop, that a false reading may use up unquestioned
_WARINESS = 0.12  # share of the range of possible drifts, by which the least is discounted
_LENIENCE, _LENIENCE_TIME = 3.0, 30.0  # after a false suspicion: times the thresholds, fading over seconds


class DriftTest:
    def __init__(self, watch: JointWatch) -> None:
        self._watch, self._driven_at, self._lenience = watch, -math.inf, np.ones(5)

    def advance(self, elapsed: float, speeds: list[float]) -> None:
        """`speeds` (5,) are the joints' as driven, at the tip."""
        self._lenience += (1.0 - self._lenience) * min(elapsed / _LENIENCE_TIME, 1.0)
        if max(speeds) > _AT_REST:
            self._driven_at = self._watch.time

    def verdict(self, joint: int, before: Verdict, speed: float, step: float) -> Verdict:
        """SOUND, SUSPECT or DRIFTING. `step` is the sensor's resolution at the tip."""
        figures = self._watch.figures
        least, most = (figures.least_drift[joint] - step).tolist(), figures.most_drift[joint].tolist()
        proven = min(least)
        if before == Verdict.SUSPECT and self._watch.time - self._driven_at > _CHECK_TIME:
            if proven <= 0 and most[LENIENT] < MOST_DOUBT:
                # The reading is sound, so it is the drive that is less exact than was thought.
                self._lenience[joint] *= _LENIENCE
                self._watch.relax(joint)
                return Verdict.SOUND
            return Verdict.DRIFTING if proven > _DRIFTING_AT_REST else before
        if proven > _DRIFTING + _DRIFTING_TIMING * speed:
            return Verdict.DRIFTING
        # Where little is known, what seems sure is more often a flaw of the model.
        sure = (least[STRICT] - _WARINESS * (most[STRICT] - least[STRICT])) / self._lenience[joint]
        likely = (figures.likely_drift[joint, STRICT] - step) / self._lenience[joint]
        drift = max(sure, proven) - _SUSPECT_TIMING * speed
        is_suspect = likely > _TOO_FAR or (drift > _SUSPECT_AT_END_STOP and drift > self._allowance(joint))
        return Verdict.SUSPECT if is_suspect else before

    def _allowance(self, joint: int) -> float:
        """The drift that is not yet suspect: less, where it would take the joint to an end stop."""
        # A reading that drifts up has the joint steered down.
        return min(ROOM_SHARE * self._watch.room(joint, not self._watch.drifts_up(joint)), _SUSPECT)
