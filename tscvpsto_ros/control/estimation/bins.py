"""Samples at any rate, split over messages and with any delays, gathered into the filter's steps."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.freshness import MAX_DELAY
from tscvpsto_ros.control.estimation.noise import STEP
from tscvpsto_ros.control.estimation.readings import Readings, Sample

MOST_STEPS = round(2.0 / STEP)  # that wait to be taken


class Bins:
    """Step k gathers the samples that are nearest to the time k * STEP."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self._sums: dict[int, Floats] = {}  # (3, 7): readings, their times less the step's, and their number

    def add(self, sample: Sample) -> None:
        index, is_there = round(sample.stamp / STEP), np.isfinite(sample.positions)
        if index not in self._sums:
            self._sums[index] = np.zeros((3, 7))
            if len(self._sums) > 2 * MOST_STEPS:
                del self._sums[next(iter(self._sums))]
        sums = self._sums[index]
        sums[0, is_there] += sample.positions[is_there]
        sums[1] += is_there * (sample.stamp - index * STEP)
        sums[2] += is_there

    def after(self, index: int | None) -> list[tuple[int, Floats]]:
        """The steps that are still to be taken, as `resume` takes them."""
        return [(step, sums.copy()) for step, sums in self._sums.items() if step > (index or 0)]

    def resume(self, steps: list[tuple[int, Floats]]) -> None:
        self._sums = {int(step): np.array(sums, dtype=float).reshape(3, 7) for step, sums in steps}

    def clear(self) -> None:
        self._sums.clear()

    def span(self, now: float) -> tuple[int, int]:
        """The last step for which no more samples are due, and the last that has had any up to `now`."""
        stamps = [reading.stamp for reading in self._readings]
        newest = min(max(stamps), now)
        slowest = min(stamp for stamp in [*stamps, newest] if stamp >= newest - MAX_DELAY)
        return math.floor(max(slowest, now - 2 * MAX_DELAY) / STEP - 0.5), round(newest / STEP)

    def measured(self, index: int) -> Floats:
        """A step's samples as `correct` takes them, (3, 7)."""
        values, times, counts = self._sums.get(index, np.zeros((3, 7)))
        noises, steps = np.array([(each.noise, each.resolution) for each in self._readings]).T
        divisors = np.maximum(counts, 1.0)
        # Rounding errs the same way for many samples in a row, so it counts for more than its variance.
        variances = noises**2 / divisors + steps**2 / 3
        return np.array([np.where(counts > 0, values / divisors, math.nan), times / divisors, variances])
