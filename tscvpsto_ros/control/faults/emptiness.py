"""A copy of the filter whose jaws are empty: Page's test for a missed grab, or for a log that has fallen.

Without its log the load swings and turns quite differently, which no linear signature captures.
"""

from tscvpsto_ros.control.estimation.belief import Belief
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.filter import empty_update
from tscvpsto_ros.control.estimation.noise import GATE, STEP

_REFUTED = -8.0  # score
_PATIENCE, _PROMISING = 1.0, 4.0  # s after which a copy with less than this score starts again
_MOST_GAIN = 2.0  # of the score in one step: for a moment, a blow on the log looks like its fall
_FITTING, _FITTING_TIME = 2.0, 0.25  # the most for the mean of its squared test ratios, over these seconds


class Emptiness:
    """Follows the estimator's steps while jaws that have grabbed for a log hang free.

    Attributes:
        belief: the copy's, or None.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._update = estimator, empty_update()
        self.belief: Belief | None = None
        self._score = self._age = self._misfit = 0.0
        self._index = 0

    @property
    def score(self) -> float:
        """Twice the log of how much likelier the copy makes the readings; 0 unless it explains them."""
        return self._score if self.belief and self._misfit < _FITTING else 0.0

    def follow(self) -> None:
        """Take in the estimator's last step."""
        estimator, update = self._estimator, self._update
        if not (estimator.may_have_lost and estimator.past):
            self.belief = None
            return
        taken = estimator.past[-1]
        is_stale = self._score < _REFUTED or (self._age > _PATIENCE and self._score < _PROMISING)
        if self.belief is None or is_stale or taken.number != self._index:
            self.belief = estimator.emptied(taken.before)
            self._score = self._age = self._misfit = 0.0
        estimator.step(self.belief, taken.number, taken.measured, update)
        self._score += min(float((taken.surprises - update.surprises).sum()), _MOST_GAIN)
        squares = float((update.innovations**2 / update.variances).sum() / max(update.sensed.trace(), 1.0))
        self._misfit += (min(squares, GATE**2) - self._misfit) * STEP / _FITTING_TIME
        self._age, self._index = self._age + STEP, taken.number + 1
