"""What is in the jaws, by the estimator, and by efforts and a jaw sensor where the crane has them."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.scale import Scale
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.load import Holding, Weight
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode

# All assumed.
_LEAST_LOAD = 0.2  # of the grapple's own mass, for a load that nobody has stated
_LEAST_LOG, _LIGHT_LOG = (
    0.3,
    0.6,
)  # of a stated log's mass, or of the grapple's: the least to count, and a dry one's
_CERTAIN, _SURE, _LIKELY = 3.0, 2.5, 2.0  # deviations
_STEADY_TIME = 0.15  # s for which a finding must hold
_SHUT = 0.9  # of the jaws' stroke, beyond which there is no room for a log
_GAUGE_DOUBT, _FILE_DOUBT = 0.02, 0.1  # as shares of what the efforts give, and of what the angles give


class Weighing:
    """`weight` keeps its state until the evidence is clearly for the other, or the jaws move.

    Attributes:
        is_lost: whether a log that was found in the jaws has gone without their opening.
    """

    KEPT = "is_lost uses_efforts _efforts _closure _since"

    def __init__(self, crane: Crane, estimator: Estimator) -> None:
        self.weight, self.is_lost, self.jaws = Weight(), False, JawState.UNKNOWN
        self.uses_efforts = False
        self._estimator, self._scale = estimator, Scale(crane)
        self._efforts, self._closure = np.full(5, math.nan), math.nan
        self._finding, self._since = Holding.UNKNOWN, -math.inf
        self._scale.renew(True)

    @property
    def log(self) -> Log | None:
        """The stated log, with the mass to plan for."""
        return self.weight.applied_to(self._estimator.log)

    @property
    def unstated(self) -> CraneError | None:
        """Nothing could keep a load clear whose size is not known."""
        if self._estimator.log or self.weight.state is not Holding.HOLDING:
            return None
        cause = f"the jaws hold about {self.weight.mass:.0f} kg, but no log is stated; publish it on payload"
        return CraneError(ErrorCode.INVALID_PAYLOAD, cause)

    def restate(self, log: Log | None) -> bool:
        """Whether the load is new. In closed jaws, another size with the same mass is only a better look."""
        if log and (was := self._estimator.log) and log.mass == was.mass and self.jaws is JawState.CLOSED:
            self._estimator.set_size(log)
            return False
        self._weigh_afresh(log)
        return True

    def _weigh_afresh(self, log: Log | None) -> None:
        self._estimator.set_log(log, self.jaws)
        self._scale.renew(self.jaws is not JawState.OPEN)
        self.weight, self.is_lost, self._finding = Weight(), False, Holding.UNKNOWN

    def set_jaws(self, jaws: JawState) -> None:
        if jaws is not self.jaws:
            self.jaws = jaws
            if jaws is JawState.OPEN and self._was_empty:
                self._estimator.tare()
                self._scale.tare()
            if jaws in (JawState.OPEN, JawState.CLOSING):
                self._weigh_afresh(self._estimator.log)

    def measure(self, efforts: Floats, closure: float) -> None:
        """The newest efforts (5,), and the jaws' sensor from 0 for open to 1. Each may be NaN."""
        self._efforts = np.where(np.isfinite(efforts), efforts, self._efforts)
        self._closure = closure if math.isfinite(closure) else self._closure

    def follow(self, state: State) -> None:
        estimator, efforts, closure = self._estimator, self._efforts, self._closure
        self._efforts, self._closure = np.full(5, math.nan), math.nan
        is_weighed = estimator.hangs_free and not estimator.ignored.any()
        if is_weighed and np.isfinite(efforts).any():
            self._scale.take(efforts, state)
        self.uses_efforts = self._scale.wood[1] < estimator.wood[1]
        mass, deviation = self._scale.wood if self.uses_efforts else estimator.wood
        if self.jaws is JawState.OPEN or closure > _SHUT:
            self._find(state.time, Holding.EMPTY)
            mass = deviation = 0.0
        elif is_weighed or math.isfinite(closure):
            self._find(state.time, self._finding_for(mass, deviation) if is_weighed else Holding.UNKNOWN)
        deviation = math.hypot(deviation, mass * (_GAUGE_DOUBT if self.uses_efforts else _FILE_DOUBT))
        self.weight = Weight(self.weight.state, max(mass, 0.0), deviation)

    @property
    def _was_empty(self) -> bool:
        """Whether jaws that are now open have more likely held nothing than an unstated load."""
        least = _LEAST_LOAD * self._estimator.weight / GRAVITY
        is_light = self.weight.mass < least and math.isfinite(self.weight.deviation)
        return not self._estimator.log and (self.weight.state is Holding.EMPTY or is_light)

    def _finding_for(self, mass: float, deviation: float) -> Holding:
        log, own = self._estimator.log, self._estimator.weight / GRAVITY
        if log is None:
            if mass > max(_LEAST_LOAD * own, _CERTAIN * deviation):
                return Holding.HOLDING
            return Holding.EMPTY if mass + _LIKELY * deviation < _LEAST_LOAD * own else Holding.UNKNOWN
        least, light = (share * min(log.mass, own) for share in (_LEAST_LOG, _LIGHT_LOG))
        if mass > max(least, _SURE * deviation):
            return Holding.HOLDING
        is_empty = mass < min(least, _LIKELY * deviation) or mass < least / 2
        return Holding.EMPTY if is_empty and mass + _LIKELY * deviation < light else Holding.UNKNOWN

    def _find(self, now: float, finding: Holding) -> None:
        if finding is not self._finding:
            self._finding, self._since = finding, now
        if finding and (now - self._since >= _STEADY_TIME or self.jaws is JawState.OPEN):
            has_gone = (self.weight.state, finding) == (Holding.HOLDING, Holding.EMPTY)
            self.is_lost |= has_gone and self.jaws is not JawState.OPENING and bool(self._estimator.log)
            self.weight = self.weight._replace(state=finding)
