"""How near a motion comes to tipping the vehicle, with the swing that it really has."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.capacity import inertial_loads, stance, static_loads, swinging
from tscvpsto_ros.model.pendulum import Pendulum
from tscvpsto_ros.model.swing_path import swing_along
from tscvpsto_ros.planning.chart import Chart, added_share, held_share
from tscvpsto_ros.planning.trajectory import Trajectory

_STEP = 0.02  # s


@leaf_kernel
def swung_shares(edges: Chart, limit: int, x: Floats) -> tuple[float, float]:
    """At rest and in motion, for the joints' positions, velocities and accelerations and the sway (17,)."""
    at = stance(edges.masses, (x[0], x[1], x[2], x[3], x[4]))
    v, a = (x[5], x[6], x[7], x[8], x[9]), (x[10], x[11], x[12], x[13], x[14])
    held = held_share(edges, limit, static_loads(edges.masses, at))
    moving = swinging(edges.masses, at, inertial_loads(edges.masses, at, v, a), v, a, (x[15], x[16]))
    return held, held + added_share(edges, limit, moving)


def undamped_share(edges: Chart, pendulum: Pendulum, motion: Trajectory) -> float:
    """The greatest share of any edge's limit, until a whole swing after the end, if nothing damps that."""
    times = np.arange(0.0, motion.duration + pendulum.longest_period, _STEP)
    positions, velocities, accelerations = motion.sample(times)
    sway = swing_along(pendulum, times, positions, velocities).sway[:, :2]
    rows = np.hstack([positions, velocities, accelerations, sway])
    return max(swung_shares(edges, limit, row)[1] for row in rows for limit in range(edges.limit_count))
