"""The filter's mean and covariance, and the ways in which they are set rather than measured."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.noise import Figure
from tscvpsto_ros.model import state as at


class Belief(NamedTuple):
    mean: Floats  # (SIZE,)
    covariance: Floats  # (SIZE, SIZE)

    @property
    def doubts(self) -> Floats:
        """The standard deviations (SIZE,)."""
        return np.sqrt(np.abs(self.covariance.diagonal()))

    @property
    def is_sane(self) -> bool:
        return bool(np.abs(self.mean[: at.FORCE]).max() < 1e3) and math.isfinite(self.covariance.trace())

    def copy(self) -> "Belief":
        return Belief(self.mean.copy(), self.covariance.copy())

    def reset(self, figure: Figure) -> None:
        """Forget all that was learnt of `figure`."""
        rows, ones = figure.rows, np.ones(figure.size)
        self.covariance[rows] = self.covariance[:, rows] = 0.0
        shared = figure.shared * ones
        self.covariance[rows, rows] = np.diag((figure.deviation * ones) ** 2) + np.outer(shared, shared)
        self.mean[rows] = figure.start

    def confine(self, index: int, least: float, most: float, is_learnt: Floats) -> None:
        """Bound an entry, and take back what was inferred with it. At rest, the oil would else run away."""
        excess = self.mean[index] - min(max(self.mean[index], least), most)
        if excess and (variance := self.covariance[index, index]) > 0:
            self.mean[:] -= excess / variance * self.covariance[index] * is_learnt

    def observe_zero(self, index: int, deviation: float, is_learnt: Floats) -> None:
        """An entry is found to be 0, to within `deviation`. Only those that are learnt change with it."""
        spread = self.covariance[index].copy()
        variance, kept = spread[index] + deviation**2, spread * (1.0 - is_learnt)
        self.mean[:] -= self.mean[index] / variance * spread * is_learnt
        self.covariance[:] -= (np.outer(spread, spread) - np.outer(kept, kept)) / variance

    def tie(self, index: int, other: int, slope: float) -> None:
        """The entry `index` is off by `slope` times whatever `other` is off by, besides its own error."""
        self.covariance[index] += slope * self.covariance[other]
        self.covariance[:, index] += slope * self.covariance[:, other]

    def loosen(self, first: int, deviations: Floats) -> None:
        """The entries from `first` on may have changed by `deviations`."""
        rows = np.arange(first, first + len(deviations))
        self.covariance[rows, rows] += deviations**2


def empty_belief() -> Belief:
    return Belief(np.zeros(at.SIZE), np.zeros((at.SIZE, at.SIZE)))
