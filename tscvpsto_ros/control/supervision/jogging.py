"""A jog as a row of short moves, each of which takes over from the one before."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.mpc.reference import sample_at, sampled
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.phases import STEERED, Phase
from tscvpsto_ros.planning.jog import END_STOP_MARGIN, Site, jog_motion

JOG = "jog"  # the key of its reports
_RENEWAL, _NEW_WISH = 0.25, 0.01  # s of progress, or a change of the stick, for which it is laid anew


def is_outdated(jog: Move, wish: Floats) -> bool:
    """Whether a jog that is still being steered should be laid anew."""
    assert jog.wish is not None
    is_new = jog.wish.shape != wish.shape or math.dist(jog.wish, wish) > _NEW_WISH
    is_due = jog.ending is not None or jog.progress > min(_RENEWAL, jog.reference.duration / 2)
    return jog.phase in STEERED and (is_new or is_due)


def next_jog(site: Site, old: Move | None, positions: Floats, wish: Floats) -> Move:
    """From rest at `positions` (5,); or from `old` and not from the crane, so that errors do not add up.

    Raises `CraneError` as `jog_motion` does.
    """
    velocities = np.zeros(5)
    if old and old.phase is Phase.MOVING:
        positions, velocities, _ = old.trajectory.sample(old.progress)
    elif old:
        index = sample_at(old.reference, old.progress)
        positions, velocities = old.reference.positions[index], old.reference.velocities[index]
    motion = jog_motion(site, positions.copy(), velocities, wish)
    reference = sampled(motion, 0.0, math.inf)._replace(
        end_stop_clearance=END_STOP_MARGIN / 2, may_leave=True
    )
    return Move(JOG, motion, reference, age=old.age if old else 0.0, wish=wish)
