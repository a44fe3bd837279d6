"""The pump that all cylinders share: Q = sum of A(sign ḋ) |ḋ|."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.linkages import Linkage, lever_arm

TABLE_SIZE = 1025


@dataclass(frozen=True)
class Cylinder:
    """A joint's actuator. The areas, in m², are those that the pump fills."""

    linkage: Linkage
    extend_area: float
    retract_area: float


class Pump(NamedTuple):
    """Oil per unit of joint motion, tabulated over each joint's range so that kernels know no linkage."""

    supply: float  # m³/s that the pump delivers
    limit: float  # m³/s that a plan may use: Q_max
    start: Floats  # (5,) joint position of the first table entry
    density: Floats  # (5,) table entries per rad or m
    table: Floats  # (5, TABLE_SIZE, 2) m³ per rad or m, for positive and for negative joint velocity
    constant: NDArray[np.bool_]  # (5,) whether a joint's entries are the same all along its range


def tabulate_pump(
    cylinders: Sequence[Cylinder], lower: Floats, upper: Floats, supply: float, limit: float
) -> Pump:
    """Tabulate `cylinders` between the joint limits `lower` and `upper`, shape (5,)."""
    table = np.empty((len(cylinders), TABLE_SIZE, 2))
    for joint, cylinder in enumerate(cylinders):
        lever = lever_arm(cylinder.linkage, np.linspace(lower[joint], upper[joint], TABLE_SIZE))
        areas = (cylinder.extend_area, cylinder.retract_area)
        table[joint] = np.abs(lever)[:, None] * np.where(lever[:, None] > 0, areas, areas[::-1])
    constant = np.array([np.allclose(rows, rows[0], rtol=1e-8, atol=0) for rows in table])
    return Pump(supply, limit, lower.copy(), (TABLE_SIZE - 1) / (upper - lower), table, constant)


@leaf_kernel
def displacement(pump: Pump, joint: int, position: float, direction: float) -> float:
    """m³ of oil per rad or m, for a joint that moves with the sign of `direction`. Never negative."""
    place = (position - pump.start[joint]) * pump.density[joint]
    # Written so that NaN, too, stays inside the table.
    place = min(place, TABLE_SIZE - 1.000001) if place > 0.0 else 0.0
    index = int(place)
    side = 1 if direction < 0.0 else 0
    below = pump.table[joint, index, side]
    return below + (place - index) * (pump.table[joint, index + 1, side] - below)


@kernel
def _flows(pump: Pump, positions: Floats, velocities: Floats) -> Floats:
    flows = np.empty(positions.shape)
    for row in range(len(positions)):
        for joint in range(positions.shape[1]):
            velocity = velocities[row, joint]
            flows[row, joint] = abs(velocity) * displacement(pump, joint, positions[row, joint], velocity)
    return flows


def cylinder_flows(pump: Pump, positions: Floats, velocities: Floats) -> Floats:
    """Each cylinder's draw on the pump in m³/s. All arrays have one shape, (..., 5)."""
    positions, velocities = np.broadcast_arrays(positions, velocities)
    rows = (np.array(values, dtype=float, order="C").reshape(-1, 5) for values in (positions, velocities))
    return _flows(pump, *rows).reshape(positions.shape)


def pump_flow(pump: Pump, positions: Floats, velocities: Floats) -> Floats:
    """The total flow Q in m³/s, shape (...), for joint positions and velocities (..., 5)."""
    return np.asarray(cylinder_flows(pump, positions, velocities).sum(axis=-1))
