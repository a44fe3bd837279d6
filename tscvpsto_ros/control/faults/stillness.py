"""How far the model has a joint move while its reading stands still, with or without noise on it."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.estimation.filter import Plant, Update, coast, reading_of
from tscvpsto_ros.control.estimation.noise import STEP
from tscvpsto_ros.model.state import FLOW_ERROR, FORCE, MOTION, SIZE, STIFFNESS, ZERO
from tscvpsto_ros.model.vectors import add_scaled

_NOISE_BAND = 5.0  # deviations of one step's reading
_FORGETTABLE = 0.02  # m at the tip, or rad of swing
_AT_REST = 2.0  # s after which so little is forgotten, lest it add up


class Stillness(NamedTuple):
    """For each sensor, since its reading last left its noise."""

    readings: Floats  # (7,) the mean of those
    counts: Floats  # (7,) of steps that had one
    ages: Floats  # (7,) s up to the last of them
    unseen: Floats  # (7,) m at the tip, or rad of swing, by which the model has moved
    blind: Floats  # (7, SIZE) that model's state, which hears only the other sensors
    times: Floats  # (7,) s for which it has


def empty_stillness() -> Stillness:
    return Stillness(np.full(7, math.nan), *np.zeros((3, 7)), np.zeros((7, SIZE)), np.zeros(7))


@kernel
def follow_stillness(still: Stillness, plant: Plant, x: Floats, time: float, measured: Floats, update: Update) -> None:
    """Take in the step that has led to the state `x` at `time`."""
    for sensor in range(7):
        reading, blind = measured[0, sensor], still.blind[sensor]
        band = _NOISE_BAND * math.sqrt(measured[2, sensor])
        is_heard, was_heard = abs(reading) < math.inf, abs(still.readings[sensor]) < math.inf
        if not was_heard or (is_heard and abs(reading - still.readings[sensor]) > band):
            still.readings[sensor], still.counts[sensor] = reading, 1.0
            still.ages[sensor] = still.times[sensor] = still.unseen[sensor] = 0.0
            blind[:] = x
            continue
        blind[FLOW_ERROR:ZERO] = 0.0
        blind[:] = coast(plant, blind, np.zeros(SIZE), (time - STEP, time, math.inf), 1)[0]
        innovations = np.zeros(7)
        for other in range(7):
            if other != sensor and update.sensed[other, other] != 0.0:
                innovations[other] = measured[0, other] - reading_of(blind, other, measured[1, other])
        # To leave a sensor out is to give it the innovation that the others lead one to expect.
        innovations[sensor] = -(update.weights[sensor] * innovations).sum() / update.weights[sensor, sensor]
        oil = _oil_position(plant, blind, sensor)
        for other in range(7):
            add_scaled(blind, update.gain[other, :MOTION], innovations[other])
        # The other sensors show how a joint is bent, but not how much oil it has had.
        blind[sensor] += oil - _oil_position(plant, blind, sensor)
        still.times[sensor] += STEP
        if is_heard:
            still.counts[sensor] += 1.0
            still.readings[sensor] += (reading - still.readings[sensor]) / still.counts[sensor]
            still.ages[sensor] = still.times[sensor]
            way = abs(reading_of(blind, sensor, 0.0) - still.readings[sensor])
            still.unseen[sensor] = way * update.levers[sensor]
        if still.unseen[sensor] < _FORGETTABLE and still.times[sensor] % _AT_REST < STEP:
            blind[:] = x


@leaf_kernel
def _oil_position(plant: Plant, x: Floats, joint: int) -> float:
    """Where a driven joint would be without any force on it; 0 for a passive one."""
    if joint >= 5:
        return 0.0
    return float(x[joint] + x[FORCE + joint] / (plant.model.stiffness[joint] * math.exp(x[STIFFNESS + joint])))
