"""Which named cause, if any, the evidence is good enough to act on. All bounds are assumed."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.noise import STEP
from tscvpsto_ros.control.faults import signatures as cause
from tscvpsto_ros.control.faults.signatures import Fits, Signatures
from tscvpsto_ros.control.faults.wiring import Copy
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.model import state as at

# A cause must stand out by this many deviations, and amount to this much even at two deviations less.
SURE, LIKELY = 6.0, 4.5  # for a fault, and for a cause that stops nothing
LEAST_ERROR = np.array([0.07] * 4 + [0.08] + [math.radians(4.0)] * 2)  # m at the tip, or rad of swing
NEARLY = 0.85  # of the best score, at which another cause explains the innovations as well
CRAWL = 0.03  # m/s at the tip by which an open valve's flow may be off for good

_LONGEST_CRAWL = 8.0  # s
_PLAY = np.radians([0.3, 0.0, 0.0, 0.0, 2.0])  # of the gears in the joints that no weight holds to one side
_RATTLE = np.radians([0.0, 0.0, 0.0, 0.0, 9.0])  # the same of a bunch in the jaws
_LEAST_DRIFT = 0.004  # m/s at the tip: less may be a leak
_MIRRORED = 0.3  # of the least error, for a reading that counts backwards: its error only grows
_CAUTION = 8.0  # score by which a false sensor must beat false hoses, as the model would drive on
_LEAST_PUSH, _LEAST_BLOW = 0.3, 0.4  # of the load's weight, and m/s of its speed; less may be wind
_REVERSED = -1.3  # of a flow; -1 is none
_TIE = 0.2
PROVEN = 0.3  # m at the tip, after which a joint has shown that it goes the right way
_SECOND_TIME = 1.0  # s in which a wrongly named sensor shows; later, the model is only missing that sensor
# Metres of a reversal's extent for which a touch stops a joint in just the same way.
_TOUCHED = {Contact.DESCENDING: 0.2, Contact.RESTING: math.inf}
_BENT = 0.15  # m at the tip by which a load that touches something may slowly push or hold a joint
_MUCH_STIFFER = 1.0  # of log k; the filter finds less by itself
_ASTRAY, _SURELY_ASTRAY = 0.3, 8.0  # m at the tip, and deviations
_YOUNGEST = 0.09  # s: one odd sample is no fault

_COLUMNS = np.arange(cause.CAUSES)
_OF_SWING = (_COLUMNS < cause.FLOW) & (_COLUMNS % 7 >= 5)
_OF_JOINTS = (_COLUMNS < cause.LEAK) & ~_OF_SWING


class Cause(NamedTuple):
    column: int  # as in `signatures`
    age: float  # s since its onset
    size: float  # θ
    extent: float  # m at the tip, or rad of swing, that it amounts to by now
    is_fault: bool  # otherwise the filter can take it in


def best_cause(estimator: Estimator, known: Signatures, fits: Fits) -> Cause | None:
    """A harmless cause that explains the innovations nearly as well as any, or else such a fault."""
    if fits.certainties.max() <= LIKELY:
        return None
    is_large = _are_large(estimator, known, fits)
    scores = fits.scores * (known.ages[:, None] > _YOUNGEST)
    faults = np.where(is_large & (fits.certainties > SURE), scores, 0.0)
    faults[(known.ages > _SECOND_TIME) & estimator.ignored.any()] = 0.0
    # Rest says nothing about when a slow drift began, so only its likeliest onset gives its size.
    faults[:, : cause.JUMP] *= (scores == scores.max(axis=0))[:, : cause.JUMP]
    faults[:, _OF_SWING] *= NEARLY * faults[:, _OF_SWING] > best_of_joints(fits)
    faults[:, cause.PUSH :] *= faults[:, cause.PUSH :] > fits.scores[:, _OF_SWING].max()
    harmless = np.where(~is_large & (fits.certainties > LIKELY), scores, 0.0)
    harmless[:, : cause.PUMP] = 0.0
    harmless[:, cause.STIFF] *= fits.sizes[:, cause.STIFF] > _MUCH_STIFFER  # play would pass for softness
    harmless[:, cause.STIFF] *= estimator.contact not in _TOUCHED  # and a support for stiffness
    # On oil that is far stiffer, a joint also seems to get more of it at first.
    harmless[:, cause.STIFF] += (harmless[:, cause.STIFF] > 0) * np.maximum(
        scores[:, cause.LEAK : cause.PUMP].max() - harmless[:, cause.STIFF].max(), 0.0
    )
    # A load that has changed hides no fault: it must explain more than any sensor or joint does.
    load = slice(cause.WOOD, cause.PUSH)
    harmless[:, load] *= estimator.hangs_free & (fits.certainties[:, load] > SURE)
    harmless[:, cause.GRIP] *= np.abs(fits.sizes[:, cause.GRIP]) < estimator.noise.most[at.OFFSET] / 2
    # But a log slips in the jaws far more often than a swing sensor fails.
    rival = best_of_joints(fits) if estimator.has_grabbed else fits.scores[:, : cause.LEAK].max()
    harmless[:, load] *= NEARLY * harmless[:, load] > rival
    if estimator.hangs_free:
        level = slice(cause.PUSH, cause.PUSH + 2 * estimator.swing_sensors)
        harmless[:, level.stop :] = 0.0
        harmless[:, level] = (harmless[:, level] > 0) * scores[:, level].sum(axis=1, keepdims=True)
        # Wind can explain almost anything for a while, so it must explain it better than any joint does.
        harmless[:, level] *= NEARLY * harmless[:, level] > best_of_joints(fits)
        # A log that leans from the moment when it is stated is gripped off its middle.
        harmless[:, level] *= (known.ages < estimator.known_for)[:, None]
    for table in (harmless, faults):
        onset, column = np.unravel_index(table.argmax(), table.shape)
        if table[onset, column] > max(NEARLY * fits.scores.max(), 0.0):
            size = float(fits.sizes[onset, column])
            if cause.PUSH <= column < cause.BLOW:
                size = math.hypot(size, *fits.sizes[onset, cause.PUSH : cause.PUSH + 2] / 2)
            extent = abs(size * known.extents[onset, column])
            return Cause(int(column), float(known.ages[onset]), size, extent, table is faults)
    return None


def best_wiring(
    estimator: Estimator, copies: list[Copy], fits: Fits, driven: Floats, still_ages: Floats
) -> Cause | None:
    """The wrong connection whose copy of the filter predicts best, if nothing else explains as much.

    `driven` (5,) are the metres at the tip by which each joint has been driven since the valves were enabled.
    `still_ages` (7,) are the seconds for which each reading has stood still.
    """
    if not copies:
        return None
    # At first a reversed slew and a reversed swing look alike to their copies, so the signatures decide.
    bias = _TIE * fits.scores.max(axis=0) * (_COLUMNS < cause.FLOW)
    bias = np.where(_COLUMNS < cause.FLOW, bias - bias[cause.MIRROR :].max(), _CAUTION)
    best = max(copies, key=lambda copy: copy.score + bias[copy.column])
    joints, is_sensor = cause.joints_of(best.column), best.column < cause.FLOW
    is_still = still_ages > _YOUNGEST
    rival = max(
        fits.scores[:, : cause.MIRROR].max(),
        fits.scores[:, (cause.WOOD if estimator.has_grabbed else cause.PUSH) :].max(),
    )
    play = np.append(_PLAY, [0.0, 0.0]) * estimator.update.levers
    is_proven = joints[0] < 5 and driven[joints].max() > PROVEN + best.extent
    least = (LEAST_ERROR * (_MIRRORED if is_sensor else 1.0) + (1 + is_proven) * play)[joints].min()
    # A grapple that leans on its support drags the joints as it is lifted. Untried ones cannot wait long.
    least += _TOUCHED.get(
        estimator.contact, 0.0 if estimator.hangs_free else math.inf if is_proven else _BENT
    )
    if is_sensor:
        # A joint that moves behind a stuck reading makes its neighbours seem to go the wrong way.
        is_stuck = ((still_ages[:5] > _SECOND_TIME) & (driven > LEAST_ERROR[:5])).any()
        needed, rival = SURE, rival / NEARLY ** (int(is_proven) + 2 * int(is_stuck))
    else:  # feedback drives such a joint ever faster the wrong way, so one that is not proven cannot wait
        needed = 1.5 * SURE if is_proven else LIKELY
        rival = max(rival, (fits.scores * (fits.sizes > _MUCH_STIFFER))[:, cause.STIFF].max() / NEARLY**2)
        is_held = is_still[:5] | (fits.sizes[:, cause.FLOW : cause.SWAP] > _REVERSED)  # or by a dead band
        rival = max(NEARLY * rival, (fits.scores[:, cause.FLOW : cause.SWAP] * is_held).max() / NEARLY)
    is_shown = best.score > needed**2 and max(best.score, fits.scores[:, best.column].max()) > rival
    if is_shown and best.extent > least and estimator.is_telling[joints].all() and not is_still[joints].all():
        return Cause(best.column, best.age, 0.0, best.extent, True)
    return None


def best_of_joints(fits: Fits) -> float:
    """A false joint makes a sound swing look wrong, so whatever is said of the swing must beat this score."""
    return float(fits.scores[:, _OF_JOINTS].max())


def best_of_others(fits: Fits) -> float:
    """The best score of the causes that lie in no single joint or sensor."""
    level = fits.scores[:, cause.PUSH : cause.PUSH + 2].sum(axis=1)
    return float(max(fits.scores[:, cause.PUMP :].max(), level.max()))


def is_push_likely(fits: Fits) -> bool:
    """Whether a force on the load explains nearly as much as an error in the figures of valves or oil."""
    forces = fits.scores[:, cause.PUSH :].reshape(-1, 2, 3).sum(axis=2)
    return bool(forces.max() > NEARLY * fits.scores[:, cause.LEAK : cause.PUSH].max())


def is_astray(estimator: Estimator, known: Signatures, fits: Fits) -> bool:
    """Whether a joint that is still believed is surely far from where its valve should have taken it."""
    columns = np.r_[cause.DRIFT : cause.DRIFT + 5, cause.LEAK : cause.PUMP]
    errors = np.abs(fits.sizes * known.extents)[:, columns] * np.tile(estimator.is_telling[:5], 2)
    return bool(((errors > _ASTRAY) & (fits.certainties[:, columns] > _SURELY_ASTRAY)).any())


def _are_large(estimator: Estimator, known: Signatures, fits: Fits) -> np.ndarray:
    """(ONSETS, CAUSES) whether each cause is more than a sound crane shows."""
    levers, mass = estimator.update.levers, estimator.plant.model.pendulum.mass
    least = (np.abs(fits.sizes) - 2 * fits.deviations).clip(0.0)
    errors, is_large = least * np.abs(known.extents), np.zeros(least.shape, dtype=bool)
    open_times = np.minimum(known.extents[:, cause.LEAK : cause.PUMP] / levers[:5], _LONGEST_CRAWL)
    play: Floats = (_PLAY + _RATTLE * estimator.has_bunch) * levers[:5]
    bent = _BENT * (not estimator.hangs_free)
    errors[:, :5] -= np.maximum(CRAWL * open_times, play) + bent
    errors[:, cause.MIRROR : cause.MIRROR + 5] -= np.maximum(CRAWL * open_times, 2 * play) + bent
    errors[:, cause.MIRROR : cause.FLOW] -= _TOUCHED.get(estimator.contact, 0.0)
    is_large[:, : cause.FLOW] = errors[:, : cause.FLOW] > np.tile(LEAST_ERROR, 3)
    is_large[:, : cause.FLOW] &= np.tile(estimator.is_telling, 3)
    is_large[:, : cause.JUMP] &= np.abs(fits.sizes[:, : cause.JUMP]) * levers > _LEAST_DRIFT
    if estimator.hangs_free:  # else contact is meant
        pushes = slice(cause.PUSH, cause.BLOW)
        is_large[:, pushes] = least[:, pushes] > _LEAST_PUSH * GRAVITY * mass
        is_large[:, cause.BLOW :] = least[:, cause.BLOW :] * STEP > _LEAST_BLOW * mass
    return is_large
