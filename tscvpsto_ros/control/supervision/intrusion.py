"""Whether the map has the crane inside an obstacle, where its slopes show no way out."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.control.estimation.estimator import State
from tscvpsto_ros.control.estimation.motion_filter import ANGLE, REST
from tscvpsto_ros.control.model.swinging_body import WORLD_PROBES, World, gap, may_touch, place, probe_names
from tscvpsto_ros.errors import CraneError, ErrorCode

_DEPTH = 0.06  # m, beyond the field's own error


def intrusion(world: World, state: State, touching: bool) -> CraneError | None:
    """Names a part that is inside. With `touching`, grapple and log may be."""
    pose = np.concatenate([state.positions, state.swing[:, ANGLE] + state.swing[:, REST]])
    probe = _inside(world, pose, touching)
    if probe < 0:
        return None
    cause = f"the map has the {probe_names(probe)[0]} inside an obstacle or in unknown space"
    return CraneError(ErrorCode.PATH_BLOCKED, cause)


@kernel
def _inside(world: World, pose: Floats, touching: bool) -> int:
    at = place(world, pose)
    for probe in range(WORLD_PROBES):
        if not (touching and may_touch(probe)) and gap(world, at, probe, 0.0) + world.error < -_DEPTH:
            return probe
    return -1
