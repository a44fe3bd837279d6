"""Copies of the filter for a crane that is wrongly connected: a multiple-model test.

A reversal is too large a change for a linear signature, which the filter soon absorbs as soft oil or as wind.
So a signature only proposes it, and a copy of the filter that assumes it must then predict better.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tscvpsto_ros.control.estimation.belief import Belief
from tscvpsto_ros.control.estimation.estimator import Estimator, Taken
from tscvpsto_ros.control.estimation.filter import empty_update, reading_of
from tscvpsto_ros.control.estimation.noise import STEP
from tscvpsto_ros.control.faults import signatures as cause
from tscvpsto_ros.control.faults.signatures import Fits, Signatures
from tscvpsto_ros.model.valve import History

_PROPOSED, _AS_GOOD = 3.3, 0.5  # deviations of a signature, and its share of the best one's score
_MOST_COPIES, _MOST_STEPS = 4, 60
_EARLY_STEPS = 4  # by which oil may have flowed before its signature's onset
_REFUTED = -15.0  # score

MOST_GAIN = 15.0  # of a copy's score in one step: it could follow any sudden fault for a moment


@dataclass
class Copy:
    """The filter as it would be with the cause `column` of `signatures`, from MIRROR up to LEAK."""

    column: int
    belief: Belief
    origin: float  # the reading about which a sensor is mirrored
    surprises: list[float] = field(default_factory=list)  # of each step since the onset
    extent: float = 0.0  # m at the tip, or rad of swing, that the cause amounts to by now
    score: float = 0.0  # twice the log of how much likelier it makes the readings

    @property
    def age(self) -> float:
        return STEP * len(self.surprises)


class Wiring:
    """Follows the estimator's steps. `copies` are by column."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._update = estimator, empty_update()
        self.copies: dict[int, Copy] = {}

    def follow(self) -> None:
        """Take in the estimator's last step."""
        past = self._estimator.past
        for column, copy in list(self.copies.items()):
            if len(copy.surprises) >= min(_MOST_STEPS, len(past)):
                del self.copies[column]
            elif copy.score > _REFUTED:
                self._take(copy, [past[-1]])
            else:  # it stays for a while, so that it is not proposed again at once
                copy.surprises += [math.inf] * _EARLY_STEPS

    def weigh(self, known: Signatures, fits: Fits) -> None:
        """Start copies for the best signatures, and score all against the filter as it is now."""
        past, columns = self._estimator.past, slice(cause.MIRROR, cause.LEAK)
        scores = fits.scores * (fits.certainties > _PROPOSED) * (known.ages[:, None] < STEP * _MOST_STEPS)
        best = scores[:, columns].max(axis=0)
        for rank in np.argsort(-best)[: _MOST_COPIES * bool(past)].tolist():
            column, alive = cause.MIRROR + rank, sum(each.score > _REFUTED for each in self.copies.values())
            if best[rank] > _AS_GOOD * best.max() and column not in self.copies and alive < _MOST_COPIES:
                steps = round(known.ages[scores[:, column].argmax()] / STEP)
                steps = min(steps + _EARLY_STEPS * (column >= cause.FLOW), len(past))
                belief = past[-steps].before.copy()
                self.copies[column] = Copy(column, belief, reading_of(belief.mean, column % 7, 0.0))
                self._take(self.copies[column], list(past)[-steps:])
        for copy in self.copies.values():
            pairs = zip(reversed(past), reversed(copy.surprises), strict=False)
            copy.score = sum(min(float(taken.surprises.sum()) - own, MOST_GAIN) for taken, own in pairs)

    def _take(self, copy: Copy, steps: list[Taken]) -> None:
        estimator, update, joints = self._estimator, self._update, cause.joints_of(copy.column)
        is_sensor = copy.column < cause.FLOW
        plant = estimator.plant._replace(history=self._rewired(joints)) if not is_sensor else estimator.plant
        for taken in steps:
            measured = taken.measured.copy()
            if is_sensor and math.isfinite(turned := measured[0, joints[0]] - copy.origin):
                measured[0, joints[0]] -= 2 * turned
                copy.extent = 2 * abs(turned) * estimator.update.levers[joints[0]]
            estimator.step(copy.belief, taken.number, measured, update, plant)
            if not is_sensor:
                copy.extent += 2 * STEP * float(np.abs(update.inputs * update.levers[:5])[joints].max())
            copy.surprises.append(float(update.surprises.sum()))

    def _rewired(self, joints: list[int]) -> History:
        """The commands as they come out with one joint's hoses swapped, or two joints' valves."""
        history, extends = self._estimator.plant.history, self._estimator.plant.valves.extends
        sign = -1.0 if len(joints) == 1 else extends[joints].prod()
        tables = np.array([history.velocities, history.openings, history.sides])
        tables[:, :, joints] = sign * tables[:, :, joints[::-1]]
        return History(history.times, tables[0], tables[1], tables[2], history.spools)
