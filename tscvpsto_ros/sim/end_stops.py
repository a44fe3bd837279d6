"""Notices when a joint presses on an end stop that it did not start on."""

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.sim.mjcf import DRIVEN

_LEFT, _PRESSED = 1e-3, 2e-4  # rad or m from a stop


class EndStops:
    """Those at `limits` (2, 5): the lower and the upper of q1 to q5."""

    def __init__(self, limits: Floats) -> None:
        self._limits, self._has_left = np.array(limits, order="C"), np.zeros((2, 5), dtype=bool)

    def is_pressed(self, qpos: Floats) -> bool:
        """Call it at each step, with MuJoCo's positions."""
        return _is_pressed(self._limits, self._has_left, qpos)


@leaf_kernel
def _is_pressed(limits: Floats, has_left: NDArray[np.bool_], qpos: Floats) -> bool:
    found = False
    for end in range(2):
        for joint in range(5):
            room = (qpos[DRIVEN[joint]] - limits[end, joint]) * (1 - 2 * end)
            has_left[end, joint] |= room > _LEFT
            found |= has_left[end, joint] and room < _PRESSED
    return found
