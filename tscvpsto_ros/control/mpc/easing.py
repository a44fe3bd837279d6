"""How far the joints keep from their end stops, where a plan runs right up to them."""

import numpy as np
from scipy.optimize import lsq_linear

from tscvpsto_ros.control.mpc.reference import LEAST_END_STOP_CLEARANCE, Reference
from tscvpsto_ros.crane.locked import movable, with_play
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import levers_at, tip_jacobian

# In metres at the tip.
_FULL_CLEARANCE = 0.12  # a reading can be this far off before that is noticed
_MOST_SHIFT = 0.2  # by which a joint may make up for another
_MOST_MISS, _CORNER_MISS = 0.002, 0.021  # for more than the least clearance, and for that
_EASING_SPEED = 0.06  # m/s: a short move has no time to take a joint far off its end stop
_SHIFT_WEIGHT = 0.01


def eased(crane: Crane, reference: Reference) -> Reference:
    """`reference` with the most clearance at which the spare joint still lets the tip reach the goal."""
    goal = reference.positions[-1]
    levers = levers_at(crane.geometry, goal)
    misses = tip_jacobian(crane.geometry, goal) / levers * movable(crane)
    most = min(LEAST_END_STOP_CLEARANCE + _EASING_SPEED * reference.duration, _FULL_CLEARANCE)
    miss = 0.0
    for clearance in np.linspace(most, LEAST_END_STOP_CLEARANCE, 5):
        bounds = (with_play(crane, 1.0).position - goal) * levers + [[clearance], [-clearance]]
        lower, upper = np.maximum(bounds[0], -_MOST_SHIFT), np.minimum(bounds[1], _MOST_SHIFT)
        if (lower < upper).all():
            shift = lsq_linear(
                np.vstack([misses, _SHIFT_WEIGHT * np.eye(5)]), np.zeros(9), (lower, upper), "bvls"
            ).x
            if (miss := float(np.linalg.norm(misses @ shift))) < _MOST_MISS:
                return reference._replace(end_stop_clearance=float(clearance), posture_shift=shift / levers)
    # With several joints on their limits, the clearances add up to more than an arrival may miss by.
    return reference._replace(end_stop_clearance=LEAST_END_STOP_CLEARANCE / max(miss / _CORNER_MISS, 1.0))


def uneased(reference: Reference) -> Reference:
    """`reference` with the least clearance again, for a move that cannot get on with more."""
    least = min(reference.end_stop_clearance, LEAST_END_STOP_CLEARANCE)
    return reference._replace(end_stop_clearance=least, posture_shift=np.zeros(5))
