"""How well each named cause explains the innovations: the generalised likelihood ratio of Willsky and Jones.

A cause of size θ that began at some onset leaves the signature θ G in the innovations ν, where G follows from
running the cause through the filter's own gains. With d = Σ Gᵀ S⁻¹ ν and C = Σ Gᵀ S⁻¹ G, its likeliest
size is d / C, with a variance of 1 / C. Its score, twice the log of the likelihood ratio, is 2 θ d − θ² C.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.estimation.filter import Update, carry, reading_of
from tscvpsto_ros.control.estimation.noise import STEP, Noise
from tscvpsto_ros.model import state as at
from tscvpsto_ros.model.valve import Valves, full_speed
from tscvpsto_ros.model.vectors import add_scaled

# The first column of each kind of cause, and what its θ is.
DRIFT = 0  # for each sensor: the rate of its error
JUMP = 7  # for each sensor: its error
MIRROR = 14  # for each sensor: 2 if it counts backwards
FLOW = 21  # for each joint: the share by which its flow is off; -1 if it gets none, and -2 for swapped hoses
SWAP = 26  # for each pair of joints: 1 if their valves are swapped
LEAK = 36  # for each joint: a velocity by which its flow is off while its valve is open, as by its dead band
PUMP = 41  # the share by which all flows are off
STIFF = 42  # the logarithm of the factor by which every joint's stiffness is off
WOOD = 43  # the kg by which the load has changed, or has always been off
GRIP = 44  # the metres by which its centre of mass has slipped along the jaws
PUSH = 45  # for each axis: a lasting force on the load
BLOW = 48  # for each axis: a force on it for one step
CAUSES = 51
PAIRS = np.array(list(itertools.combinations(range(5), 2)))

ONSETS = 16  # spread ever more thinly into the past
_OLDEST = 30.0  # s


class Signatures(NamedTuple):
    """Column onset * CAUSES + cause is that cause, begun at that onset."""

    errors: Floats  # (SIZE, columns) by which a unit θ has the filter's state wrong
    matches: Floats  # (ONSETS, CAUSES) d
    weights: Floats  # (ONSETS, CAUSES) C
    extents: Floats  # (ONSETS, CAUSES) m at the tip, or rad of swing, that a unit θ amounts to by now
    ages: Floats  # (ONSETS,) s; inf for one that is not in use
    origins: Floats  # (ONSETS, 7) the readings at each
    misfits: Floats  # (ONSETS, 2) Σ νᵀ S⁻¹ ν, and the number of readings in that sum


def joints_of(column: int) -> list[int]:
    """The sensor or the joints that a cause before LEAK lies in."""
    return list(PAIRS[column - SWAP].tolist()) if column >= SWAP else [column % 7]


def empty_signatures() -> Signatures:
    errors, ages = np.zeros((at.SIZE, ONSETS * CAUSES)), np.full(ONSETS, math.inf)
    matches, weights, extents = np.zeros((3, ONSETS, CAUSES))
    return Signatures(errors, matches, weights, extents, ages, np.zeros((ONSETS, 7)), np.zeros((ONSETS, 2)))


@kernel
def follow(
    known: Signatures, valves: Valves, noise: Noise, x: Floats, measured: Floats, update: Update, kept: int
) -> None:
    """Take in the step that has led to the state `x`. The onset `kept` is not given up for the new one."""
    errors, ages = known.errors, known.ages
    _begin(known, _least_needed(ages, kept), x, noise)
    carry(update.transition, noise.fade, errors)
    _add_flow_faults(known, valves, x, update)
    shown = np.zeros((7, errors.shape[1]))
    for sensor in range(7):
        if update.sensed[sensor, sensor] != 0.0:
            for index in range(at.SIZE):
                if update.sensed[sensor, index] != 0.0:
                    add_scaled(shown[sensor], errors[index], update.sensed[sensor, index])
            _add_sensor_faults(known, sensor, measured[0, sensor], update.levers[sensor], shown[sensor])
    matches, weights, weighed = known.matches.ravel(), known.weights.ravel(), np.empty(errors.shape[1])
    for sensor in range(7):
        weighed[:] = 0.0
        for other in range(7):
            add_scaled(weighed, shown[other], update.weights[sensor, other])
            known.misfits[:, 0] += (
                update.innovations[sensor] * update.weights[sensor, other] * update.innovations[other]
            )
        known.misfits[:, 1] += update.sensed[sensor, sensor]
        add_scaled(matches, weighed, update.innovations[sensor])
        for column in range(len(weights)):
            weights[column] += weighed[column] * shown[sensor, column]
    for index in range(at.SIZE):
        for sensor in range(7):
            if update.gain[sensor, index] != 0.0:
                add_scaled(errors[index], shown[sensor], -update.gain[sensor, index])
    for onset in range(ONSETS):
        if ages[onset] == 0.0:
            _add_forces(errors, onset * CAUSES + BLOW, x[0], -1.0)
    ages += STEP


@kernel
def _least_needed(ages: Floats, kept: int) -> int:
    """The onset that is too old, or else the one whose neighbours are nearest to each other for their age."""
    order = np.argsort(ages)
    choice, least = order[-1], math.inf
    for rank in range(1, ONSETS - 1 if ages[order[-1]] < _OLDEST else 0):
        gap = ages[order[rank + 1]] / ages[order[rank - 1]]
        if gap < least and order[rank] != kept:
            choice, least = order[rank], gap
    return int(choice)


@leaf_kernel
def _begin(known: Signatures, onset: int, x: Floats, noise: Noise) -> None:
    first = onset * CAUSES
    known.errors[:, first : first + CAUSES] = 0.0
    known.matches[onset], known.weights[onset], known.extents[onset] = 0.0, 0.0, 0.0
    known.ages[onset], known.misfits[onset] = 0.0, 0.0
    for sensor in range(7):
        known.origins[onset, sensor] = reading_of(x, sensor, -STEP)
    known.errors[at.STIFFNESS : at.DAMPING, first + STIFF] = 1.0
    known.errors[at.WOOD, first + WOOD] = noise.most[at.WOOD] > 0.0
    known.errors[at.OFFSET, first + GRIP] = noise.most[at.OFFSET] > 0.0
    _add_forces(known.errors, first + PUSH, x[0], 1.0)
    _add_forces(known.errors, first + BLOW, x[0], 1.0)


@leaf_kernel
def _add_forces(errors: Floats, column: int, slew: float, size: float) -> None:
    """Outward, across and up. Those show in different sensors, so their scores add up."""
    cos, sin = size * math.cos(slew), size * math.sin(slew)
    errors[at.PUSH, column] += cos
    errors[at.PUSH + 1, column] += sin
    errors[at.PUSH, column + 1] -= sin
    errors[at.PUSH + 1, column + 1] += cos
    errors[at.PUSH + 2, column + 2] += size


@leaf_kernel
def _add_sensor_faults(known: Signatures, sensor: int, reading: float, lever: float, shown: Floats) -> None:
    for onset in range(ONSETS):
        if known.ages[onset] < math.inf:
            turned = reading - known.origins[onset, sensor]
            for kind, error in ((DRIFT, known.ages[onset] + STEP), (JUMP, 1.0), (MIRROR, turned)):
                shown[onset * CAUSES + kind + sensor] += error
                known.extents[onset, kind + sensor] = error * lever


@leaf_kernel
def _add_flow_faults(known: Signatures, valves: Valves, x: Floats, update: Update) -> None:
    for joint in range(5):
        _add_flow(known, update, FLOW + joint, joint, update.inputs[joint])
        _add_flow(known, update, LEAK + joint, joint, 1.0 * (update.inputs[joint] != 0.0))
        _add_flow(known, update, PUMP, joint, update.inputs[joint])
    for pair in range(len(PAIRS)):
        for side in range(2):
            joint, other = PAIRS[pair, side], PAIRS[pair, 1 - side]
            share = update.inputs[other] / full_speed(valves, other, x[other], update.inputs[other])
            share *= valves.extends[joint] * valves.extends[other]
            crossed = share * full_speed(valves, joint, x[joint], share)
            _add_flow(known, update, SWAP + pair, joint, crossed - update.inputs[joint])


@leaf_kernel
def _add_flow(known: Signatures, update: Update, cause: int, joint: int, velocity: float) -> None:
    for onset in range(ONSETS):
        known.extents[onset, cause] += abs(velocity) * STEP * update.levers[joint]
        for row in range(at.MOTION):
            known.errors[row, onset * CAUSES + cause] += velocity * update.by_input[joint, row]


# The sizes that each cause can have.
_LEAST, _MOST = np.full(CAUSES, -math.inf), np.full(CAUSES, math.inf)
_LEAST[MIRROR:FLOW] = _MOST[MIRROR:FLOW] = 2.0  # any other would also take the noise out of the reading
_LEAST[FLOW:SWAP], _MOST[FLOW:SWAP] = -2.6, 1.0
_LEAST[SWAP:LEAK], _MOST[SWAP:LEAK] = 0.7, 1.4
_LEAST[PUMP], _MOST[PUMP] = -0.8, 0.0


class Fits(NamedTuple):
    """Each has shape (ONSETS, CAUSES)."""

    sizes: Floats  # θ
    deviations: Floats  # of θ; larger where the cause leaves the innovations larger than predicted
    scores: Floats
    certainties: Floats  # the deviations by which each score stands out, likewise


@kernel
def fits_of(known: Signatures) -> Fits:
    weights = np.maximum(known.weights, 1e-30)
    sizes = np.minimum(np.maximum(known.matches / weights, _LEAST), _MOST)
    scores = (known.ages < math.inf).reshape(-1, 1) * sizes * (2 * known.matches - sizes * weights)
    unexplained = (known.misfits[:, :1] - scores) / np.maximum(known.misfits[:, 1:], 1.0)
    unexplained = np.maximum(unexplained, 1.0)
    return Fits(sizes, np.sqrt(unexplained / weights), scores, np.sqrt(np.maximum(scores, 0.0) / unexplained))
