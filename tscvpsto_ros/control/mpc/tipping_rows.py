"""Constraints that keep the vehicle upright under the predicted motion, with its ringing and its swing."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.mpc.horizon import Horizon
from tscvpsto_ros.control.mpc.prediction import Prediction
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.model.vectors import add_scaled
from tscvpsto_ros.planning.chart import Chart
from tscvpsto_ros.planning.checks.tipping import swung_shares
from tscvpsto_ros.qp.rows import Rows, add_row
from tscvpsto_ros.qp.solver import UNBOUNDED

_WATCHED = 0.7  # share of an edge's limit, below which it needs no row
_LEAST_ROOM = 0.03  # share that motion may always add to weight alone
_TOO_SOON = 0.2  # s within which a force is past changing
_NUDGE = 1e-3


@leaf_kernel
def _put_motion(future: Prediction, k: int, period: float, x: Floats) -> None:
    for joint in range(5):
        x[joint], x[5 + joint] = future.positions[k, joint], future.velocities[k, joint]
        x[10 + joint] = (future.velocities[k, joint] - future.velocities[k - 1, joint]) / period
    x[15], x[16] = future.sway[k, 0], future.sway[k, 1]


@kernel
def add_tipping_limit(rows: Rows, horizon: Horizon, tuning: Tuning, edges: Chart, future: Prediction) -> None:
    """One row for each block, at the instant and the edge that come nearest to tipping."""
    x, slope = np.empty(17), np.zeros(rows.slopes.shape[1])
    for block in range(len(horizon.edges) - 1 if len(edges.limits) else 0):
        peak, when, edge = _WATCHED, 0, 0
        for k in range(horizon.edges[block] + 1, horizon.edges[block + 1] + 1):
            _put_motion(future, k, horizon.period, x)
            for limit in range(len(edges.limits)):
                share = swung_shares(edges, limit, x)[1]
                if share > peak and k * horizon.period > _TOO_SOON:
                    peak, when, edge = share, k, limit
        if when:
            _put_motion(future, when, horizon.period, x)
            most, slope[:] = max(tuning.tipping_share, swung_shares(edges, edge, x)[0] + _LEAST_ROOM), 0.0
            for index in range(len(x)):
                x[index] += _NUDGE
                rise = (swung_shares(edges, edge, x)[1] - peak) / _NUDGE
                x[index] -= _NUDGE
                if index >= 15:
                    add_scaled(slope, future.swing_slope[when, index - 15], rise)
                elif index >= 10:
                    add_scaled(slope, future.velocity_slope[when, index - 10], rise / horizon.period)
                    add_scaled(slope, future.velocity_slope[when - 1, index - 10], -rise / horizon.period)
                elif index >= 5:
                    add_scaled(slope, future.velocity_slope[when, index - 5], rise)
                else:
                    add_scaled(slope, future.position_slope[when, index], rise)
            add_row(rows, slope, -UNBOUNDED, most - peak, tuning.tipping_stiffness)
