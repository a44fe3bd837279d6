"""Constraints on the tip: near the path, however much leaving it would still the load, and slow to land."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.mpc.horizon import Horizon
from tscvpsto_ros.control.mpc.prediction import Prediction
from tscvpsto_ros.control.mpc.reference import Reference, sample_at
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.crane.kinematics import Geometry
from tscvpsto_ros.model.levers import tip_jacobian
from tscvpsto_ros.model.vectors import add_scaled, dot, plus
from tscvpsto_ros.qp.rows import Rows, add_row
from tscvpsto_ros.qp.solver import UNBOUNDED

_SEARCH_TIME = 0.8  # s of the reference, either side of the progress, in which the nearest point is sought
_WATCHED = 0.4  # of the corridor's width, within which the tip needs no row
_LEAST_SWAY_LIMIT = math.radians(5.0)
_BRISK = 1.15
_FIRM_AFTER = 0.5  # s: little can be done about the next instants


@leaf_kernel
def _tip(geometry: Geometry, q: Floats) -> Point:
    a1, d1, a2, a3, d30 = geometry
    cos, sin, length = math.cos(q[1] + q[2]), math.sin(q[1] + q[2]), d30 + q[3]
    radius = a2 * math.cos(q[1]) - a1 - a3 * sin - length * cos
    return (
        radius * math.cos(q[0]),
        radius * math.sin(q[0]),
        d1 + a2 * math.sin(q[1]) + a3 * cos - length * sin,
    )


@leaf_kernel
def _off_path(geometry: Geometry, reference: Reference, progress: float, tip: Point) -> Point:
    """From the nearest point of the path to `tip`."""
    progress = min(progress, reference.step * (len(reference.positions) - 1))
    first, last = sample_at(reference, progress - _SEARCH_TIME), sample_at(reference, progress + _SEARCH_TIME)
    nearest = (math.inf, 0.0, 0.0)
    for index in range(first, last + 1):
        away = plus(tip, _tip(geometry, reference.positions[index]), -1.0)
        if dot(away, away) < dot(nearest, nearest):
            nearest = away
    way_on = (reference.way_on[0], reference.way_on[1], reference.way_on[2])
    return plus(nearest, way_on, -max(dot(nearest, way_on), 0.0))


@kernel
def add_corridor(
    rows: Rows, horizon: Horizon, tuning: Tuning, geometry: Geometry, reference: Reference, future: Prediction
) -> None:
    """One row for the end of each block at which the tip is well off the path."""
    slope = np.zeros(rows.slopes.shape[1])
    for k in horizon.edges[1:]:
        q = future.positions[k]
        x, y, up = _off_path(geometry, reference, float(future.progress[k]), _tip(geometry, q))
        distance = math.sqrt(x * x + y * y + up * up)
        if not distance > _WATCHED * tuning.corridor:
            continue
        outward, across = x * math.cos(q[0]) + y * math.sin(q[0]), y * math.cos(q[0]) - x * math.sin(q[0])
        jacobian = tip_jacobian(geometry, q)
        slope[:] = 0.0
        for joint in range(5):
            lever = outward * jacobian[0, joint] + across * jacobian[1, joint] + up * jacobian[2, joint]
            add_scaled(slope, future.position_slope[k, joint], lever / distance)
        firmness = min(k * horizon.period / _FIRM_AFTER, 1.0) ** 4
        add_row(rows, slope, -UNBOUNDED, tuning.corridor - distance, firmness * tuning.corridor_stiffness)


@kernel
def add_descent_limit(
    rows: Rows,
    horizon: Horizon,
    tuning: Tuning,
    geometry: Geometry,
    reference: Reference,
    future: Prediction,
    share: float,
) -> None:
    """A tip that has fallen behind its plan must not make up for that where the load may touch down.

    It gets that `share` of the usual speed there.
    """
    slope = np.zeros(rows.slopes.shape[1])
    for k in horizon.edges[1:]:
        index = sample_at(reference, float(future.progress[k]))
        if reference.touching[index]:
            rise, descent, planned = tip_jacobian(geometry, future.positions[k])[2], 0.0, 0.0
            slope[:] = 0.0
            for joint in range(5):
                descent -= rise[joint] * future.velocities[k, joint]
                planned -= rise[joint] * reference.velocities[index, joint]
                add_scaled(slope, future.velocity_slope[k, joint], -rise[joint])
            # A plan that is much faster here has the load well above anything.
            most = planned if planned > _BRISK * tuning.descent_speed else share * tuning.descent_speed
            firmness = min(k * horizon.period / _FIRM_AFTER, 1.0) ** 4
            add_row(rows, slope, -UNBOUNDED, most - descent, firmness * tuning.speed_stiffness)


@kernel
def add_sway_limit(
    rows: Rows, horizon: Horizon, tuning: Tuning, reference: Reference, future: Prediction
) -> None:
    """A crane that has fallen behind must not make up for that by more sway than its plan has anywhere."""
    most, slope = tuning.unplanned_sway, np.zeros(rows.slopes.shape[1])
    for index in range(0, len(reference.sway), 5):
        most = max(most, math.hypot(reference.sway[index, 0], reference.sway[index, 1]))
    if most == 0.0:
        return
    most = max(most, _LEAST_SWAY_LIMIT) + tuning.sway_allowance
    for block in range(len(horizon.edges) - 1):
        peak, when = _WATCHED * most, 0
        for k in range(horizon.edges[block] + 1, horizon.edges[block + 1] + 1):
            size = math.hypot(future.sway[k, 0], future.sway[k, 1])
            if size > peak:
                peak, when = size, k
        if when:
            slope[:] = 0.0
            for axis in range(2):
                add_scaled(slope, future.swing_slope[when, axis], future.sway[when, axis] / peak)
            firmness = min(when * horizon.period / _FIRM_AFTER, 1.0) ** 4
            add_row(rows, slope, -UNBOUNDED, most - peak, firmness * tuning.sway_stiffness)
