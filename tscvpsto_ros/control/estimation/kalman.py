"""The two halves of a Kalman filter, in place, for small states and one measurement at a time."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel


@kernel
def propagate(covariance: Floats, transition: Floats) -> None:
    """P ← F P F'."""
    size = len(covariance)
    half = np.zeros((size, size))
    for i in range(size):
        for k in range(size):
            for j in range(size):
                half[i, j] += transition[i, k] * covariance[k, j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += half[i, k] * transition[j, k]
            covariance[i, j] = covariance[j, i] = total


@kernel
def correct(state: Floats, covariance: Floats, sensed: Floats, value: float, variance: float) -> None:
    """Take in a measurement `value` of the sum of `sensed` times `state`."""
    size = len(state)
    spread = np.zeros(size)
    for i in range(size):
        for j in range(size):
            spread[i] += covariance[i, j] * sensed[j]
    for i in range(size):
        value -= sensed[i] * state[i]
        variance += sensed[i] * spread[i]
    for i in range(size):
        state[i] += spread[i] * value / variance
        for j in range(size):
            covariance[i, j] -= spread[i] * spread[j] / variance
