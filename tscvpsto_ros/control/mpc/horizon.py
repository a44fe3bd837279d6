"""How the MPC divides the future.

The decisions are each joint's commanded acceleration, and the rate of progress along the plan, held over
blocks of steps that grow longer towards the horizon. Decision (channel, block) has the index
channel * blocks + block, and progress is the last channel.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.pendulum import Pendulum

PROGRESS, CHANNELS = 5, 6

_STEP = 0.05  # s, however often the controller runs
_BLOCKS = 15
_GROWTH = 1.45


class Horizon(NamedTuple):
    """K steps of `period` seconds each, in B blocks. Index k is the time k periods from now."""

    period: float
    edges: np.ndarray  # (B + 1,) the first step of each block, then K
    held: Floats  # (K + 1, B) seconds of each block that have passed at k


def horizon_for(crane: Crane, pendulum: Pendulum) -> Horizon:
    """Longer than a swing, and long enough to stop from full speed without leaving one behind."""
    braking = float(np.abs(crane.limits.velocity / crane.limits.acceleration[::-1]).max())
    swing = pendulum.longest_period
    steps = math.ceil(max(1.2 * swing, braking + 0.7 * swing) / _STEP)
    edges = np.unique(np.rint(steps * np.linspace(0, 1, _BLOCKS + 1) ** _GROWTH).astype(np.int64))
    held = _STEP * np.clip(np.arange(steps + 1)[:, None] - edges[:-1], 0, np.diff(edges))
    return Horizon(_STEP, edges, held)
